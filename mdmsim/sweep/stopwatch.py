"""A clock that leaves out the time in which numba compiles a kernel, or loads one from its cache."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event


class Stopwatch(event.Listener):  # type: ignore[misc]
    """Shows the `seconds` since it was made. Make one with `running_stopwatch`."""

    def __init__(self) -> None:
        self._origin = perf_counter()
        self._paused_at = 0.0
        self._compilations = 0  # One compilation can start others.

    @property
    def paused(self) -> bool:
        return self._compilations > 0

    @property
    def seconds(self) -> float:
        return self._paused_at if self.paused else perf_counter() - self._origin

    def on_start(self, _: Any) -> None:
        self._paused_at = self.seconds
        self._compilations += 1

    def on_end(self, _: Any) -> None:
        if self._compilations == 1:
            self._origin = perf_counter() - self._paused_at
        # Another thread may have begun its compilation before this stopwatch was made.
        self._compilations = max(0, self._compilations - 1)


@contextmanager
def running_stopwatch() -> Iterator[Stopwatch]:
    stopwatch = Stopwatch()
    with event.install_listener("numba:compiler_lock", stopwatch):
        yield stopwatch
