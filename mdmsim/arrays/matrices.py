"""Measured channels: one square matrix, or a stack of them."""

from pathlib import Path

import numpy as np

from mdmsim.arrays.reading import read_array
from mdmsim.errors import InputError


def read_matrices(path: Path, key: str | None = None, stack_axis: int | None = None) -> np.ndarray:
    """A complex (K, D, D) stack from a file that holds (D, D), (K, D, D) or (D, D, K). NaN stays in place.

    `stack_axis`, 0 or 2, is the axis that counts the matrices. Only a (D, D, D) cube needs it.
    """
    source = f"{path}:{key}" if key else str(path)
    if stack_axis not in (None, 0, 2):
        raise InputError(f"{source}: stack_axis is {stack_axis!r}; use 0 for (K, D, D) or 2 for (D, D, K)")
    array = read_array(path, key, square=True).astype(np.complex128, copy=False)
    shape = " × ".join(map(str, array.shape)) or "a scalar"
    if array.ndim == 2 and array.shape[0] == array.shape[1]:
        return array[np.newaxis]
    axes = [axis for axis in (0, 2) if array.ndim == 3 and array.shape[1] == array.shape[2 - axis]]
    if not axes:
        raise InputError(
            f"{source}: the array is {shape}, but a channel is square. "
            "Save one D × D matrix, or a stack as K × D × D or D × D × K"
        )
    if stack_axis is None and len(axes) == 2 and array.size > 1:
        raise InputError(
            f"{source}: the array is {shape}, so either end may count the matrices. "
            "Set stack_axis: 0 for T[k, :, :], as in NumPy, or stack_axis: 2 for T(:, :, k), as in MATLAB"
        )
    if stack_axis is not None and stack_axis not in axes:
        raise InputError(
            f"{source}: the array is {shape}, so stack_axis: {stack_axis} gives no square matrices. "
            f"Set it to {axes[0]} or leave it out"
        )
    return np.ascontiguousarray(np.moveaxis(array, axes[0] if stack_axis is None else stack_axis, 0))
