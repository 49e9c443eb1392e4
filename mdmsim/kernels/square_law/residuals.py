"""Normal equations of the intensity residuals r = d − |h · x|², for Gauss-Newton steps and Fisher matrices."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel
from mdmsim.kernels.jit.lanes import LANES, load, repeat, sqrt, store
from mdmsim.kernels.linalg.products import PIECE, add_products, copy_piece, split_piece
from mdmsim.kernels.square_law.intensities import field


@kernel
def _normal_equations(inputs: Complex, rows: Complex, intensities: Real, weights: Real, out: Real) -> None:
    """Sum the products of the rows of √W [J r] into `out`, which so holds JᵀWJ, JᵀWr and rᵀWr in one matrix."""
    modes = inputs.shape[2]
    size = 2 * modes + 1
    residual_row = size - 1
    weight_row = size  # It is one of the two spare rows that `add_products` needs.
    parts = aligned((2 * modes, PIECE))
    jacobian = aligned((size + 2, PIECE))
    jacobian[size:] = 0.0
    widths = np.arange(1, size + 1)
    for trial in range(len(inputs)):
        for start in range(0, inputs.shape[1], PIECE):
            count = split_piece(inputs[trial], start, 1.0, parts)
            for row in range(rows.shape[1]):
                copy_piece(intensities[trial], start, row, row + 1, 1.0, jacobian, residual_row)
                if len(weights):
                    copy_piece(weights[trial], start, row, row + 1, 1.0, jacobian, weight_row)
                for n in range(0, count, LANES):
                    real, imag = field(rows, trial, row, parts, n)
                    root_weight = sqrt(load(jacobian, (weight_row, n))) if len(weights) else repeat(1.0)
                    residual = load(jacobian, (residual_row, n)) - real * real - imag * imag
                    store(jacobian, (residual_row, n), root_weight * residual)
                    real, imag = 2.0 * root_weight * real, 2.0 * root_weight * imag
                    for i in range(modes):
                        x_real, x_imag = load(parts, (2 * i, n)), load(parts, (2 * i + 1, n))
                        store(jacobian, (2 * i, n), real * x_real + imag * x_imag)
                        store(jacobian, (2 * i + 1, n), imag * x_real - real * x_imag)
                add_products(jacobian, np.int64(0), widths, count, out[trial, row])
        for row in range(rows.shape[1]):
            for i in range(size):
                for j in range(i):
                    out[trial, row, j, i] = out[trial, row, i, j]


def normal_equations(
    inputs: Complex, rows: Complex, intensities: Real, weights: Real | None = None
) -> tuple[Real, Real, Real]:
    """Return JᵀWJ (B, L, 2D, 2D), JᵀWr (B, L, 2D) and rᵀWr (B, L).

    Inputs are (B, N, D), rows (B, L, D), intensities and weights (B, N, L). J is the derivative of
    |h · x|² by (Re h₁, Im h₁, Re h₂, ...), so a step viewed as complex numbers adds to a row.
    """
    trials, detectors, modes = rows.shape
    size = 2 * modes
    out = np.zeros((trials, detectors, size + 3, size + 2))
    if weights is None:
        weights = np.empty((0, 0, 0))
    _normal_equations(*map(np.ascontiguousarray, (inputs, rows, intensities, weights)), out)
    operations.add(intensities.size * ((size + 1) * (size + 2) + 7 * size))
    return out[..., :size, :size], out[..., size, :size], out[..., size, size]
