"""Pieces of work on several threads, with progress. Threads share the data and the set-up, which processes would
copy, and the kernels and BLAS run without Python's lock."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from time import monotonic, sleep

from tqdm import tqdm

from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.sweep.blas import one_accelerate_thread, one_blas_thread
from mdmsim.sweep.interrupts import interruptible

# What to do, and how many detectors' worth of progress it is.
Task = tuple[Callable[[], object], int]

_BAR = "fitting {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_GLANCE = 0.1  # seconds between looks at the threads
_GRACE = 5.0  # seconds to wait for threads that were told to stop


class Workers:
    def __init__(self, count: int, total: int, check: Callable[[], None]) -> None:
        self._count, self._total, self._check = count, total, check
        self._finished: list[int] = []
        self._start = self._shown = monotonic()
        self._bar = tqdm(total=total, bar_format=_BAR, smoothing=0, leave=False) if sys.stderr.isatty() else None

    def run(self, tasks: Iterable[Task]) -> None:
        """Do all the tasks. The first error, or Ctrl-C, ends the others."""
        queue, errors = list(tasks), list[BaseException]()
        waiting = iter(queue)  # the threads share it

        def work() -> None:
            try:
                with one_accelerate_thread():
                    for task, worth in waiting:
                        task()
                        self._finished.append(worth)
            except BaseException as error:
                errors.append(error)

        threads = [threading.Thread(target=work, daemon=True) for _ in range(min(self._count, len(queue)))]
        try:
            for thread in threads:
                thread.start()
            while not errors and (busy := [thread for thread in threads if thread.is_alive()]):
                busy[0].join(_GLANCE)
                self._check()
                self._show()
            if errors:
                raise errors[0]
        finally:
            queue.clear()
            _stop(threads)

    def _show(self) -> None:
        now, done = monotonic(), min(sum(self._finished), self._total)
        if self._bar is not None:
            self._bar.n = done
            self._bar.refresh()
        elif now - self._shown > min(600.0, max(10.0, (now - self._start) / 4)):
            self._shown = now
            _say(f"fitting: {done / self._total:.0%}, {tqdm.format_interval(now - self._start)}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def working(count: int, total: int) -> Iterator[Workers]:
    """`count` threads, for tasks that add up to `total`."""
    with (
        interruptible() as check,
        one_blas_thread(),
        announcing_compilation(_say),
        closing(Workers(count, total, check)) as workers,
    ):
        yield workers


def _say(line: str) -> None:
    tqdm.write(line, file=sys.stderr)


def _stop(threads: list[threading.Thread]) -> None:
    """Raise in each thread once its present kernel returns. A piece can take minutes, and a thread left inside BLAS
    can crash the interpreter as it exits."""
    deadline = monotonic() + _GRACE
    for thread in threads * round(_GRACE / _GLANCE):
        # Not `is_alive`, which a Ctrl-C during `join` makes false for good.
        if thread in threading.enumerate() and monotonic() < deadline:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
            sleep(_GLANCE)
