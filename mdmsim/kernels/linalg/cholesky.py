"""Cholesky factors of many small symmetric positive-definite matrices, `LANES` at a time."""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import lapack

from mdmsim.array_types import Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, gather, load, scatter, sqrt, store, vectors_for
from mdmsim.kernels.linalg.tiles import chosen_lanes

LANE_LIMIT = 150  # LAPACK is faster above this size.


@inlined
def _eliminate(factor: Real, j: int, start: int, stop: int, rows: Real, first: int) -> None:
    """Set rows[r, j] to (rows[r, j] − Σ_k factor[j, k] rows[r, k]) / L_jj, for k from `start` up to `stop`.

    It takes the three rows r from `first` on at once, which keeps the multipliers busy. So `rows` needs two spare
    rows at its end.
    """
    a, b, c = load(rows, (first, j)), load(rows, (first + 1, j)), load(rows, (first + 2, j))
    for k in range(start, stop):
        entry = load(factor, (j, k))
        a -= entry * load(rows, (first, k))
        b -= entry * load(rows, (first + 1, k))
        c -= entry * load(rows, (first + 2, k))
    inverse = load(factor, (j, j))
    store(rows, (first, j), a * inverse)
    store(rows, (first + 1, j), b * inverse)
    store(rows, (first + 2, j), c * inverse)


@kernel
def _factorise(matrices: Real, shifts: Real, factors: Real) -> None:
    """Factorise each shifted matrix as L Lᵀ. A factor holds L below its diagonal, Lᵀ above it, and 1 / L_jj on it."""
    size = matrices.shape[1]
    for tile in range(len(factors)):
        factor = shaped(factors[tile], (size + 2, size, LANES))
        factor[size:] = 0.0
        for i in range(size):
            for j in range(i + 1):
                store(factor, (i, j), gather(matrices, (tile * LANES, i, j)))
        shift = gather(shifts, (tile * LANES,))
        for j in range(size):
            pivot = load(factor, (j, j)) + shift
            for k in range(j):
                entry = load(factor, (j, k))
                pivot -= entry * entry
                store(factor, (k, j), entry)
            store(factor, (j, j), 1.0 / sqrt(pivot))
            for i in range(j + 1, size, 3):
                _eliminate(factor, j, 0, j, factor, i)


@kernel
def _solve(factors: Real, sides: Real, work: Real, out: Real) -> None:
    """Solve L Lᵀ x = b into `out` for each right-hand side b, with one matrix in each lane of a vector."""
    _, width, size = sides.shape
    rows = shaped(work, (width + 2, size, LANES))
    rows[width:] = 0.0
    for tile in range(len(factors)):
        factor = shaped(factors[tile], (size + 2, size, LANES))
        for r in range(width):
            for j in range(size):
                store(rows, (r, j), gather(sides, (tile * LANES, r, j)))
        # Substitute forwards through L, and then backwards through Lᵀ.
        for j in range(size):
            for r in range(0, width, 3):
                _eliminate(factor, j, 0, j, rows, r)
        for j in range(size - 1, -1, -1):
            for r in range(0, width, 3):
                _eliminate(factor, j, j + 1, size, rows, r)
        for r in range(width):
            for j in range(size):
                scatter(out, (tile * LANES, r, j), load(rows, (r, j)))


@kernel
def _solved(factors: Real, sides: Real) -> Real:
    """Return the solutions. Allocating in compiled code saves more time than one small solve takes."""
    out = np.empty(sides.shape)
    _solve(factors, sides, aligned((sides.shape[1] + 2, sides.shape[2], LANES)), out)
    return out


class Cholesky:
    """Solves (M + shift I) x = b for symmetric matrices M of shape (B, P, P), with one shift or B of them.

    A matrix that is not positive definite gives NaN and leaves the others alone. With `overwrite`, large
    matrices are factorised in their own memory.
    """

    def __init__(self, matrices: Real, shift: float | Real = 0.0, overwrite: bool = False) -> None:
        """Factorise each matrix plus `shift` times the identity. Small ones share vectors; large ones use LAPACK."""
        count, size, _ = matrices.shape
        shifts = np.full(count, shift, float)
        operations.add(count * size**3 / 3)
        self._in_lanes = size <= LANE_LIMIT
        if self._in_lanes:
            self._factors = aligned((vectors_for(count), size + 2, size, LANES))
            _factorise(np.ascontiguousarray(matrices), shifts, self._factors)
            return
        self._factors = np.ascontiguousarray(matrices) if overwrite else matrices.copy()
        for matrix, matrix_shift in zip(self._factors, shifts, strict=True):
            matrix.flat[:: size + 1] += matrix_shift
            _, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
            if failed:
                matrix[:] = np.nan

    def subset(self, keep: Mask) -> Self:
        """Return the factors of the matrices that `keep` (B,) marks."""
        part = copy(self)
        if self._in_lanes:
            part._factors = chosen_lanes(self._factors, np.flatnonzero(keep))
        else:
            part._factors = self._factors[keep]
        return part

    def solve(self, sides: Real) -> Real:
        """Return the solutions (B, R, P) for R right-hand sides (B, R, P) of each matrix."""
        operations.add(2 * sides.size * sides.shape[2])
        if self._in_lanes:
            return _solved(self._factors, np.ascontiguousarray(sides))
        out = np.empty(sides.shape)
        for index, factor in enumerate(self._factors):
            solutions, _ = lapack.dpotrs(factor.T, sides[index].T, lower=True)
            out[index] = solutions.T
        return out
