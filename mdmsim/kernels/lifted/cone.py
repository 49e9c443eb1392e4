"""Projection of packed Hermitian matrices on to the positive-semidefinite cone, equation (10)."""

from copy import copy
from math import isqrt, prod
from typing import Self

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, any_greater, gather, load, repeat, scatter, store, where_greater
from mdmsim.kernels.linalg.jacobi import diagonalise, tournament, workspace
from mdmsim.kernels.linalg.packing import ROOT_2, pack, unpack
from mdmsim.kernels.linalg.tiles import chosen_lanes, put_lanes

JACOBI_LIMIT = 40  # LAPACK is faster above this size
_ALL = np.empty(0, bool)


@kernel
def _positive_part(vectors: Real, values: Real, packed: Real) -> int:
    """packed <- Σ max(value, 0) v vᴴ. Returns the operations spent on each lane."""
    size = len(vectors)
    vectors, packed = shaped(vectors, (size, size, 2, LANES)), shaped(packed, (size * size, LANES))
    half, spent = size * (size - 1) // 2, 0
    for entry in range(len(packed)):
        store(packed, (entry,), repeat(0.0))
    for j in range(size):
        value = load(values, (j,))
        if not any_greater(value, 0.0):
            continue
        value = where_greater(value, 0.0, value, 0.0)
        entry = size
        spent += 4 * size * size
        for i in range(size):
            real, imag = load(vectors, (j, i, 0)), load(vectors, (j, i, 1))
            store(packed, (i,), load(packed, (i,)) + value * (real * real + imag * imag))
            real, imag = ROOT_2 * value * real, ROOT_2 * value * imag
            for k in range(i + 1, size):
                k_real, k_imag = load(vectors, (j, k, 0)), load(vectors, (j, k, 1))
                store(packed, (entry,), load(packed, (entry,)) + real * k_real + imag * k_imag)
                store(packed, (entry + half,), load(packed, (entry + half,)) + imag * k_real - real * k_imag)
                entry += 1
    return spent


@kernel
def _project(matrices: Real, wanted: Mask, out: Real, vectors: Real, values: Real, rounds: Integer) -> int:
    size, spent = values.shape[1], 0
    packed, work = aligned((size * size, LANES)), workspace(size)
    for tile in range(len(vectors)):
        first = tile * LANES
        if len(wanted) and not wanted[first : first + LANES].any():
            continue
        for entry in range(len(packed)):
            store(packed, (entry,), gather(matrices, (first, entry)))
        each = diagonalise(packed, vectors[tile], values[tile], rounds, work)
        each += _positive_part(vectors[tile], values[tile], packed)
        for entry in range(len(packed)):
            scatter(out, (first, entry), load(packed, (entry,)))
        spent += each * min(LANES, len(matrices) - first)
    return spent


@kernel
def _principal(vectors: Real, values: Real, out: Complex) -> None:
    for row in range(len(out)):
        tile, lane, top = row // LANES, row % LANES, 0
        for j in range(values.shape[1]):
            if values[tile, j, lane] > values[tile, top, lane]:
                top = j
        length = np.sqrt(max(values[tile, top, lane], 0.0))
        for i in range(out.shape[1]):
            out[row, i] = length * complex(vectors[tile, top, i, 0, lane], vectors[tile, top, i, 1, lane])


class Cone:
    """Projects a batch of shape (..., D²) again and again, each time starting from the last eigenvectors."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._count, self._size = shape, prod(shape[:-1]), isqrt(shape[-1])
        size, tiles = self._size, -(-self._count // LANES)
        if size <= JACOBI_LIMIT:
            vectors = aligned((tiles, size, size, 2, LANES))
            vectors[:] = 0.0
            vectors.reshape(tiles, size * size, 2, LANES)[:, :: size + 1, 0] = 1.0
            self._eigenpairs = vectors, aligned((tiles, size, LANES))
        else:
            self._top = np.zeros((self._count, size), complex)

    def subset(self, keep: Mask) -> Self:
        """The same state for those entries of the first axis that `keep` marks."""
        part, rows = copy(self), np.flatnonzero(np.repeat(keep, self._count // len(keep)))
        part._shape, part._count = (int(keep.sum()), *self._shape[1:]), len(rows)
        if self._size <= JACOBI_LIMIT:
            part._eigenpairs = self._eigenpairs_of(rows)
        else:
            part._top = self._top[rows]
        return part

    def _eigenpairs_of(self, rows: Integer) -> tuple[Real, Real]:
        return chosen_lanes(self._eigenpairs[0], rows), chosen_lanes(self._eigenpairs[1], rows)

    def project(self, matrices: Real, out: Real | None = None, only: Mask | None = None, apart: bool = False) -> Real:
        """The nearest positive-semidefinite matrices. `only` (...) marks those that have changed since
        the call that filled `out`; the rest may be skipped, or projected again, which changes their last
        bits. With `apart` they are always skipped."""
        out = np.empty(self._shape) if out is None else out
        flat, flat_out = np.ascontiguousarray(matrices).reshape(self._count, -1), out.reshape(self._count, -1)
        wanted = _ALL if only is None else only.reshape(-1)
        if self._size <= JACOBI_LIMIT and apart and not wanted.all():
            rows = np.flatnonzero(wanted)
            eigenpairs, nearest = self._eigenpairs_of(rows), np.empty((len(rows), flat.shape[1]))
            operations.add(_project(flat[rows], _ALL, nearest, *eigenpairs, tournament(self._size)))
            flat_out[rows] = nearest
            for whole, part in zip(self._eigenpairs, eigenpairs, strict=True):
                put_lanes(whole, rows, part)
            return out
        if self._size <= JACOBI_LIMIT:
            operations.add(_project(flat, wanted, flat_out, *self._eigenpairs, tournament(self._size)))
            return out
        for row in range(self._count) if only is None else np.flatnonzero(wanted).tolist():
            if not np.isfinite(flat[row]).all():
                flat_out[row], self._top[row] = np.nan, np.nan
                continue
            values, vectors = np.linalg.eigh(unpack(flat[row]))
            roots = vectors * np.sqrt(np.maximum(values, 0.0))
            self._top[row], roots = roots[:, -1], roots[:, values > 0]
            flat_out[row] = pack(roots @ roots.conj().T)
            operations.add(24 * self._size**3)  # LAPACK reports no count: this is the usual estimate
        return out

    def principal(self) -> Complex:
        """√χ u for the largest eigenpair (χ, u) of each matrix last projected, shape (..., D)."""
        if self._size > JACOBI_LIMIT:
            return self._top.reshape(*self._shape[:-1], self._size).copy()
        out = np.empty((self._count, self._size), complex)
        _principal(*self._eigenpairs, out)
        return out.reshape(*self._shape[:-1], self._size)
