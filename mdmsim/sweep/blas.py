"""Holds BLAS to one thread. More slow small calls a hundredfold on shared cores, and sums depend on their number."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

# These go into the environment of a new process. Each library reads its variable as it loads.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"], "1"
)
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with threadpool_limits(1), one_accelerate_thread():
        yield


@contextmanager
def one_accelerate_thread() -> Iterator[None]:
    """threadpoolctl cannot reach Apple's BLAS. From macOS 15 it has a switch, which holds for the calling thread."""
    library: Any = None
    if sys.platform == "darwin":
        with suppress(OSError):  # Without the library there is no switch to set.
            library = ctypes.CDLL(_ACCELERATE)
    if not hasattr(library, "BLASSetThreading"):
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)
