"""Square-law detection of many symbols through each trial's matrix."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import aligned, inlined, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, Vector, load, repeat, scatter
from mdmsim.kernels.linalg.products import PIECE, split_piece

_MOST_IN_LANES = 64  # modes; beyond them BLAS is faster
_SYMBOLS = 512  # at a time through BLAS, so that their fields stay in cache


@inlined
def field(rows: Complex, trial: int, row: int, parts: Real, n: int) -> tuple[Vector, Vector]:
    """rows[trial, row] · x for the `LANES` symbols from n on, as its real and imaginary parts."""
    rr = ii = ri = ir = repeat(0.0)
    for i in range(rows.shape[2]):
        entry, x_real, x_imag = rows[trial, row, i], load(parts, (2 * i, n)), load(parts, (2 * i + 1, n))
        rr += entry.real * x_real
        ii += entry.imag * x_imag
        ri += entry.real * x_imag
        ir += entry.imag * x_real
    return rr - ii, ri + ir


@kernel
def _intensities(inputs: Complex, rows: Complex, work: Real, out: Real) -> None:
    parts = shaped(work, (len(work), PIECE))
    for trial in range(len(inputs)):
        own = out[trial]
        for start in range(0, inputs.shape[1], PIECE):
            for n in range(0, split_piece(inputs[trial], start, 1.0, parts), LANES):
                for row in range(rows.shape[1]):
                    real, imag = field(rows, trial, row, parts, n)
                    scatter(own, (start + n, row), real * real + imag * imag)


def intensities_of(inputs: Complex, matrices: Complex) -> Real:
    """|H x|² for inputs (B, N, D) and matrices (B, L, D), as (B, N, L)."""
    out = np.empty((*inputs.shape[:2], matrices.shape[1]))
    if inputs.shape[2] > _MOST_IN_LANES:
        for start in range(0, inputs.shape[1], _SYMBOLS):
            piece = slice(start, start + _SYMBOLS)
            parts = np.matmul(inputs[:, piece], matrices.swapaxes(1, 2), dtype=complex, order="C").view(float)
            parts *= parts
            np.add(parts[..., ::2], parts[..., 1::2], out=out[:, piece])
        return out
    arrays = (np.ascontiguousarray(array, complex) for array in (inputs, matrices))
    _intensities(*arrays, aligned((2 * inputs.shape[2], PIECE)), out)
    return out
