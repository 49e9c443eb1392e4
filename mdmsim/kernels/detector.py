"""The passes of `quartic` for a detector that adds a level, clips at a top and misses readings (NaN)."""

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.square_law.fields import Single
from mdmsim.kernels.square_law.quartic import fill_coefficients

_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def _residuals(reading: Single, field: Single, top: float, level: float, residuals: Single, counts: Single) -> None:
    """A reading at the top is a lower bound, so it counts only while the prediction is below it."""
    length, high, offset = len(reading), np.float32(top), np.float32(level)
    real, imag = field[:length], field[length:]
    for n in range(length):
        residual = reading[n] - offset - real[n] * real[n] - imag[n] * imag[n]
        counted = (reading[n] < high) | (residual > _ZERO)
        residuals[n], counts[n] = residual if counted else _ZERO, _ONE if counted else _ZERO


@kernel
def slopes_at(
    readings: Single, live: Integer, fields: Single, tops: Real, levels: Real, free: bool, work: Single
) -> Real:
    """Leave residual × field in `work` and return the mean squared residuals. `free` levels move to their best."""
    length = readings.shape[1]
    residuals, counts, costs = np.empty(length, np.float32), np.empty(length, np.float32), np.empty(len(live))
    for k in range(len(live)):
        row = live[k]
        _residuals(readings[row], fields[row], tops[row], levels[row], residuals, counts)
        if free:
            levels[row] += np.dot(residuals, counts) / max(np.dot(counts, counts), 1.0)
            _residuals(readings[row], fields[row], tops[row], levels[row], residuals, counts)
        real, imag, out_real, out_imag = fields[row, :length], fields[row, length:], work[k, :length], work[k, length:]
        for n in range(length):
            out_real[n], out_imag[n] = residuals[n] * real[n], residuals[n] * imag[n]
        costs[k] = np.dot(residuals, residuals) / length
    return costs


@kernel
def quartics_along(
    readings: Single, live: Integer, fields: Single, tops: Real, levels: Real, free: bool, changes: Single
) -> Real:
    """Coefficients (K, 6) along `fields` + t `changes`: of t to t⁴ in the cost, and of t and t² in a `free` level."""
    length = readings.shape[1]
    terms, out = np.empty((4, length), np.float32), np.zeros((len(live), 6))
    residuals, counts, linear, square = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(live)):
        row = live[k]
        _residuals(readings[row], fields[row], tops[row], levels[row], residuals, counts)
        x, y, u, v = fields[row, :length], fields[row, length:], changes[k, :length], changes[k, length:]
        for n in range(length):
            linear[n], square[n] = counts[n] * (x[n] * u[n] + y[n] * v[n]), counts[n] * (u[n] * u[n] + v[n] * v[n])
        if free:
            count = max(np.dot(counts, counts), 1.0)
            first, second = np.float32(np.dot(linear, counts) / count), np.float32(np.dot(square, counts) / count)
            for n in range(length):
                linear[n] -= first * counts[n]
                square[n] -= second * counts[n]
            out[k, 4], out[k, 5] = -2.0 * first, -second
        fill_coefficients(residuals, linear, square, out[k])
    return out


@kernel
def advance(live: Integer, fields: Single, steps: Real, changes: Single) -> None:
    for k in range(len(live)):
        field, change, step = fields[live[k]], changes[k], np.float32(steps[k])
        for n in range(len(field)):
            field[n] += step * change[n]
