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
_for_life = ExitStack()


def identity(pid: int) -> Identity:
    """A process's number and, on Windows, its time of birth: numbers are soon given out again there."""
    return pid, psutil.Process(pid).create_time() if _WINDOWS else 0.0


def parent_lives(parent: Identity) -> bool:
    if not _WINDOWS:  # an orphan gets a new parent, which on Windows it does not
        return os.getppid() == parent[0]
    try:
        return psutil.pid_exists(parent[0]) and identity(parent[0]) == parent
    except psutil.Error:  # gone, or now the number of another user's process
        return False


def start_worker(parent: Identity, to_parent: Any, folder: Path | None) -> None:
    def leave_with_parent() -> None:
        while parent_lives(parent):
            time.sleep(0.2)
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork inherits the parent's handler, and its BLAS threads
    _for_life.enter_context(one_blas_thread())
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _for_life.enter_context(announcing_compilation(to_parent.send))


def execute_parcel(packed_by: str, parcel: Parcel) -> TaskResult:
    def fetch(digest: str) -> np.ndarray:
        found = parcel.arrays[digest]
        # Copy on write: the workers share the pages, and kernels see an ordinary, writable array.
        return np.asarray(np.load(found, mmap_mode="c")) if isinstance(found, Path) else found

    return execute(*unpack(packed_by, parcel.payload, fetch))
