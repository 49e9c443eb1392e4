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
from typing import NamedTuple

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

_SHIFT = 1.5
_ORTHOGONAL = 1e-12**2  # Two columns count as orthogonal once their squared inner product is below this.
_MAX_SWEEPS = 60  # Convergence is quadratic and takes under 15 sweeps, so this only bounds the loop.

# The two numbers that are kept about each column.
_SQUARED_LENGTH = 0
_WEIGHT = 1


class Workspace(NamedTuple):
    matrix: Real  # The columns of M.
    columns: Real  # The columns of M V, as they are rotated.
    column_sizes: Real  # Each column's squared length and weight.
    rotations: Real  # The two complex multipliers of each rotation of the present round.
    pending_pairs: Integer  # The pairs of that round which are not yet orthogonal.


@cache
def tournament(size: int) -> Integer:
    """Return all pairs of columns in rounds, (rounds, size // 2, 2), as in a round-robin tournament.

    The pairs of a round are disjoint, so the processor can overlap their square roots and divisions.
    """
    seats = list(range(size + size % 2))  # An odd size gets a further seat, whose partner sits the round out.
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
    # Dividing by the largest entry first keeps the squares of the Frobenius norm in range.
    inverse = 1.0 / peak
    squares = repeat(0.0)
    for entry in range(len(packed)):
        value = load(packed, (entry,)) * inverse
        squares += value * value
    inverse = where_greater(squares, 0.0, inverse / sqrt(squares), 0.0)
    off_diagonal = inverse * (1.0 / ROOT_2)
    pairs = size * (size - 1) // 2  # A packed entry's imaginary part stands so far behind its real part.
    entry = size
    for i in range(size):
        store(matrix, (i, i, 0), load(packed, (i,)) * inverse + _SHIFT)
        store(matrix, (i, i, 1), repeat(0.0))
        for k in range(i + 1, size):
            real, imag = load(packed, (entry,)) * off_diagonal, load(packed, (entry + pairs,)) * off_diagonal
            store(matrix, (i, k, 0), real)
            store(matrix, (i, k, 1), 0.0 - imag)
            store(matrix, (k, i, 0), real)
            store(matrix, (k, i, 1), imag)
            entry += 1
    return peak * sqrt(squares)


