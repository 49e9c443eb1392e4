"""Pieces of work on several threads, with a display of progress.

Threads share the data and the set-up, which processes would copy. The kernels and BLAS run without Python's lock.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from time import monotonic, sleep
from typing import NamedTuple, TypeVar

from tqdm import tqdm

from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.sweep.blas import one_accelerate_thread, one_blas_thread
from mdmsim.sweep.interrupts import interruptible

_BAR = "fitting {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_POLL_SECONDS = 0.1
# Threads that were told to stop get so long to do it.
_STOP_SECONDS = 5.0

_Value = TypeVar("_Value")


class Work(NamedTuple):
    """A function to call, and the number of detectors by which it advances the progress."""

    function: Callable[[], object]
    detectors: int


class Workers:
    """Up to `count` threads for work on `total` detectors. `check_interrupt` raises after Ctrl-C."""

    def __init__(self, count: int, total: int, check_interrupt: Callable[[], None]) -> None:
        self._count = count
        self._total = total
        self._check_interrupt = check_interrupt
        self._finished: list[int] = []
        self._started_at = self._logged_at = monotonic()
        self._bar = tqdm(total=total, bar_format=_BAR, smoothing=0, leave=False) if sys.stderr.isatty() else None

    def call(self, function: Callable[[], _Value]) -> _Value:
        """The value of one function. It runs on a thread too, so that Ctrl-C can end it."""
        values = []
        self.run([Work(lambda: values.append(function()), detectors=0)])
        return values[0]

    def run(self, work: Iterable[Work]) -> None:
        """Do all the work. The first error, or Ctrl-C, ends the rest."""
        queue = list(work)
        waiting = iter(queue)  # All threads take their next piece from this.
        errors: list[BaseException] = []

        def work_through_queue() -> None:
            try:
                with one_accelerate_thread():
                    for piece in waiting:
                        piece.function()
                        self._finished.append(piece.detectors)
            except BaseException as error:
                errors.append(error)

        thread_count = min(self._count, len(queue))
        threads = [threading.Thread(target=work_through_queue, daemon=True) for _ in range(thread_count)]
        try:
            for thread in threads:
                thread.start()
            while not errors:
                busy = [thread for thread in threads if thread.is_alive()]
                if not busy:
                    break
                busy[0].join(_POLL_SECONDS)
                self._check_interrupt()
                self._show_progress()
            if errors:
                raise errors[0]
        finally:
            queue.clear()
            _stop(threads)

    def _show_progress(self) -> None:
        """Update the progress bar or, if there is none, print a line when one is due."""
        done = min(sum(self._finished), self._total)
        if self._bar is not None:
            self._bar.n = done
            self._bar.refresh()
            return
        # A log gets a line every 10 seconds at first, and later ever more seldom, down to one in 10 minutes.
        now = monotonic()
        elapsed = now - self._started_at
        if now - self._logged_at > min(600.0, max(10.0, elapsed / 4)):
            self._logged_at = now
            _say(f"fitting: {done / self._total:.0%}, {tqdm.format_interval(elapsed)}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def working(count: int, total: int) -> Iterator[Workers]:
    """`count` threads, for work that adds up to `total` detectors."""
    with (
        interruptible() as check_interrupt,
        one_blas_thread(),
        announcing_compilation(_say),
        closing(Workers(count, total, check_interrupt)) as workers,
    ):
        yield workers


def _say(line: str) -> None:
    tqdm.write(line, file=sys.stderr)


def _stop(threads: list[threading.Thread]) -> None:
    """Raise SystemExit in each thread, which takes effect when its present kernel returns.

    A piece can take minutes, and a thread that is left inside BLAS can crash the interpreter as it exits.
    """
    deadline = monotonic() + _STOP_SECONDS
    while monotonic() < deadline:
        # `is_alive` would not do here: a Ctrl-C during `join` makes it false for good.
        running = [thread for thread in threads if thread in threading.enumerate()]
        if not running:
            return
        for thread in running:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
        sleep(_POLL_SECONDS)
