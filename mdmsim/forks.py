"""Cheap starts for a short run. A new interpreter takes over a second to import the libraries; a fork has them."""

import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from tempfile import TemporaryFile
from typing import IO, TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")


def can_fork() -> bool:
    """Return whether a fork is safe.

    It is not on macOS, whose libraries forbid it, nor beside another thread, which may hold a lock that the fork needs.
    """
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's cycle collector, which would search the many small objects of some work over and over."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def shared_out(make: Callable[[Item], Made], items: Sequence[Item], processes: int) -> list[Made]:
    """Return `make(item)` for each item, computed by this process and by forks of it.

    `make` must have no effect but its result. What a fork does not deliver is made here, so any error is raised here.
    """
    shares = max(1, min(processes, len(items))) if can_fork() else 1

    def make_share(share: int) -> dict[int, Made]:
        return {position: make(items[position]) for position in range(share, len(items), shares)}

    files_by_pid: dict[int, IO[bytes]] = {}
    with ExitStack() as open_files:
        try:
            for share in range(1, shares):
                with suppress(OSError):  # If the fork cannot start, its share is made at the end.
                    file = open_files.enter_context(TemporaryFile())
                    files_by_pid[_fork_into(file, partial(make_share, share))] = file
            made = make_share(0)
            for pid in list(files_by_pid):
                with suppress(ChildProcessError):  # A caller that ignores SIGCHLD gets this once the fork has ended.
                    os.waitpid(pid, 0)
                result = files_by_pid.pop(pid)
                result.seek(0)
                with suppress(EOFError, pickle.UnpicklingError):  # A fork that failed leaves no whole result.
                    made |= pickle.load(result)
        finally:
            for pid in files_by_pid:
                with suppress(OSError):  # The fork may have ended already.
                    os.kill(pid, signal.SIGKILL)
                    os.waitpid(pid, 0)
    return [made[position] if position in made else make(item) for position, item in enumerate(items)]


def _fork_into(file: IO[bytes], work: Callable[[], object]) -> int:
    """Start a fork that pickles the result of `work` into the file and ends. Return its process number."""
    pid = os.fork()
    if pid == 0:
        try:
            pickle.dump(work(), file)
            file.flush()
        finally:
            os._exit(0)
    return pid
