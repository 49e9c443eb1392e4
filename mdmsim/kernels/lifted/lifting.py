"""The lifted training symbols a = pack(x xᴴ), for which xᴴ C x = a · pack(C), and sums over them.

With A the (N, D²) matrix of lifted symbols, the Gram matrix is AᵀA and the correlations are Aᵀd.
A itself is only ever held in pieces.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, load, store
from mdmsim.kernels.lifted.fourth_moments import Recipe, recipe_for
from mdmsim.kernels.linalg.packing import ROOT_2
from mdmsim.kernels.linalg.products import PIECE, add_products, copy_piece, split_piece

FUSED_LIMIT = 32  # Above so many modes the sums outgrow the cache, and BLAS takes over.


@kernel
def _lift(inputs: Complex, start: int, scale: float, parts: Real, order: Integer, rows: Real) -> int:
    """Write the piece of Aᵀ that begins at symbol `start` into `rows[order]`, and return its number of symbols."""
    count = split_piece(inputs, start, scale, parts)
    size = len(parts) // 2
    parts = shaped(parts, (len(parts), PIECE))
    rows = shaped(rows, (len(rows), PIECE))
    pairs = size * (size - 1) // 2  # A packed entry's imaginary part stands so far behind its real part.
    entry = size
    for i in range(size):
        power_row = order[i]
        for n in range(0, count, LANES):
            real, imag = load(parts, (2 * i, n)), load(parts, (2 * i + 1, n))
            store(rows, (power_row, n), real * real + imag * imag)
        for k in range(i + 1, size):
            real_row, imag_row = order[entry], order[entry + pairs]
            for n in range(0, count, LANES):
                real, imag = ROOT_2 * load(parts, (2 * i, n)), ROOT_2 * load(parts, (2 * i + 1, n))
                k_real, k_imag = load(parts, (2 * k, n)), load(parts, (2 * k + 1, n))
                store(rows, (real_row, n), real * k_real + imag * k_imag)
                store(rows, (imag_row, n), imag * k_real - real * k_imag)
            entry += 1
    return count


@kernel
def _moments(inputs: Complex, scales: Real, intensities: Real, recipe: Recipe, gram: Real, correlations: Real) -> None:
    """Fill `correlations`, and `gram` unless that is empty, in one pass over the symbols."""
    detectors, size = correlations.shape[1:]
    with_gram = len(gram) > 0
    parts = aligned((2 * inputs.shape[2], PIECE))

    # The rows hold the lifted symbols and then the readings. `add_products` needs two spare rows behind each.
    first_detector = size + 2
    rows = aligned((first_detector + detectors + 2, PIECE))
    rows[size:first_detector] = 0.0
    rows[-2:] = 0.0
    sums = np.empty((len(rows), size + 1))
    full_widths = np.full(detectors, size)
    terms = shaped(recipe.terms, (len(recipe.terms), 2, 2))
    weights = shaped(recipe.weights, (len(recipe.terms), 2))
    for trial in range(len(inputs)):
        first_summed = 0 if with_gram else size
        sums[first_summed:] = 0.0
        for start in range(0, inputs.shape[1], PIECE):
            count = _lift(inputs[trial], start, scales[trial], parts, recipe.rows, rows)
            copy_piece(intensities[trial], start, np.int64(0), detectors, 1.0, rows, first_detector)
            if with_gram:
                add_products(rows, np.int64(0), recipe.widths, count, sums)
            add_products(rows, first_detector, full_widths, count, sums)

        # Unsigned indices spare numba its test for negative ones.
        for detector in range(detectors):
            for j in range(size):
                correlations[trial, detector, j] = sums[first_detector + detector, np.uint64(recipe.rows[j])]
        if not with_gram:
            continue
        entry = 0
        for i in range(size):
            for j in range(i + 1):
                value = 0.0
                for t in range(2):
                    value += weights[entry, t] * sums[np.uint64(terms[entry, t, 0]), np.uint64(terms[entry, t, 1])]
                gram[trial, i, j] = value
                gram[trial, j, i] = value
                entry += 1


def lifted_pieces(inputs: Complex, scales: Real) -> Iterator[tuple[int, slice, Real]]:
    """Yield (trial, slice, Aᵀ[:, slice]) for the inputs (B, N, D) × scales (B,). A piece overwrites the last."""
    trials, length, modes = inputs.shape
    parts = aligned((2 * modes, PIECE))
    rows = aligned((modes * modes, PIECE))
    operations.add(3 * inputs.size * modes)
    for trial in range(trials):
        for start in range(0, length, PIECE):
            count = _lift(inputs[trial], start, scales[trial], parts, np.arange(len(rows)), rows)
            yield trial, slice(start, start + count), rows[:, :count]


@kernel
def _mirror(matrix: Real) -> None:
    """Copy the upper triangle to the lower, in blocks that stay in cache."""
    for block in range(0, len(matrix), 16):
        for j in range(min(block + 16, len(matrix))):
            for i in range(max(block, j + 1), min(block + 16, len(matrix))):
                matrix[i, j] = matrix[j, i]


def moments(inputs: Complex, scales: Real, intensities: Real, with_gram: bool) -> tuple[Real, Real]:
    """Return AᵀA (B, D², D²) and Aᵀd (B, L, D²), for contiguous inputs (B, N, D) × scales (B,) and d (B, N, L).

    Without `with_gram` the first is empty. The second is the same to the last bit either way.
    """
    trials, length, modes = inputs.shape
    size = modes * modes
    gram = np.empty((trials if with_gram else 0, size, size))
    correlations = np.zeros((trials, intensities.shape[-1], size))
    operations.add(2 * length * correlations.size)  # Each entry takes a product and a sum for each symbol.
    if modes <= FUSED_LIMIT:
        recipe = recipe_for(modes)
        lifting_operations = 3 * inputs.size * modes  # Each of a symbol's D² entries takes two products and a sum.
        # The recipe forms only (D (D + 1) / 2)² sums, each with two operations for each symbol.
        gram_operations = len(gram) * length * (modes + size) ** 2 / 2
        operations.add(lifting_operations + gram_operations)
        _moments(inputs, scales, intensities, recipe, gram, correlations)
        return gram, correlations
    # BLAS forms a triangle of D² (D² + 1) / 2 sums. `lifted_pieces` counts the lifting itself.
    operations.add(length * len(gram) * size * (size + 1))
    for trial, symbol_slice, piece in lifted_pieces(inputs, scales):
        correlations[trial] += (piece @ intensities[trial, symbol_slice]).T
        if with_gram:
            kept_share = 0.0 if symbol_slice.start == 0 else 1.0  # The first piece overwrites, and the others add.
            blas.dsyrk(1.0, piece.T, kept_share, gram[trial].T, trans=1, lower=1, overwrite_c=1)
    for matrix in gram:
        _mirror(matrix)
    return gram, correlations
