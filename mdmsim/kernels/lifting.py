"""The lifted training symbols a = pack(x xᴴ), for which xᴴ C x = a · pack(C), and sums over them.

With A the (N, D²) matrix of lifted symbols, the Gram matrix is AᵀA and the correlations are Aᵀd.
A itself is only ever held in pieces.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from mdmsim.kernels import operations
from mdmsim.kernels.compile import Complex, Real, aligned, kernel
from mdmsim.kernels.lanes import LANES, load, store
from mdmsim.kernels.packing import ROOT_2
from mdmsim.kernels.products import PIECE, add_products, copy_column, split_piece

FUSED_LIMIT = 10  # modes; BLAS is faster above this


@kernel
def _lift(inputs: Complex, start: int, parts: Real, rows: Real) -> int:
    """rows[:D²] <- the piece of Aᵀ that begins at symbol `start`. Returns the number of symbols in it."""
    count, size = split_piece(inputs, start, parts), len(parts)
    entry, half = size, size * (size - 1) // 2
    for i in range(size):
        for n in range(0, count, LANES):
            real, imag = load(parts, (i, 0, n)), load(parts, (i, 1, n))
            store(rows, (i, n), real * real + imag * imag)
        for k in range(i + 1, size):
            for n in range(0, count, LANES):
                real, imag = ROOT_2 * load(parts, (i, 0, n)), ROOT_2 * load(parts, (i, 1, n))
                k_real, k_imag = load(parts, (k, 0, n)), load(parts, (k, 1, n))
                store(rows, (entry, n), real * k_real + imag * k_imag)
                store(rows, (entry + half, n), imag * k_real - real * k_imag)
            entry += 1
    return count


@kernel
def _moments(
    inputs: Complex, intensities: Real, parts: Real, rows: Real, sums: Real, gram: Real, correlations: Real
) -> None:
    detectors, size = correlations.shape[1:]
    for trial in range(len(inputs)):
        sums[0 if len(gram) else size :] = 0.0
        for start in range(0, inputs.shape[1], PIECE):
            count = _lift(inputs[trial], start, parts, rows)
            # The detectors start at row size + 2, clear of the blocks that overrun the Gram matrix.
            for detector in range(detectors):
                copy_column(intensities[trial], detector, start, count, rows, size + 2 + detector)
            if len(gram):
                add_products(rows, np.int64(0), size, size, count, sums)
            add_products(rows, size + 2, size + 2 + detectors, size, count, sums)
        for detector in range(detectors):
            for j in range(size):
                correlations[trial, detector, j] = sums[size + 2 + detector, j]
        for i in range(size if len(gram) else 0):
            for j in range(i + 1):
                gram[trial, i, j] = gram[trial, j, i] = sums[i, j]


def lifted_pieces(inputs: Complex) -> Iterator[tuple[int, slice, Real]]:
    """Yields (trial, symbols, Aᵀ[:, symbols]) for inputs (B, N, D). Each piece overwrites the last."""
    trials, length, modes = inputs.shape
    parts, rows = aligned(modes, 2, PIECE), aligned(modes * modes, PIECE)
    operations.add(3 * inputs.size * modes)
    for trial in range(trials):
        for start in range(0, length, PIECE):
            count = _lift(inputs[trial], start, parts, rows)
            yield trial, slice(start, start + count), rows[:, :count]


@kernel
def _mirror(matrix: Real) -> None:
    """Copy the upper triangle to the lower, in blocks that stay in cache."""
    for block in range(0, len(matrix), 16):
        for j in range(min(block + 16, len(matrix))):
            for i in range(max(block, j + 1), min(block + 16, len(matrix))):
                matrix[i, j] = matrix[j, i]


def moments(inputs: Complex, intensities: Real, with_gram: bool) -> tuple[Real, Real]:
    """Contiguous inputs (B, N, D) and intensities (B, N, L) -> AᵀA (B, D², D²) and Aᵀd (B, L, D²).

    Without `with_gram` the first is empty; the second is the same to the last bit either way.
    """
    (trials, length, modes), detectors = inputs.shape, intensities.shape[-1]
    size = modes * modes
    gram, correlations = np.zeros((trials * with_gram, size, size)), np.zeros((trials, detectors, size))
    operations.add(length * (len(gram) * size * (size + 1) + 2 * correlations.size))
    if modes <= FUSED_LIMIT and detectors <= 4 * size:
        height = size + detectors + 4
        operations.add(3 * inputs.size * modes)
        work = aligned(modes, 2, PIECE), aligned(height, PIECE), np.zeros((height, size + 1))
        _moments(inputs, intensities, *work, gram, correlations)
        return gram, correlations
    for trial, symbols, piece in lifted_pieces(inputs):
        correlations[trial] += (piece @ intensities[trial, symbols]).T
        if with_gram:
            blas.dsyrk(1.0, piece.T, 1.0, gram[trial].T, trans=1, lower=1, overwrite_c=1)
    for matrix in gram:
        _mirror(matrix)
    return gram, correlations
