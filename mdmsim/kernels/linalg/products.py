"""Steps shared by the kernels that sum over training symbols.

They take the symbols in pieces that stay in cache, with time along the last axis, padded with zeros to
whole vectors.
"""

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, gather, load, repeat, store, total

PIECE = 39 * LANES  # symbols; an odd count of cache lines keeps the rows out of each other's cache sets


@inlined
def padded(count: int) -> int:
    return -(-count // LANES) * LANES


@kernel
def copy_piece(table: Real, start: int, first: int, last: int, scale: float, rows: Real, row: int) -> int:
    """Turn the piece of scale × table[:, first:last] that begins at symbol `start` into `rows`, from `row`
    on. Returns the number of symbols in it."""
    count, width = min(PIECE, len(table) - start), table.shape[1]
    whole, rows = count - count % LANES, shaped(rows, (len(rows), PIECE))
    piece = shaped(table[start:], (count, width))
    for column in range(first, last):
        own = row + column - first
        for n in range(0, whole, LANES):
            store(rows, (own, n), scale * gather(shaped(piece[n:], (LANES, width)), (0, column)))
        for n in range(whole, padded(count)):
            rows[own, n] = scale * piece[n, column] if n < count else 0.0
    return count


@inlined
def split_piece(inputs: Complex, start: int, scale: float, parts: Real) -> int:
    """`copy_piece` from inputs (N, D) into parts (2D, PIECE): each mode's real part, then its imaginary."""
    return copy_piece(inputs.view(np.float64), start, np.int64(0), len(parts), scale, parts, np.int64(0))


@kernel
def add_products(rows: Real, first: int, widths: Integer, count: int, sums: Real) -> None:
    """sums[i, j] += rows[i] · rows[j] over `count` symbols, for i = first + r and j < widths[r].

    Blocks of 3 × 2 sums stay in registers. They run over the edges, so `rows` and `sums` need two rows and
    `sums` one column to spare, and entries outside the stated range hold nothing of use.
    """
    rows, sums, last = shaped(rows, (len(rows), PIECE)), shaped(sums, sums.shape), len(widths) - 1
    for r in range(0, len(widths), 3):
        i = first + r
        for j in range(0, max(widths[r], widths[min(r + 1, last)], widths[min(r + 2, last)]), 2):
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
