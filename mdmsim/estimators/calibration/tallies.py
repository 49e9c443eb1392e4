"""One pass over each detector's readings and their prediction, for the signs of a background and of saturation."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import aligned, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, gather, load, repeat, store, total, where_greater
from mdmsim.kernels.linalg.products import PIECE, split_piece
from mdmsim.kernels.square_law.intensities import field


@kernel
def _tally(inputs: Complex, rows: Complex, readings: Real, work: Real, sums: Real, out: Real) -> None:
    parts, length, places = shaped(work, (len(work), PIECE)), inputs.shape[1], np.arange(LANES) + 0.0
    zero, one = repeat(0.0), repeat(1.0)
    for trial in range(len(inputs)):
        own = readings[trial]
        sums[:] = 0.0
        sums[:, 4], sums[:, 5] = -np.inf, np.inf
        for start in range(0, length, PIECE):
            count = split_piece(inputs[trial], start, 1.0, parts)
            for row in range(rows.shape[1]):
                miss, square = load(sums, (row, 0)), load(sums, (row, 1))
                power, fourth = load(sums, (row, 2)), load(sums, (row, 3))
                high, low, ties = load(sums, (row, 4)), load(sums, (row, 5)), load(sums, (row, 6))
                for n in range(0, count, LANES):
                    there = where_greater(repeat(length - start - n + 0.0), load(places, (0,)), one, zero)
                    real, imag = field(rows, trial, row, parts, n)
                    d, p = gather(own, (start + n, row)), where_greater(there, zero, real * real + imag * imag, zero)
                    left = there * d - p
                    miss, square, power, fourth = miss + left, square + left * left, power + p, fourth + p * p
                    ties = where_greater(d, high, there, where_greater(high, d, ties, ties + there))
                    high, low = where_greater(d, high, d, high), where_greater(low, d, d, low)
                for place, value in enumerate((miss, square, power, fourth, high, low, ties)):
                    store(sums, (row, place), value)
        for row in range(rows.shape[1]):
            for moment in range(4):
                out[moment, trial, row] = total(load(sums, (row, moment))) / length
            highest, lowest, tied = -np.inf, np.inf, 0.0
            for lane in range(LANES):
                top = sums[row, 4, lane]
                tied = (tied if highest >= top else 0.0) + (sums[row, 6, lane] if top >= highest else 0.0)
                highest, lowest = max(highest, top), min(lowest, sums[row, 5, lane])
            out[4, trial, row], out[5, trial, row], out[6, trial, row] = highest, lowest, tied


@kernel
def _tallied(inputs: Complex, rows: Complex, readings: Real) -> Real:
    out = np.empty((7, len(rows), rows.shape[1]))
    _tally(inputs, rows, readings, aligned((2 * inputs.shape[2], PIECE)), aligned((rows.shape[1], 7, LANES)), out)
    return out


def tally(inputs: Complex, matrices: Complex, readings: Real) -> Real:
    """For the readings d (B, N, L) and p = |H x|² of inputs (B, N, D) and matrices (B, L, D), as (7, B, L): the means
    of d − p, (d − p)², p and p², the highest and lowest d, and the number of readings at the highest."""
    arrays = np.ascontiguousarray(inputs, complex), np.ascontiguousarray(matrices, complex)
    return _tallied(*arrays, np.ascontiguousarray(readings))
