"""Cheap starts for a short run. A new interpreter takes over a second to import the libraries; a fork has them."""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")


def can_fork() -> bool:
    """Another thread might hold a lock that the copy would wait on for ever, and macOS's libraries forbid it."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many small objects, which Python's cycle collector would search over and over."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def shared_out(make: Callable[[Item], Made], items: Sequence[Item], processes: int) -> list[Made]:
    """`make` of each item, by this process and forks of it. `make` must have no effect but its result.

    What a fork does not deliver is made here, so that any error is raised here.
    """
    count = max(1, min(processes, len(items))) if can_fork() else 1
    made: dict[int, Made] = {}
    forks: dict[int, IO[bytes]] = {}
    with ExitStack() as files:
        try:
            for first in range(1, count):
                with suppress(OSError):
                    file = files.enter_context(TemporaryFile())
                    if not (pid := os.fork()):
                        try:
                            pickle.dump({k: make(items[k]) for k in range(first, len(items), count)}, file)
                            file.flush()
                        finally:
                            os._exit(0)
                    forks[pid] = file
            made |= {k: make(items[k]) for k in range(0, len(items), count)}
            for pid in list(forks):
                with suppress(ChildProcessError):  # a caller that ignores SIGCHLD gets this once the fork has ended
                    os.waitpid(pid, 0)
                (result := forks.pop(pid)).seek(0)
                with suppress(EOFError, pickle.UnpicklingError):
                    made |= pickle.load(result)
        finally:
            for pid in forks:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
                    os.waitpid(pid, 0)
    return [made[k] if k in made else make(item) for k, item in enumerate(items)]
