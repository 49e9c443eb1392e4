"""The life of a pool's worker process."""

import os
import shutil
import signal
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.parcels import Parcel, unpack
from mdmsim.sweep.tasks import TaskResult, execute

Identity = tuple[int, float]

_WINDOWS = os.name == "nt"
_until_exit = ExitStack()


def identity(pid: int) -> Identity:
    """Return a process's number and, on Windows, the time of its start, since numbers are soon used again there."""
    started = psutil.Process(pid).create_time() if _WINDOWS else 0.0
    return pid, started


def parent_lives(parent: Identity) -> bool:
    pid, _ = parent
    if not _WINDOWS:  # Everywhere else, an orphan gets a new parent.
        return os.getppid() == pid
    try:
        return psutil.pid_exists(pid) and identity(pid) == parent
    except psutil.Error:  # The parent is gone, and another user's process may have its number.
        return False


def start_worker(parent: Identity, notice_writer: Any, folder: Path | None) -> None:
    """Prepare a new worker process, which ignores Ctrl-C, uses one BLAS thread, and exits when its parent does."""

    def leave_with_parent() -> None:
        while parent_lives(parent):
            time.sleep(0.2)
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Only the parent acts on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork inherits the parent's handler.
    _until_exit.enter_context(one_blas_thread())
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _until_exit.enter_context(announcing_compilation(notice_writer.send))


def execute_parcel(packed_by: str, parcel: Parcel) -> TaskResult:
    def fetch(digest: str) -> np.ndarray:
        place = parcel.arrays[digest]
        if not isinstance(place, Path):
            return place
        # With copy on write, the workers share the pages, and kernels see an ordinary, writable array.
        return np.asarray(np.load(place, mmap_mode="c"))

    return execute(*unpack(packed_by, parcel.payload, fetch))
