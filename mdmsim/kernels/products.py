"""Steps shared by the kernels that sum over training symbols.

They take the symbols in pieces that stay in cache, with time along the last axis, padded with zeros to
whole vectors.
"""

from mdmsim.kernels.compile import Complex, Real, inlined, kernel
from mdmsim.kernels.lanes import LANES, load, repeat, total

PIECE = 39 * LANES  # symbols; an odd count of cache lines keeps the rows out of each other's cache sets


@inlined
def padded(count: int) -> int:
    return -(-count // LANES) * LANES


@kernel
def split_piece(inputs: Complex, start: int, parts: Real) -> int:
    """Copy symbols from `start` on, out of `inputs` (N, D), into `parts` (D, 2, PIECE). Returns how many."""
    count = min(PIECE, len(inputs) - start)
    for i in range(len(parts)):
        for n in range(count):
            value = inputs[start + n, i]
            parts[i, 0, n], parts[i, 1, n] = value.real, value.imag
        for n in range(count, padded(count)):
            parts[i, 0, n] = parts[i, 1, n] = 0.0
    return count


@kernel
def copy_column(table: Real, column: int, start: int, count: int, rows: Real, row: int) -> None:
    """rows[row] <- table[start : start + count, column], padded."""
    for n in range(count):
        rows[row, n] = table[start + n, column]
    for n in range(count, padded(count)):
        rows[row, n] = 0.0


@kernel
def add_products(rows: Real, first: int, last: int, width: int, count: int, sums: Real) -> None:
    """sums[i, j] += rows[i] · rows[j] over `count` symbols, for first <= i < last, j <= i and j < width.

    Blocks of 3 × 2 sums stay in registers. They run over the edges, so `rows` and `sums` need two rows and
    `sums` one column to spare, and entries outside the stated range hold nothing of use.
    """
    for i in range(first, last, 3):
        for j in range(0, min(i + 3, width), 2):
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
