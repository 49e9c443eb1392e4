"""A count of floating-point operations, to which the kernels' wrappers add the work that they really did.

A real addition, multiplication, division or square root is one operation. Passes that only touch each
unknown once or twice are left out; they are a few per cent of the total.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Counter:
    operations: float = 0.0


_current: ContextVar[Counter | None] = ContextVar("operations", default=None)


def add(operations: float) -> None:
    """Add to the count in progress, if there is one."""
    counter = _current.get()
    if counter is not None:
        counter.operations += operations


@contextmanager
def counting() -> Iterator[Counter]:
    """Count the operations of all that runs inside the `with` block. An outer count does not see them."""
    counter = Counter()
    token = _current.set(counter)
    try:
        yield counter
    finally:
        _current.reset(token)
