"""The cost Σ (|y|² + b − d)² of fields y, background b and readings d: its slope, and its quartic along a line.

Here d are the readings, and b is a detector's dark level. `readings` (·, N) and `fields` (·, 2N) hold all rows. `live`
(K,) picks those that are still being fitted, and the other arrays hold only these K. Sums are left to BLAS, since a
sum in a kernel must keep its order, and so would not run on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.square_law.fields import Single

_ZERO, _ONE = np.float32(0), np.float32(1)


class Response(NamedTuple):
    """Real detectors, which read min(|y|² + level, top), or NaN where a reading is missing.

    `levels` and `tops` have an entry for each row, or are empty for ideal detectors. If the levels are `free`, they are
    fitted too. The best level for any fields is their mean residual, so the cost along a line is still a quartic.
    """

    levels: Real = np.empty(0)
    tops: Real = np.empty(0)
    free: bool = False


IDEAL = Response()


@inlined
def _mask(reading: Single, level: float, top: float, residuals: Single, counts: Single) -> None:
    """Take the level off the residuals, and set `counts` to 1 for each reading that counts and to 0 for the others.

    A reading at the top is a lower bound, so it counts only while the prediction is below it. NaN never counts.
    """
    single_top = np.float32(top)
    single_level = np.float32(level)
    for n in range(len(reading)):
        residual = residuals[n] - single_level
        counted = (reading[n] < single_top) | (residual > _ZERO)
        residuals[n] = residual if counted else _ZERO
        counts[n] = _ONE if counted else _ZERO


@inlined
def _centre(values: Single, counts: Single, free: bool) -> np.float32:
    """Zero the values that do not count. If the level is `free`, take their mean off the others, and return it."""
    mean = np.float32(np.dot(values, counts) / max(np.dot(counts, counts), 1.0) if free else 0.0)
    for n in range(len(values)):
        values[n] = (values[n] - mean) * counts[n]
    return mean


@kernel
def _step(
    readings: Single, live: Integer, fields: Single, steps: Real, work: Single, levels: Real, tops: Real, free: bool
) -> Real:
    """Do the work of `step_fields`, with its `Response` unpacked into `levels`, `tops` and `free`."""
    length = readings.shape[1]
    costs = np.empty(len(live))
    residuals = np.empty(length, np.float32)
    counts = np.empty(length, np.float32)
    for k in range(len(live)):
        row = live[k]
        step = np.float32(steps[k])
        reading = readings[row]
        real, imag = fields[row, :length], fields[row, length:]
        work_real, work_imag = work[k, :length], work[k, length:]
        for n in range(length):
            x, y = real[n] + step * work_real[n], imag[n] + step * work_imag[n]
            residual = reading[n] - x * x - y * y
            real[n], imag[n] = x, y
            residuals[n] = residual
            work_real[n], work_imag[n] = residual * x, residual * y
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
    """Move the fields by `steps` × `work`, and return the rows' mean squared residuals.

    Free levels move to their best values. `work` is left holding residual × field, from which the slope follows.
    """
    operations.add(6 * work.size)
    return _step(readings, live, fields, steps, work, *response)


@kernel
def _quartics(
    readings: Single, live: Integer, fields: Single, changes: Single, levels: Real, tops: Real, free: bool
) -> Real:
    """Do the work of `quartics`, with its `Response` unpacked into `levels`, `tops` and `free`."""
    length = readings.shape[1]
    out = np.empty((len(live), 4))
    terms = np.empty((4, length), np.float32)
    residuals, linear, square, counts = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(live)):
        row = live[k]
        reading = readings[row]
        real, imag = fields[row, :length], fields[row, length:]
        change_real, change_imag = changes[k, :length], changes[k, length:]
        for n in range(length):
            # The field is x + iy, and its change u + iv.
            x, y = real[n], imag[n]
            u, v = change_real[n], change_imag[n]
            residuals[n] = reading[n] - x * x - y * y
            linear[n] = x * u + y * v
            square[n] = u * u + v * v
        if len(levels):
            _mask(reading, levels[row], tops[row], residuals, counts)
            _centre(linear, counts, free)
            _centre(square, counts, free)
        # Multiply out the mean of (residuals − 2 t linear − t² square)².
        out[k, 0] = -4.0 * np.dot(residuals, linear) / length
        out[k, 1] = (4.0 * np.dot(linear, linear) - 2.0 * np.dot(residuals, square)) / length
        out[k, 2] = 4.0 * np.dot(linear, square) / length
        out[k, 3] = np.dot(square, square) / length
    return out


def quartics(readings: Single, live: Integer, fields: Single, changes: Single, response: Response = IDEAL) -> Real:
    """Return the coefficients (K, 4) of t, t², t³ and t⁴ in the mean squared residual of `fields` + t `changes`."""
    operations.add(10 * changes.size)
    return _quartics(readings, live, fields, changes, *response)


@kernel
def _lowest(coefficients: Real, steps: Real, gains: Real) -> None:
    """Fill `steps` and `gains` for the quartics a t + b t² + c t³ + d t⁴."""
    for k in range(len(steps)):
        a, b, c, d = coefficients[k, 0], coefficients[k, 1], coefficients[k, 2], coefficients[k, 3]
        if not (a < 0 and d > 0):
            continue
        # Use Newton's method on the slope, and keep it within a bracket of the slope's change of sign.
        low = 0.0
        high = 1.0 + max(-a, 2 * abs(b), 3 * abs(c)) / (4 * d)
        t = min(-a / (2 * b), high) if b > 0 else min(1.0, high)
        for _ in range(60):
            slope = a + t * (2 * b + t * (3 * c + t * 4 * d))
            if abs(slope) < -1e-6 * a:
                break
            if slope < 0:
                low = t
            else:
                high = t
            t -= slope / (2 * b + t * (6 * c + t * 12 * d))
            if not low < t < high:
                t = min(0.5 * (low + high), 2 * low + 1)
        gain = -t * (a + t * (b + t * (c + t * d)))
        if gain > 0:
            steps[k] = t
            gains[k] = gain


def lowest_points(coefficients: Real) -> tuple[Real, Real]:
    """Return a minimum t > 0 of each quartic (K, 4), and how far it has fallen there. Both are 0 if it never falls."""
    steps, gains = np.zeros((2, len(coefficients)))
    _lowest(coefficients, steps, gains)
    return steps, gains
