"""Steps shared by the kernels that sum over training symbols.

They take the symbols in pieces that stay in cache, with time along the last axis, padded with zeros to
whole vectors.
"""

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, gather, load, repeat, store, total, vectors_for

# The symbols in a piece. An odd number of cache lines keeps the rows out of each other's cache sets.
PIECE = 39 * LANES


@inlined
def padded(count: int) -> int:
    return vectors_for(count) * LANES


@kernel
def copy_piece(table: Real, start: int, first: int, last: int, scale: float, rows: Real, row: int) -> int:
    """Copy a piece of the columns `first` to `last` of `table`, times `scale`, into `rows` from number `row` on.

    The piece begins at symbol `start`. Returns the number of symbols in it.
    """
    count = min(PIECE, len(table) - start)
    in_whole_vectors = count - count % LANES
    width = table.shape[1]
    rows = shaped(rows, (len(rows), PIECE))
    piece = shaped(table[start:], (count, width))
    for column in range(first, last):
        target = row + column - first
        for n in range(0, in_whole_vectors, LANES):
            store(rows, (target, n), scale * gather(shaped(piece[n:], (LANES, width)), (0, column)))
        for n in range(in_whole_vectors, padded(count)):
            rows[target, n] = scale * piece[n, column] if n < count else 0.0
    return count


@inlined
def split_piece(inputs: Complex, start: int, scale: float, parts: Real) -> int:
    """Copy a piece of the inputs (N, D) into `parts` (2D, PIECE): each mode's real part, and then its imaginary one."""
    return copy_piece(inputs.view(np.float64), start, np.int64(0), len(parts), scale, parts, np.int64(0))


@kernel
def add_products(rows: Real, first: int, widths: Integer, count: int, sums: Real) -> None:
    """Add rows[i] · rows[j] to sums[i, j], over `count` symbols, for i = first + r and j < widths[r].

    Blocks of 3 × 2 sums stay in registers. They run over the edges, so `rows` and `sums` need two rows and
    `sums` one column to spare, and entries outside the stated range hold nothing of use.
    """
    rows = shaped(rows, (len(rows), PIECE))
    sums = shaped(sums, sums.shape)
    last = len(widths) - 1
    for r in range(0, len(widths), 3):
        i = first + r
        widest = max(widths[r], widths[min(r + 1, last)], widths[min(r + 2, last)])
        for j in range(0, widest, 2):
            a0 = a1 = b0 = b1 = c0 = c1 = repeat(0.0)
            for n in range(0, count, LANES):
                left, right = load(rows, (j, n)), load(rows, (j + 1, n))
                a, b, c = load(rows, (i, n)), load(rows, (i + 1, n)), load(rows, (i + 2, n))
                a0 += a * left
                a1 += a * right
                b0 += b * left
                b1 += b * right
                c0 += c * left
                c1 += c * right
            sums[i, j] += total(a0)
            sums[i, j + 1] += total(a1)
            sums[i + 1, j] += total(b0)
            sums[i + 1, j + 1] += total(b1)
            sums[i + 2, j] += total(c0)
            sums[i + 2, j + 1] += total(c1)
