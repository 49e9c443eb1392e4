"""Batched products of a few rows with a small square matrix, where BLAS spends most of its time packing."""

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.jit.lanes import LANES, load, repeat, store

_LIMIT = 150  # BLAS is faster above this size.


@kernel
def _rows_times(rows: Real, matrices: Real, out: Real) -> None:
    """Multiply in blocks of three rows by one vector. A block at an edge steps back, and overlaps the one before."""
    _, count, size = rows.shape
    for trial in range(len(rows)):
        for block in range(0, size, LANES):
            column = min(block, size - LANES)
            for first in range(0, count, 3):
                row = np.uint64(min(first, count - 3))
                a = b = c = repeat(0.0)
                for k in range(size):
                    entries = load(matrices, (trial, k, column))
                    a += rows[trial, row, k] * entries
                    b += rows[trial, row + np.uint64(1), k] * entries
                    c += rows[trial, row + np.uint64(2), k] * entries
                store(out, (trial, row, column), a)
                store(out, (trial, row + np.uint64(1), column), b)
                store(out, (trial, row + np.uint64(2), column), c)


def rows_times(rows: Real, matrices: Real) -> Real:
    """Return the product of `rows` (B, L, P) and `matrices` (B, P, P). Both must be contiguous."""
    _, count, size = rows.shape
    operations.add(2 * rows.size * size)
    if count < 3 or not LANES <= size <= _LIMIT:
        return rows @ matrices
    out = np.empty(rows.shape)
    _rows_times(rows, matrices, out)
    return out
