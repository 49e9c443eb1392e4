"""The two passes over the fields in an iteration of message passing. Arrays are as in `quartic`."""

from typing import Any

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.square_law.fields import Single

_ZERO, _ONE, _TWO, _LARGE = map(np.float32, (0, 1, 2, 1e4))
_P1, _P2, _P3, _Q1, _Q2, _Q3 = map(np.float32, (0.2773591, 0.19196756, 0.09633073, 0.6532182, 0.22161198, 0.19266146))


@inlined
def bessel_ratio(kappa: Any) -> tuple[Any, Any]:
    """R / κ and 1 − R for R = I₁(κ) / I₀(κ), each to 0.21 %.

    R = κ / (κ + f), where f falls from 2 to 1/2; f is a ratio of cubics, fitted by least squares.
    """
    t = min(kappa, _LARGE)
    above, below = _TWO + t * (_P1 + t * (_P2 + t * _P3)), _ONE + t * (_Q1 + t * (_Q2 + t * _Q3))
    scale = _ONE / (kappa * below + above)
    return below * scale, above * scale


@kernel
def _from_readings(readings: Single, live: Integer, beliefs: Single, levels: Real, out: Single, results: Real) -> None:
    length = readings.shape[1]
    terms, ones = np.empty((4, length), np.float32), np.ones(length, np.float32)
    factors, variances, surprises, shares = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(live)):
        reading, real, imag = readings[live[k]], beliefs[live[k], :length], beliefs[live[k], length:]
        v, sigma = np.float32(levels[0, k]), np.float32(levels[1, k])
        for n in range(length):
            power = max(reading[n], _ZERO)
            w = sigma * sigma / (power + abs(reading[n]) + sigma)
            a, r, inverse = np.sqrt(power), np.sqrt(real[n] * real[n] + imag[n] * imag[n]), _ONE / (v + w)
            ratio, rest = bessel_ratio(_TWO * a * r * inverse)
            g, share = v * inverse, w * inverse
            factors[n] = share + g * power * _TWO * inverse * ratio
            variances[n] = g * (g * power * rest * (_TWO - rest) + w)
            surprises[n], shares[n] = ((a - r) * (a - r) + _TWO * a * r * rest) * inverse, share
        kept = min(np.dot(variances, ones) / (length * levels[0, k]), levels[2, k])
        results[0, k] = levels[0, k] * kept / (1.0 - kept)
        results[1, k] = np.dot(surprises, shares) / np.dot(shares, ones)
        offset, gain, out_real, out_imag = (
            np.float32(kept),
            np.float32(1 / (1 - kept)),
            out[k, :length],
            out[k, length:],
        )
        for n in range(length):
            factor = (factors[n] - offset) * gain
            out_real[n], out_imag[n] = factor * real[n], factor * imag[n]


def from_readings(readings: Single, live: Integer, beliefs: Single, levels: Real, out: Single) -> Real:
    """Write into `out` what the readings add to the fields' `beliefs`.

    `levels` (3, K) are the beliefs' variance, the noise σ, and the largest share of that variance which the readings
    may be said to leave. Returns (2, K): the variance of `out`, and the readings' squared distance from the beliefs
    over what is expected of it, weighted towards the readings that noise rules.
    """
    results = np.empty((2, len(live)))
    _from_readings(readings, live, beliefs, levels, out, results)
    operations.add(33 * out.size)
    return results


@kernel
def _update(readings: Single, live: Integer, beliefs: Single, weights: Single, fitted: Single, told: Single) -> Real:
    length = readings.shape[1]
    residuals, misfits = np.empty(length, np.float32), np.empty(len(live))
    for k in range(len(live)):
        reading, belief, real, imag = readings[live[k]], beliefs[live[k]], fitted[k, :length], fitted[k, length:]
        a, b, c, fit, message = weights[0, k], weights[1, k], weights[2, k], fitted[k], told[k]
        for n in range(2 * length):
            belief[n] = a * belief[n] + b * fit[n] + c * message[n]
        for n in range(length):
            residuals[n] = reading[n] - real[n] * real[n] - imag[n] * imag[n]
        misfits[k] = np.dot(residuals, residuals) / length
    return misfits


def update_beliefs(
    readings: Single, live: Integer, beliefs: Single, weights: Real, fitted: Single, told: Single
) -> Real:
    """Set the beliefs to the sum of themselves, `fitted` and `told` with `weights` (3, K). Returns the mean squared
    intensity residuals of `fitted`."""
    operations.add(8 * fitted.size)
    return _update(readings, live, beliefs, weights.astype(np.float32), fitted, told)
