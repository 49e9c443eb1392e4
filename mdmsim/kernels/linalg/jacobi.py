"""Eigendecomposition of `LANES` small Hermitian matrices at once, by one-sided Jacobi rotations.

A matrix A is scaled to unit Frobenius norm and shifted to M = A + 1.5 I, which is positive definite
with a condition number of at most 5. The columns of M V, for any unitary V, are rotated in pairs until
they are orthogonal; they are then the eigenvectors, and their lengths the eigenvalues of M. A V that
nearly diagonalises A saves sweeps. A lane that has converged is left exactly as it is, so no matrix's
result depends on its neighbours. Each column is held as √weight times the stored one (fast Givens
rotations), which saves a square root and a third of the multiplications.

Layout: `columns[j, i, part, lane]` is the real (0) or imaginary (1) part of entry i of column j.
"""

from functools import cache

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import aligned, inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import (
    LANES,
    Vector,
    any_greater,
    load,
    magnitude,
    repeat,
    sqrt,
    store,
    where_greater,
)
from mdmsim.kernels.linalg.packing import ROOT_2

Workspace = tuple[Real, Real, Real, Real, Integer]

_SHIFT = 1.5
_ORTHOGONAL = 1e-12**2  # on the squared inner product of two columns
_MAX_SWEEPS = 60  # convergence is quadratic and takes under 15; this only bounds the loop


