"""One pass over each detector's readings and their prediction, for the signs of a background and of saturation."""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import aligned, kernel, shaped
from mdmsim.kernels.jit.lanes import LANES, gather, load, repeat, store, total, where_greater
from mdmsim.kernels.linalg.products import PIECE, split_piece
from mdmsim.kernels.square_law.intensities import field


class ResidualStatistics(NamedTuple):
    """Statistics (B, L) of each detector's readings d and their predictions p."""

    mean_residual: Real  # ⟨d − p⟩
    mean_square_residual: Real  # ⟨(d − p)²⟩
    mean_prediction: Real  # ⟨p⟩
    mean_square_prediction: Real  # ⟨p²⟩
    highest: Real  # the highest reading
    lowest: Real  # the lowest reading
    ties: Real  # the number of readings that equal the highest


# Where the kernels keep the fields of `ResidualStatistics`.
_RESIDUAL, _SQUARE_RESIDUAL, _PREDICTION, _SQUARE_PREDICTION, _HIGHEST, _LOWEST, _TIES = range(7)
_FIELDS = len(ResidualStatistics._fields)


@kernel
def _accumulate(inputs: Complex, rows: Complex, readings: Real, work: Real, sums: Real, out: Real) -> None:
    """Fill `out` (7, B, L). `sums` (L, 7, LANES) holds one trial's running values, for `LANES` readings at a time."""
    input_parts = shaped(work, (len(work), PIECE))
    length = inputs.shape[1]
    lane_numbers = np.arange(LANES) + 0.0
    zero, one = repeat(0.0), repeat(1.0)
    for trial in range(len(inputs)):
        trial_readings = readings[trial]
        sums[:] = 0.0
        sums[:, _HIGHEST] = -np.inf
        sums[:, _LOWEST] = np.inf
        for start in range(0, length, PIECE):
            count = split_piece(inputs[trial], start, 1.0, input_parts)
            for row in range(rows.shape[1]):
                residuals = load(sums, (row, _RESIDUAL))
                square_residuals = load(sums, (row, _SQUARE_RESIDUAL))
                predictions = load(sums, (row, _PREDICTION))
                square_predictions = load(sums, (row, _SQUARE_PREDICTION))
                high = load(sums, (row, _HIGHEST))
                low = load(sums, (row, _LOWEST))
                ties = load(sums, (row, _TIES))
                for n in range(0, count, LANES):
                    # This is 1 in the lanes that hold a measurement, and 0 in those beyond the last.
                    present = where_greater(repeat(length - start - n + 0.0), load(lane_numbers, (0,)), one, zero)
                    real, imag = field(rows, trial, row, input_parts, n)
                    reading = gather(trial_readings, (start + n, row))
                    prediction = where_greater(present, zero, real * real + imag * imag, zero)
                    residual = present * reading - prediction
                    residuals = residuals + residual
                    square_residuals = square_residuals + residual * residual
                    predictions = predictions + prediction
                    square_predictions = square_predictions + prediction * prediction
                    # A new highest reading restarts the count of ties, and an equal one adds to it.
                    ties = where_greater(reading, high, present, where_greater(high, reading, ties, ties + present))
                    high = where_greater(reading, high, reading, high)
                    low = where_greater(low, reading, reading, low)
                running = (residuals, square_residuals, predictions, square_predictions, high, low, ties)
                for place, value in enumerate(running):
                    store(sums, (row, place), value)

        for row in range(rows.shape[1]):
            for place in (_RESIDUAL, _SQUARE_RESIDUAL, _PREDICTION, _SQUARE_PREDICTION):
                out[place, trial, row] = total(load(sums, (row, place))) / length
            highest, lowest, tied = -np.inf, np.inf, 0.0
            for lane in range(LANES):
                if sums[row, _HIGHEST, lane] > highest:
                    highest = sums[row, _HIGHEST, lane]
                    tied = 0.0
                if sums[row, _HIGHEST, lane] == highest:
                    tied += sums[row, _TIES, lane]
                lowest = min(lowest, sums[row, _LOWEST, lane])
            out[_HIGHEST, trial, row] = highest
            out[_LOWEST, trial, row] = lowest
            out[_TIES, trial, row] = tied


@kernel
def _packed_statistics(inputs: Complex, rows: Complex, readings: Real) -> Real:
    out = np.empty((_FIELDS, len(rows), rows.shape[1]))
    work = aligned((2 * inputs.shape[2], PIECE))
    sums = aligned((rows.shape[1], _FIELDS, LANES))
    _accumulate(inputs, rows, readings, work, sums, out)
    return out


def residual_statistics(inputs: Complex, matrices: Complex, readings: Real) -> ResidualStatistics:
    """Compare the readings (B, N, L) with the predictions |H x|² of inputs (B, N, D) and matrices (B, L, D)."""
    packed = _packed_statistics(
        np.ascontiguousarray(inputs, complex), np.ascontiguousarray(matrices, complex), np.ascontiguousarray(readings)
    )
    return ResidualStatistics(*packed)
