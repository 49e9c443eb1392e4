"""A tally of floating-point operations, fed by the kernels' wrappers with the work that they really did.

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
    if (counter := _current.get()) is not None:
        counter.operations += operations


@contextmanager
def counting() -> Iterator[Counter]:
    counter = Counter()
    token = _current.set(counter)
    try:
        yield counter
    finally:
        _current.reset(token)
