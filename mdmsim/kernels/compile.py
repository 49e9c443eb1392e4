"""The one set of numba options that every kernel uses, and the arrays that kernels work on."""

from collections.abc import Callable
from math import prod
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Integer = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Fused multiply-add is the only liberty taken: sums keep their order and NaN stays NaN.
# Without the GIL, a worker's watchdog thread can end it in the middle of a kernel.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk wherever numba finds room to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel, merged into its caller so that vectors stay in registers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def aligned(*shape: int) -> Real:
    """Zeros that start on a 64-byte cache line, so that no vector straddles two."""
    memory = np.zeros(prod(shape) + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + prod(shape)].reshape(shape)