@inlined
def _inner(left: Real, p: int, right: Real, q: int) -> tuple[Vector, Vector]:
    """Return the real and imaginary parts of left[p]ᴴ right[q]. Its four sums are independent, and run side by side."""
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
def _find_rotation(sizes: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """Replace the inner product of columns p and q, in `rotations[slot]`, by the multipliers a and b that cancel it.

    The two columns' squared lengths and weights in `sizes` are updated to those after the rotation.
    """
    real, imag = load(rotations, (slot, 0)), load(rotations, (slot, 1))
    p_square, q_square = load(sizes, (p, _SQUARED_LENGTH)), load(sizes, (q, _SQUARED_LENGTH))
    p_weight, q_weight = load(sizes, (p, _WEIGHT)), load(sizes, (q, _WEIGHT))

    # With the inner product c and half the difference g of the squared lengths, the angle of the rotation has
    # tan θ = ± |c| / (|g| + √(g² + |c|²)). `tangent` is that over |c|. One division serves it and the cosine.
    overlap = (real * real + imag * imag) * (p_weight * q_weight)
    gap = 0.5 * (q_square - p_square)
    radius = sqrt(gap * gap + overlap)
    side = magnitude(gap) + radius
    inverse = 1.0 / (radius * side)
    signed_radius = where_greater(0.0, gap, 0.0 - radius, radius)
    tangent = where_greater(overlap, _ORTHOGONAL, signed_radius * inverse, 0.0)
    cosine_squared = where_greater(overlap, _ORTHOGONAL, 0.5 * side * side * inverse, 1.0)

    store(rotations, (slot, 0), real * q_weight * tangent)
    store(rotations, (slot, 1), imag * q_weight * tangent)
    store(rotations, (slot, 2), real * p_weight * tangent)
    store(rotations, (slot, 3), imag * p_weight * tangent)
    store(sizes, (p, _SQUARED_LENGTH), p_square - overlap * tangent)
    store(sizes, (q, _SQUARED_LENGTH), q_square + overlap * tangent)
    store(sizes, (p, _WEIGHT), p_weight * cosine_squared)
    store(sizes, (q, _WEIGHT), q_weight * cosine_squared)


@inlined
def _rotate(columns: Real, p: int, q: int, rotations: Real, slot: int) -> None:
    """Replace the columns p and q by p − a* q and q + b p. The rotation's cosine has gone into their weights."""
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
    square = size, size, 2, LANES
    return Workspace(
        matrix=aligned(square),
        columns=aligned(square),
        column_sizes=aligned((size, 2, LANES)),
        rotations=aligned((size, 4, LANES)),
        pending_pairs=np.empty(size, np.int64),
    )


@kernel
def diagonalise(packed: Real, vectors: Real, values: Real, rounds: Integer, work: Workspace) -> int:
    """Find the eigenpairs of the matrices `packed` (D², LANES), and return the operations spent on each lane.

    `vectors` (D, D, 2, LANES) comes as a unitary guess. It and `values` (D, LANES) are overwritten, and are not sorted.
    """
    size = len(vectors)
    square = size, size, 2, LANES
    packed = shaped(packed, (size * size, LANES))
    vectors = shaped(vectors, square)
    values = shaped(values, (size, LANES))
    rounds = shaped(rounds, (len(rounds), size // 2, 2))
    matrix = shaped(work.matrix, square)
    columns = shaped(work.columns, square)
    sizes = shaped(work.column_sizes, (size, 2, LANES))
    rotations = shaped(work.rotations, (size, 4, LANES))
    pending = work.pending_pairs

    # Form the columns of M V. Since M is Hermitian, (M v)_i is the inner product of its column i with v.
    scale = _shifted(packed, matrix)
    for j in range(size):
        squared_length = repeat(0.0)
        for i in range(size):
            real, imag = _inner(matrix, i, vectors, j)
            store(columns, (j, i, 0), real)
            store(columns, (j, i, 1), imag)
            squared_length += real * real + imag * imag
        store(sizes, (j, _SQUARED_LENGTH), squared_length)
        store(sizes, (j, _WEIGHT), repeat(1.0))
    operations = 8 * size**3

    # Rotate the pairs that are not orthogonal, round by round, until all rounds in a row are.
    present = 0
    orthogonal_rounds = 0
    for _round in range(_MAX_SWEEPS * len(rounds)):
        count = 0
        for pair in range(size // 2):
            p, q = rounds[present, pair, 0], rounds[present, pair, 1]
            real, imag = _inner(columns, p, columns, q)
            overlap = (real * real + imag * imag) * (load(sizes, (p, _WEIGHT)) * load(sizes, (q, _WEIGHT)))
            # Every pair is written down, and only one that needs a rotation is kept. That spares the loop a branch.
            store(rotations, (count, 0), real)
            store(rotations, (count, 1), imag)
            pending[count] = pair
            count += any_greater(overlap, _ORTHOGONAL)
        for slot in range(count):
            _find_rotation(sizes, rounds[present, pending[slot], 0], rounds[present, pending[slot], 1], rotations, slot)
        for slot in range(count):
            _rotate(columns, rounds[present, pending[slot], 0], rounds[present, pending[slot], 1], rotations, slot)
        operations += size // 2 * 8 * size + count * (16 * size + 30)
        present = present + 1 if present + 1 < len(rounds) else 0
        # A round that has just been rotated is orthogonal itself, but may have disturbed all the others.
        orthogonal_rounds = 1 if count else orthogonal_rounds + 1
        if orthogonal_rounds == len(rounds):
            break

    # The columns' lengths are the eigenvalues of M, and their directions the eigenvectors.
    for j in range(size):
        squared_length, _ = _inner(columns, j, columns, j)
        length = sqrt(squared_length)
        store(values, (j,), (length * sqrt(load(sizes, (j, _WEIGHT))) - _SHIFT) * scale)
        inverse = 1.0 / length
        for i in range(size):
            store(vectors, (j, i, 0), load(columns, (j, i, 0)) * inverse)
            store(vectors, (j, i, 1), load(columns, (j, i, 1)) * inverse)
    return operations
