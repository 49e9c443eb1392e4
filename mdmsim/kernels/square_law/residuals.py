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
    modes = inputs.shape[2]
    size = 2 * modes + 1
    parts, jacobian = aligned((2 * modes, PIECE)), aligned((size + 2, PIECE))
    jacobian[size:] = 0.0
    widths = np.arange(1, size + 1)
    for trial in range(len(inputs)):
        for start in range(0, inputs.shape[1], PIECE):
            count = split_piece(inputs[trial], start, 1.0, parts)
            for row in range(rows.shape[1]):
                copy_piece(intensities[trial], start, row, row + 1, 1.0, jacobian, size - 1)
                if len(weights):
                    copy_piece(weights[trial], start, row, row + 1, 1.0, jacobian, size)
                for n in range(0, count, LANES):
                    real, imag = field(rows, trial, row, parts, n)
                    root = sqrt(load(jacobian, (size, n))) if len(weights) else repeat(1.0)
                    residual = load(jacobian, (size - 1, n)) - real * real - imag * imag
                    store(jacobian, (size - 1, n), root * residual)
                    real, imag = 2.0 * root * real, 2.0 * root * imag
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
    """JᵀWJ (B, L, 2D, 2D), JᵀWr (B, L, 2D) and rᵀWr (B, L).

    Inputs are (B, N, D), rows (B, L, D), intensities and weights (B, N, L). J is the derivative of
    |h · x|² by (Re h₁, Im h₁, Re h₂, ...), so a step viewed as complex numbers adds to a row.
    """
    trials, detectors, modes = rows.shape
    size = 2 * modes
    out = np.zeros((trials, detectors, size + 3, size + 2))
    arrays = inputs, rows, intensities, np.empty((0, 0, 0)) if weights is None else weights
    _normal_equations(*map(np.ascontiguousarray, arrays), out)
    operations.add(intensities.size * ((size + 1) * (size + 2) + 7 * size))
    return out[..., :size, :size], out[..., size, :size], out[..., size, size]
