"""Eigendecomposition of `LANES` small Hermitian matrices at once, by one-sided Jacobi rotations.

A matrix A is scaled to unit Frobenius norm and shifted to M = A + 1.5 I, which is positive definite
with a condition number of at most 5. The columns of M V, for any unitary V, are rotated in pairs until
they are orthogonal; they are then the eigenvectors, and their lengths the eigenvalues of M. A V that
nearly diagonalises A saves sweeps. A lane that has converged is left exactly as it is, so no matrix's
result depends on its neighbours.

Layout: `columns[j, i, part, lane]` is the real (0) or imaginary (1) part of entry i of column j.
"""

from functools import cache

import numpy as np

from mdmsim.kernels.compile import Integer, Real, aligned, inlined, kernel
from mdmsim.kernels.lanes import (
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
from mdmsim.kernels.packing import ROOT_2

_SHIFT = 1.5
_ORTHOGONAL = 1e-13**2  # on the squared inner product of two columns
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
def _angle(norms: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """Turn the inner product in `rotations[slot]` into the rotation (s, c) that cancels it."""
    real, imag = load(rotations, (slot, 0)), load(rotations, (slot, 1))
    overlap = real * real + imag * imag
    gap = 0.5 * (load(norms, (q,)) - load(norms, (p,)))
    radius = sqrt(gap * gap + overlap)
    side = magnitude(gap) + radius
    unit = 1.0 / sqrt(2.0 * radius * side)
    signed = where_greater(overlap, _ORTHOGONAL, where_greater(0.0, gap, 0.0 - unit, unit), 0.0)
    moved = where_greater(overlap, _ORTHOGONAL, 2.0 * radius * overlap * unit * signed, 0.0)
    store(rotations, (slot, 0), signed * real)
    store(rotations, (slot, 1), signed * imag)
    store(rotations, (slot, 2), where_greater(overlap, _ORTHOGONAL, side * unit, 1.0))
    store(norms, (p,), load(norms, (p,)) - moved)
    store(norms, (q,), load(norms, (q,)) + moved)


@inlined
def _rotate(columns: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """(p, q) <- (c p − s* q, s p + c q)."""
    s_real, s_imag, c = load(rotations, (slot, 0)), load(rotations, (slot, 1)), load(rotations, (slot, 2))
    for i in range(len(columns)):
        p_real, p_imag = load(columns, (p, i, 0)), load(columns, (p, i, 1))
        q_real, q_imag = load(columns, (q, i, 0)), load(columns, (q, i, 1))
        store(columns, (p, i, 0), c * p_real - s_real * q_real - s_imag * q_imag)
        store(columns, (p, i, 1), c * p_imag - s_real * q_imag + s_imag * q_real)
        store(columns, (q, i, 0), c * q_real + s_real * p_real - s_imag * p_imag)
        store(columns, (q, i, 1), c * q_imag + s_real * p_imag + s_imag * p_real)


def workspace(size: int) -> tuple[Real, Real, Real, Integer]:
    matrix, columns = aligned(2, size, size, 2, LANES)
    return matrix, columns, aligned(size, 3, LANES), np.empty(size, np.int64)


@kernel
def diagonalise(
    packed: Real, vectors: Real, values: Real, rounds: Integer, work: tuple[Real, Real, Real, Integer]
) -> int:
    """Overwrite the unitary guess `vectors` (D, D, 2, LANES) and `values` (D, LANES) with the unsorted
    eigenpairs of `packed` (D², LANES). Returns the operations spent on each lane."""
    matrix, columns, rotations, pending = work
    size = len(vectors)
    scale = _shifted(packed, matrix)
    for j in range(size):
        norm = repeat(0.0)
        for i in range(size):
            real, imag = _inner(matrix, i, vectors, j)  # (M v)_i, as M is Hermitian
            store(columns, (j, i, 0), real)
            store(columns, (j, i, 1), imag)
            norm += real * real + imag * imag
        store(values, (j,), norm)

    operations, quiet = 8 * size**3, 0
    for step in range(_MAX_SWEEPS * len(rounds)):
        turn, count = step % len(rounds), 0
        for pair in range(size // 2):
            real, imag = _inner(columns, rounds[turn, pair, 0], columns, rounds[turn, pair, 1])
            store(rotations, (count, 0), real)
            store(rotations, (count, 1), imag)
            pending[count] = pair
            count += any_greater(real * real + imag * imag, _ORTHOGONAL)
        for slot in range(count):
            _angle(values, rounds[turn, pending[slot], 0], rounds[turn, pending[slot], 1], rotations, slot)
        for slot in range(count):
            _rotate(columns, rounds[turn, pending[slot], 0], rounds[turn, pending[slot], 1], rotations, slot)
        operations += size // 2 * 8 * size + count * (20 * size + 22)
        quiet = 0 if count else quiet + 1
        if quiet == len(rounds):
            break

    for j in range(size):
        length = sqrt(_inner(columns, j, columns, j)[0])
        store(values, (j,), (length - _SHIFT) * scale)
        inverse = 1.0 / length
        for i in range(size):
            store(vectors, (j, i, 0), load(columns, (j, i, 0)) * inverse)
            store(vectors, (j, i, 1), load(columns, (j, i, 1)) * inverse)
    return operations
