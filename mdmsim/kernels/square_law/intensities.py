"""Square-law detection of many symbols through each trial's matrix."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import aligned, inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, Vector, load, repeat, scatter
from mdmsim.kernels.linalg.products import PIECE, split_piece

_MOST_IN_LANES = 64  # Above so many modes BLAS is faster.
_SYMBOLS = 512  # So many go through BLAS at a time, so that their fields stay in the cache.


@inlined
def field(rows: Complex, trial: int, row: int, parts: Real, n: int) -> tuple[Vector, Vector]:
    """Return the real and imaginary parts of rows[trial, row] · x, for the `LANES` symbols x from number n on."""
    # The four products of real and imaginary parts are summed apart, so that they run side by side.
    rr = ii = ri = ir = repeat(0.0)
    for i in range(rows.shape[2]):
        entry = rows[trial, row, i]
        x_real, x_imag = load(parts, (2 * i, n)), load(parts, (2 * i + 1, n))
        rr += entry.real * x_real
        ii += entry.imag * x_imag
        ri += entry.real * x_imag
        ir += entry.imag * x_real
    return rr - ii, ri + ir


@kernel
def _intensities(inputs: Complex, rows: Complex, work: Real, out: Real) -> None:
    parts = shaped(work, (len(work), PIECE))
    for trial in range(len(inputs)):
        readings = out[trial]
        for start in range(0, inputs.shape[1], PIECE):
            count = split_piece(inputs[trial], start, 1.0, parts)
            for n in range(0, count, LANES):
                for row in range(rows.shape[1]):
                    real, imag = field(rows, trial, row, parts, n)
                    scatter(readings, (start + n, row), real * real + imag * imag)


def intensities_of(inputs: Complex, matrices: Complex) -> Real:
    """Return the intensities |H x|², (B, N, L), for inputs x (B, N, D) and matrices H (B, L, D)."""
    out = np.empty((*inputs.shape[:2], matrices.shape[1]))
    if inputs.shape[2] > _MOST_IN_LANES:
        for start in range(0, inputs.shape[1], _SYMBOLS):
            piece = slice(start, start + _SYMBOLS)
            parts = np.matmul(inputs[:, piece], matrices.swapaxes(1, 2), dtype=complex, order="C").view(float)
            parts *= parts
            np.add(parts[..., ::2], parts[..., 1::2], out=out[:, piece])
        return out
    work = aligned((2 * inputs.shape[2], PIECE))
    _intensities(np.ascontiguousarray(inputs, complex), np.ascontiguousarray(matrices, complex), work, out)
    return out
