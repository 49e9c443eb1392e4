"""Projection of packed Hermitian matrices on to the positive-semidefinite cone, equation (10)."""

from copy import copy
from math import isqrt, prod
from typing import Self

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel, shaped
from mdmsim.kernels.jit.lanes import (
    LANES,
    any_greater,
    gather,
    load,
    repeat,
    scatter,
    store,
    vectors_for,
    where_greater,
)
from mdmsim.kernels.linalg.jacobi import diagonalise, tournament, workspace
from mdmsim.kernels.linalg.packing import ROOT_2, pack, unpack
from mdmsim.kernels.linalg.tiles import chosen_lanes, put_lanes

JACOBI_LIMIT = 40  # LAPACK is faster above this size.
_ALL = np.empty(0, bool)


@kernel
def _positive_part(vectors: Real, values: Real, packed: Real) -> int:
    """Set `packed` to Σ max(value, 0) v vᴴ over the eigenpairs, and return the operations spent on each lane."""
    size = len(vectors)
    vectors = shaped(vectors, (size, size, 2, LANES))
    packed = shaped(packed, (size * size, LANES))
    pairs = size * (size - 1) // 2  # A packed entry's imaginary part stands so far behind its real part.
    spent = 0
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
                store(packed, (entry + pairs,), load(packed, (entry + pairs,)) + imag * k_real - real * k_imag)
                entry += 1
    return spent


@kernel
def _project(matrices: Real, wanted: Mask, out: Real, vectors: Real, values: Real, rounds: Integer) -> int:
    """Project the packed `matrices` into `out`, a tile of `LANES` at a time, and return the operations spent.

    A tile is skipped if none of its matrices is `wanted`. An empty `wanted` stands for all.
    """
    size = values.shape[1]
    packed = aligned((size * size, LANES))
    work = workspace(size)
    spent = 0
    for tile in range(len(vectors)):
        first = tile * LANES
        if len(wanted) and not wanted[first : first + LANES].any():
            continue
        for entry in range(len(packed)):
            store(packed, (entry,), gather(matrices, (first, entry)))
        spent_per_lane = diagonalise(packed, vectors[tile], values[tile], rounds, work)
        spent_per_lane += _positive_part(vectors[tile], values[tile], packed)
        for entry in range(len(packed)):
            scatter(out, (first, entry), load(packed, (entry,)))
        spent += spent_per_lane * min(LANES, len(matrices) - first)
    return spent


@kernel
def _principal(vectors: Real, values: Real, out: Complex) -> None:
    """Set each row of `out` to √χ u, for the largest eigenpair (χ, u) of its matrix."""
    for row in range(len(out)):
        tile, lane = divmod(row, LANES)
        top = 0
        for j in range(values.shape[1]):
            if values[tile, j, lane] > values[tile, top, lane]:
                top = j
        length = np.sqrt(max(values[tile, top, lane], 0.0))
        for i in range(out.shape[1]):
            out[row, i] = length * complex(vectors[tile, top, i, 0, lane], vectors[tile, top, i, 1, lane])


class Cone:
    """Projects a batch of packed matrices (..., D²) again and again, each time starting from the last eigenvectors."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        """Allocate the eigenvectors that each projection keeps as the first guess for the next."""
        self._shape = shape
        self._count = prod(shape[:-1])
        self._size = size = isqrt(shape[-1])
        self._uses_jacobi = size <= JACOBI_LIMIT
        if self._uses_jacobi:
            tiles = vectors_for(self._count)
            self._values = aligned((tiles, size, LANES))
            self._vectors = aligned((tiles, size, size, 2, LANES))
            # The first guess at the eigenvectors is the identity.
            self._vectors[:] = 0.0
            self._vectors.reshape(tiles, size * size, 2, LANES)[:, :: size + 1, 0] = 1.0
        else:
            self._principal_vectors = np.zeros((self._count, size), complex)

    def subset(self, keep: Mask) -> Self:
        """Return the same state for those entries of the first axis that `keep` marks."""
        rows = np.flatnonzero(np.repeat(keep, self._count // len(keep)))
        part = copy(self)
        part._shape = (int(keep.sum()), *self._shape[1:])
        part._count = len(rows)
        if self._uses_jacobi:
            part._vectors = chosen_lanes(self._vectors, rows)
            part._values = chosen_lanes(self._values, rows)
        else:
            part._principal_vectors = self._principal_vectors[rows]
        return part

    def project(
        self, matrices: Real, out: Real | None = None, only: Mask | None = None, independent: bool = False
    ) -> Real:
        """Return the nearest positive-semidefinite matrices, in `out` if that is given.

        `only` (...) marks the matrices that have changed since the call that filled `out`. The others may be projected
        again along with them, which changes their last bits, unless they must stay `independent`.
        """
        if out is None:
            out = np.empty(self._shape)
        flat = np.ascontiguousarray(matrices).reshape(self._count, -1)
        flat_out = out.reshape(self._count, -1)
        wanted = _ALL if only is None else only.reshape(-1)
        if not self._uses_jacobi:
            rows = range(self._count) if only is None else np.flatnonzero(wanted).tolist()
            for row in rows:
                flat_out[row] = self._project_by_lapack(flat[row], row)
        elif independent and not wanted.all():
            chosen = np.flatnonzero(wanted)
            flat_out[chosen] = self._project_in_own_tiles(flat[chosen], chosen)
        else:
            operations.add(_project(flat, wanted, flat_out, self._vectors, self._values, tournament(self._size)))
        return out

    def _project_in_own_tiles(self, matrices: Real, rows: Integer) -> Real:
        """Project some matrices, which are the batch's `rows`, without touching those that share their tiles."""
        vectors = chosen_lanes(self._vectors, rows)
        values = chosen_lanes(self._values, rows)
        nearest = np.empty(matrices.shape)
        operations.add(_project(matrices, _ALL, nearest, vectors, values, tournament(self._size)))
        put_lanes(self._vectors, rows, vectors)
        put_lanes(self._values, rows, values)
        return nearest

    def _project_by_lapack(self, packed: Real, row: int) -> Real:
        if not np.isfinite(packed).all():
            self._principal_vectors[row] = np.nan
            return np.full(packed.shape, np.nan)
        values, vectors = np.linalg.eigh(unpack(packed))
        operations.add(24 * self._size**3)  # LAPACK reports no count, so this is the usual estimate.
        scaled_vectors = vectors * np.sqrt(np.maximum(values, 0.0))
        self._principal_vectors[row] = scaled_vectors[:, -1]
        positive = scaled_vectors[:, values > 0]
        return pack(positive @ positive.conj().T)

    def principal(self) -> Complex:
        """Return √χ u, (..., D), for the largest eigenpair (χ, u) of each matrix that was last projected."""
        shape = *self._shape[:-1], self._size
        if not self._uses_jacobi:
            return self._principal_vectors.reshape(shape).copy()
        out = np.empty((self._count, self._size), complex)
        _principal(self._vectors, self._values, out)
        return out.reshape(shape)
