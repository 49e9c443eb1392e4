"""The cost Σ (|y|² + b − d)² of each row's fields y: its slope, and the quartic that it is along a line.

`readings` (·, N) and `fields` (·, 2N) hold all rows, of which `live` (K,) picks some; the other arrays hold those K.
Sums go to BLAS, since a kernel's own keep their order and would not run on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.square_law.fields import Single

_ZERO, _ONE = np.float32(0), np.float32(1)


class Response(NamedTuple):
    """Detectors that read min(|y|² + level, top), or NaN. Both hold all rows, or none if the detectors are ideal.

    For any fields the best level is the mean residual, so with `free` levels the cost along a line is still a quartic.
    """

    levels: Real = np.empty(0)
    tops: Real = np.empty(0)
    free: bool = False


IDEAL = Response()


@inlined
def _mask(reading: Single, level: float, top: float, residuals: Single, counts: Single) -> None:
    """Take the level off the residuals. A reading at the top is a lower bound, so it counts only while the prediction
    is below it; NaN never counts."""
    high, offset = np.float32(top), np.float32(level)
    for n in range(len(reading)):
        residual = residuals[n] - offset
        counted = (reading[n] < high) | (residual > _ZERO)
        residuals[n], counts[n] = residual if counted else _ZERO, _ONE if counted else _ZERO


@inlined
def _centre(values: Single, counts: Single, free: bool) -> np.float32:
    """Keep the values that count, less their mean if `free`. Returns what was taken off."""
    mean = np.float32(np.dot(values, counts) / max(np.dot(counts, counts), 1.0) if free else 0.0)
    for n in range(len(values)):
        values[n] = (values[n] - mean) * counts[n]
    return mean


@kernel
def _step(
    readings: Single, live: Integer, fields: Single, steps: Real, work: Single, levels: Real, tops: Real, free: bool
) -> Real:
    length, costs = readings.shape[1], np.empty(len(live))
    residuals, counts = np.empty(length, np.float32), np.empty(length, np.float32)
    for k in range(len(live)):
        row, step = live[k], np.float32(steps[k])
        reading, real, imag = readings[row], fields[row, :length], fields[row, length:]
        work_real, work_imag = work[k, :length], work[k, length:]
        for n in range(length):
            x, y = real[n] + step * work_real[n], imag[n] + step * work_imag[n]
            residual = reading[n] - x * x - y * y
            real[n], imag[n], residuals[n], work_real[n], work_imag[n] = x, y, residual, residual * x, residual * y
        if len(levels):
            _mask(reading, levels[row], tops[row], residuals, counts)
            levels[row] += _centre(residuals, counts, free)
            for n in range(length):
                work_real[n], work_imag[n] = residuals[n] * real[n], residuals[n] * imag[n]
        costs[k] = np.dot(residuals, residuals) / length
    return costs


def step_fields(
    readings: Single, live: Integer, fields: Single, steps: Real, work: Single, response: Response = IDEAL
) -> Real:
    """Add `steps` × `work` to the fields, move free levels to their best, leave residual × field in `work`, and
    return the mean squared residuals."""
    operations.add(6 * work.size)
    return _step(readings, live, fields, steps, work, *response)


@kernel
def _quartics(
    readings: Single, live: Integer, fields: Single, changes: Single, levels: Real, tops: Real, free: bool
) -> Real:
    length, out = readings.shape[1], np.empty((len(live), 4))
    terms = np.empty((4, length), np.float32)
    residuals, linear, square, counts = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(live)):
        row = live[k]
        reading, real, imag = readings[row], fields[row, :length], fields[row, length:]
        change_real, change_imag = changes[k, :length], changes[k, length:]
        for n in range(length):
            x, y, u, v = real[n], imag[n], change_real[n], change_imag[n]
            residuals[n], linear[n], square[n] = reading[n] - x * x - y * y, x * u + y * v, u * u + v * v
        if len(levels):
            _mask(reading, levels[row], tops[row], residuals, counts)
            _centre(linear, counts, free)
            _centre(square, counts, free)
        # The mean of (residuals − 2 t linear − t² square)².
        out[k, 0] = -4.0 * np.dot(residuals, linear) / length
        out[k, 1] = (4.0 * np.dot(linear, linear) - 2.0 * np.dot(residuals, square)) / length
        out[k, 2] = 4.0 * np.dot(linear, square) / length
        out[k, 3] = np.dot(square, square) / length
    return out


def quartics(readings: Single, live: Integer, fields: Single, changes: Single, response: Response = IDEAL) -> Real:
    """The coefficients (K, 4) of t, t², t³ and t⁴ in the mean squared residual of `fields` + t `changes`."""
    operations.add(10 * changes.size)
    return _quartics(readings, live, fields, changes, *response)


@kernel
def _lowest(coefficients: Real, steps: Real, gains: Real) -> None:
    for k in range(len(steps)):
        a, b, c, d = coefficients[k, 0], coefficients[k, 1], coefficients[k, 2], coefficients[k, 3]
        if not (a < 0 and d > 0):
            continue
        # Newton's method on the slope, kept within a bracket of its change of sign.
        low, high = 0.0, 1.0 + max(-a, 2 * abs(b), 3 * abs(c)) / (4 * d)
        t = min(-a / (2 * b), high) if b > 0 else min(1.0, high)
        for _ in range(60):
            slope = a + t * (2 * b + t * (3 * c + t * 4 * d))
            if abs(slope) < -1e-6 * a:
                break
            low, high = (t, high) if slope < 0 else (low, t)
            t -= slope / (2 * b + t * (6 * c + t * 12 * d))
            if not low < t < high:
                t = min(0.5 * (low + high), 2 * low + 1)
        gain = -t * (a + t * (b + t * (c + t * d)))
        if gain > 0:
            steps[k], gains[k] = t, gain


def lowest_points(coefficients: Real) -> tuple[Real, Real]:
    """A minimum t > 0 of each quartic (K, 4), and how far it has fallen there. Both are 0 if it does not fall."""
    steps, gains = np.zeros((2, len(coefficients)))
    _lowest(coefficients, steps, gains)
    return steps, gains