@cache
def tournament(size: int) -> Integer:
    """All pairs of columns, as (rounds, size // 2, 2). A round's pairs are disjoint, so the processor
    overlaps their square roots and divisions."""
    seats = list(range(size + size % 2))
    rounds = []
    for _ in range(len(seats) - 1):
        pairs = zip(seats[: len(seats) // 2], reversed(seats), strict=False)
        rounds.append([sorted(pair) for pair in pairs if size not in pair])
        seats.insert(1, seats.pop())
    return np.array(rounds, np.int64).reshape(len(rounds), size // 2, 2)


@inlined
def _shifted(packed: Real, matrix: Real) -> Vector:
    """Fill `matrix` with the columns of M from `packed` (D², LANES), and return the scale that was divided out."""
    size = len(matrix)
    peak = repeat(1e-300)
    for entry in range(len(packed)):
        value = magnitude(load(packed, (entry,)))
        peak = where_greater(value, peak, value, peak)
    inverse, squares = 1.0 / peak, repeat(0.0)
    for entry in range(len(packed)):
        value = load(packed, (entry,)) * inverse
        squares += value * value
    inverse = where_greater(squares, 0.0, inverse / sqrt(squares), 0.0)
    off_diagonal = inverse * (1.0 / ROOT_2)
    entry, half = size, size * (size - 1) // 2
    for i in range(size):
        store(matrix, (i, i, 0), load(packed, (i,)) * inverse + _SHIFT)
        store(matrix, (i, i, 1), repeat(0.0))
        for k in range(i + 1, size):
            real, imag = load(packed, (entry,)) * off_diagonal, load(packed, (entry + half,)) * off_diagonal
            store(matrix, (i, k, 0), real)
            store(matrix, (i, k, 1), 0.0 - imag)
            store(matrix, (k, i, 0), real)
            store(matrix, (k, i, 1), imag)
            entry += 1
    return peak * sqrt(squares)


@inlined
def _inner(left: Real, p: int, right: Real, q: int) -> tuple[Vector, Vector]:
    """left[p]ᴴ right[q], in four independent sums."""
    rr = ii = ri = ir = repeat(0.0)
    for i in range(len(left)):
        p_real, p_imag = load(left, (p, i, 0)), load(left, (p, i, 1))
        q_real, q_imag = load(right, (q, i, 0)), load(right, (q, i, 1))
        rr += p_real * q_real
        ii += p_imag * q_imag
        ri += p_real * q_imag
        ir += p_imag * q_real
    return rr + ii, ri - ir


@inlined
def _angle(state: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """Turn the inner product in `rotations[slot]` into the multipliers that cancel it, and update the two
    columns' squared lengths and weights, `state[j]`."""
    real, imag = load(rotations, (slot, 0)), load(rotations, (slot, 1))
    p_norm, p_weight, q_norm, q_weight = (
        load(state, (p, 0)),
        load(state, (p, 1)),
        load(state, (q, 0)),
        load(state, (q, 1)),
    )
    overlap, gap = (real * real + imag * imag) * (p_weight * q_weight), 0.5 * (q_norm - p_norm)
    radius = sqrt(gap * gap + overlap)
    side = magnitude(gap) + radius
    unit = 1.0 / (radius * side)
    tangent = where_greater(overlap, _ORTHOGONAL, where_greater(0.0, gap, 0.0 - radius, radius) * unit, 0.0)
    cosine_squared = where_greater(overlap, _ORTHOGONAL, 0.5 * side * side * unit, 1.0)
    store(rotations, (slot, 0), real * q_weight * tangent)
    store(rotations, (slot, 1), imag * q_weight * tangent)
    store(rotations, (slot, 2), real * p_weight * tangent)
    store(rotations, (slot, 3), imag * p_weight * tangent)
    store(state, (p, 0), p_norm - overlap * tangent)
    store(state, (q, 0), q_norm + overlap * tangent)
    store(state, (p, 1), p_weight * cosine_squared)
    store(state, (q, 1), q_weight * cosine_squared)


@inlined
def _rotate(columns: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """(p, q) <- (p − a* q, q + b p). The rotation's cosine has gone into the weights."""
    a_real, a_imag = load(rotations, (slot, 0)), load(rotations, (slot, 1))
    b_real, b_imag = load(rotations, (slot, 2)), load(rotations, (slot, 3))
    for i in range(len(columns)):
        p_real, p_imag = load(columns, (p, i, 0)), load(columns, (p, i, 1))
        q_real, q_imag = load(columns, (q, i, 0)), load(columns, (q, i, 1))
        store(columns, (p, i, 0), p_real - a_real * q_real - a_imag * q_imag)
        store(columns, (p, i, 1), p_imag - a_real * q_imag + a_imag * q_real)
        store(columns, (q, i, 0), q_real + b_real * p_real - b_imag * p_imag)
        store(columns, (q, i, 1), q_imag + b_real * p_imag + b_imag * p_real)


@inlined
def workspace(size: int) -> Workspace:
    shape = size, size, 2, LANES
    return (
        aligned(shape),
        aligned(shape),
        aligned((size, 2, LANES)),
        aligned((size, 4, LANES)),
        np.empty(size, np.int64),
    )


@kernel
def diagonalise(packed: Real, vectors: Real, values: Real, rounds: Integer, work: Workspace) -> int:
    """Overwrite the unitary guess `vectors` (D, D, 2, LANES) and `values` (D, LANES) with the unsorted
    eigenpairs of `packed` (D², LANES). Returns the operations spent on each lane."""
    size = len(vectors)
    square = size, size, 2, LANES
    packed, vectors, values = (
        shaped(packed, (size * size, LANES)),
        shaped(vectors, square),
        shaped(values, (size, LANES)),
    )
    matrix, columns, pending = shaped(work[0], square), shaped(work[1], square), work[4]
    state, rotations = shaped(work[2], (size, 2, LANES)), shaped(work[3], (size, 4, LANES))
    rounds = shaped(rounds, (len(rounds), size // 2, 2))
    scale = _shifted(packed, matrix)
    for j in range(size):
        norm = repeat(0.0)
        for i in range(size):
            real, imag = _inner(matrix, i, vectors, j)  # (M v)_i, as M is Hermitian
            store(columns, (j, i, 0), real)
            store(columns, (j, i, 1), imag)
            norm += real * real + imag * imag
        store(state, (j, 0), norm)
        store(state, (j, 1), repeat(1.0))

    operations, quiet, turn = 8 * size**3, 0, 0
    for _ in range(_MAX_SWEEPS * len(rounds)):
        count = 0
        for pair in range(size // 2):
            p, q = rounds[turn, pair, 0], rounds[turn, pair, 1]
            real, imag = _inner(columns, p, columns, q)
            store(rotations, (count, 0), real)
            store(rotations, (count, 1), imag)
            pending[count] = pair
            count += any_greater((real * real + imag * imag) * (load(state, (p, 1)) * load(state, (q, 1))), _ORTHOGONAL)
        for slot in range(count):
            _angle(state, rounds[turn, pending[slot], 0], rounds[turn, pending[slot], 1], rotations, slot)
        for slot in range(count):
            _rotate(columns, rounds[turn, pending[slot], 0], rounds[turn, pending[slot], 1], rotations, slot)
        turn = turn + 1 if turn + 1 < len(rounds) else 0
        operations += size // 2 * 8 * size + count * (16 * size + 30)
        quiet = 1 if count else quiet + 1  # rounds known to be orthogonal, as one just rotated is
        if quiet == len(rounds):
            break

    for j in range(size):
        length = sqrt(_inner(columns, j, columns, j)[0])
        store(values, (j,), (length * sqrt(load(state, (j, 1))) - _SHIFT) * scale)
        inverse = 1.0 / length
        for i in range(size):
            store(vectors, (j, i, 0), load(columns, (j, i, 0)) * inverse)
            store(vectors, (j, i, 1), load(columns, (j, i, 1)) * inverse)
    return operations
