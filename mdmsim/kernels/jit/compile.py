"""The one set of numba options that every kernel uses, and aligned memory for their work."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from mdmsim.array_types import Real

# Fused multiply-add is the only liberty taken: sums keep their order and NaN stays NaN.
# Without the GIL, a worker's watchdog thread can end it in the middle of a kernel.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, and keep its machine code on disk wherever there is room to write."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(ImportError):  # numba has no public way to choose a cache, and may move its private one.
        from mdmsim.kernels.jit.cache import KernelCache

        dispatcher._cache = KernelCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a step of a kernel into its caller, so that vectors stay in registers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@kernel
def _aligned(count: int) -> Real:
    memory = np.empty(count + 8)
    doubles_past_line = np.int64(memory.ctypes.data) // 8 % 8
    skip = 8 - doubles_past_line
    return memory[skip : skip + count]


@register_jitable
def aligned(shape: tuple[int, ...]) -> Real:
    """Return an uninitialised array that starts on a 64-byte cache line, so that no vector straddles two lines."""
    count = shape[0]
    for length in shape[1:]:
        count *= length
    return _aligned(count).reshape(shape)


@intrinsic
def _pointer(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return numba.types.CPointer(array.dtype)(array), emit


@inlined
def shaped(argument: Real, shape: tuple[int, ...]) -> Real:
    """Return a view of a kernel's contiguous argument, with a shape that the compiler can see.

    The compiler then turns index arithmetic into constants. The view does not keep its memory alive, which is why
    this is for arguments only.
    """
    return numba.carray(_pointer(argument), shape)
