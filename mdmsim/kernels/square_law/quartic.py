"""The cost Σ (|y|² − d)² of each row's fields y: its slope, and the quartic that it is along a line.

`readings` (·, N) and `fields` (·, 2N) hold all rows, of which `live` (K,) picks some; the other arrays hold those K.
Sums go to BLAS, since a kernel's own keep their order and would not run on vector instructions.
"""

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.square_law.fields import Single


@inlined
def _residual(real: float, imag: float, reading: float) -> tuple[float, np.float32]:
    """The residual, and 1 where the reading counts in the cost or 0 where it does not. The detector's model is here."""
    return reading - real * real - imag * imag, np.float32(1)


@inlined
def fill_coefficients(residuals: Single, linear: Single, square: Single, out: Real) -> None:
    """out[:4] <- those of t to t⁴ in the mean of (residuals − 2 t linear − t² square)²."""
    length = len(residuals)
    out[0] = -4.0 * np.dot(residuals, linear) / length
    out[1] = (4.0 * np.dot(linear, linear) - 2.0 * np.dot(residuals, square)) / length
    out[2] = 4.0 * np.dot(linear, square) / length
    out[3] = np.dot(square, square) / length


@kernel
def _step(readings: Single, live: Integer, fields: Single, steps: Real, work: Single, costs: Real) -> None:
    length = readings.shape[1]
    residuals = np.empty(length, np.float32)
    for k in range(len(live)):
        reading, step = readings[live[k]], np.float32(steps[k])
        real, imag = fields[live[k], :length], fields[live[k], length:]
        work_real, work_imag = work[k, :length], work[k, length:]
        for n in range(length):
            x, y = real[n] + step * work_real[n], imag[n] + step * work_imag[n]
            residual, counts = _residual(x, y, reading[n])
            residual *= counts
            real[n], imag[n], residuals[n], work_real[n], work_imag[n] = x, y, residual, residual * x, residual * y
        costs[k] = np.dot(residuals, residuals) / length


def step_fields(readings: Single, live: Integer, fields: Single, steps: Real, work: Single) -> Real:
    """Add `steps` × `work` to the fields, leave residual × field in `work`, and return the mean squared residuals."""
    costs = np.empty(len(live))
    _step(readings, live, fields, steps, work, costs)
    operations.add(6 * work.size)
    return costs


@kernel
def _quartics(readings: Single, live: Integer, fields: Single, changes: Single, out: Real) -> None:
    length = readings.shape[1]
    terms = np.empty((3, length), np.float32)
    residuals, linear, square = terms[0], terms[1], terms[2]
    for k in range(len(live)):
        reading, real, imag = readings[live[k]], fields[live[k], :length], fields[live[k], length:]
        change_real, change_imag = changes[k, :length], changes[k, length:]
        for n in range(length):
            x, y, u, v = real[n], imag[n], change_real[n], change_imag[n]
            residuals[n], counts = _residual(x, y, reading[n])
            linear[n], square[n] = counts * (x * u + y * v), counts * (u * u + v * v)
        fill_coefficients(residuals, linear, square, out[k])


def quartics(readings: Single, live: Integer, fields: Single, changes: Single) -> Real:
    """The coefficients (K, 4) of t, t², t³ and t⁴ in the mean squared residual of `fields` + t `changes`."""
    out = np.empty((len(live), 4))
    _quartics(readings, live, fields, changes, out)
    operations.add(10 * changes.size)
    return out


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
