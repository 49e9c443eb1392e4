"""The two steps of message passing that touch every reading, as compiled kernels. propagation.py has the method.

Noise σ on an intensity d is taken as circular noise of the variance σ² / (max(d, 0) + |d| + σ) on its field. That has
the right limits for bright and for negative readings, and it gives the posterior in closed form.
"""

from typing import Any

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.square_law.fields import Single

# The constants are in single precision like the fields, since doubles would halve the kernels' speed.
_ZERO, _ONE, _TWO, _LARGE = map(np.float32, (0, 1, 2, 1e4))
_P1, _P2, _P3, _Q1, _Q2, _Q3 = map(np.float32, (0.2773591, 0.19196756, 0.09633073, 0.6532182, 0.22161198, 0.19266146))


@inlined
def _bessel_ratio(kappa: Any) -> tuple[Any, Any]:
    """Return R / κ and 1 − R for R = I₁(κ) / I₀(κ), each to 0.21 %.

    R = κ / (κ + f), where f falls from 2 to 1/2 as κ grows. Here f is a ratio of cubics, fitted by least squares.
    """
    bounded = min(kappa, _LARGE)
    numerator = _TWO + bounded * (_P1 + bounded * (_P2 + bounded * _P3))
    denominator = _ONE + bounded * (_Q1 + bounded * (_Q2 + bounded * _Q3))
    scale = _ONE / (kappa * denominator + numerator)
    return denominator * scale, numerator * scale


@kernel
def _from_readings(
    readings: Single, live: Integer, beliefs: Single, variances: Real, sigmas: Real, most_kept: Real, out: Single
) -> tuple[Real, Real]:
    """Do the work of `from_readings`, which describes the arguments and counts the operations."""
    length = readings.shape[1]
    message_variances = np.empty(len(live))
    mean_surprises = np.empty(len(live))
    ones = np.ones(length, np.float32)  # A product with these is a fast sum.
    factors = np.empty(length, np.float32)  # The posterior mean z is the belief's mean r times this.
    posterior_variances = np.empty(length, np.float32)
    surprises = np.empty(length, np.float32)
    noise_shares = np.empty(length, np.float32)
    for k in range(len(live)):
        reading = readings[live[k]]
        real = beliefs[live[k], :length]
        imag = beliefs[live[k], length:]
        variance = np.float32(variances[k])
        sigma = np.float32(sigmas[k])
        for n in range(length):
            power = max(reading[n], _ZERO)
            noise = sigma * sigma / (power + abs(reading[n]) + sigma)
            measured = np.sqrt(power)
            believed = np.sqrt(real[n] * real[n] + imag[n] * imag[n])
            precision = _ONE / (variance + noise)
            # Given the reading, the field's phase has a von Mises distribution about that of the belief.
            ratio, spread = _bessel_ratio(_TWO * measured * believed * precision)
            belief_share = variance * precision
            noise_share = noise * precision
            factors[n] = noise_share + belief_share * power * _TWO * precision * ratio
            posterior_variances[n] = belief_share * (belief_share * power * spread * (_TWO - spread) + noise)
            distance = measured - believed
            surprises[n] = (distance * distance + _TWO * measured * believed * spread) * precision
            noise_shares[n] = noise_share

        # ρ is the share of the belief's variance that is left, and the message is m = (z − ρ r) / (1 − ρ).
        kept = min(np.dot(posterior_variances, ones) / (length * variances[k]), most_kept[k])
        message_variances[k] = variances[k] * kept / (1.0 - kept)
        mean_surprises[k] = np.dot(surprises, noise_shares) / np.dot(noise_shares, ones)
        offset = np.float32(kept)
        gain = np.float32(1 / (1 - kept))
        out_real = out[k, :length]
        out_imag = out[k, length:]
        for n in range(length):
            factor = (factors[n] - offset) * gain
            out_real[n] = factor * real[n]
            out_imag[n] = factor * imag[n]
    return message_variances, mean_surprises


def from_readings(
    readings: Single, live: Integer, beliefs: Single, variances: Real, sigmas: Real, most_kept: Real, out: Single
) -> tuple[Real, Real]:
    """Write into `out` the means of the readings' message: what they add to the `beliefs` about the fields.

    Each of the K `live` rows has its belief's variance, its noise σ, and the largest share of that variance which the
    readings may be said to leave.

    Returns the message's variances (K,), and the surprises (K,). A surprise is the readings' squared distance from the
    beliefs, over what is expected of it, weighted towards the readings in which noise dominates.
    """
    operations.add(33 * out.size)
    return _from_readings(readings, live, beliefs, variances, sigmas, most_kept, out)


@kernel
def _update_beliefs(
    readings: Single, live: Integer, beliefs: Single, fitted: Single, messages: Single, weights: Single
) -> Real:
    """Overwrite each live row's belief with a weighted sum of itself, the fitted fields and the message.

    Returns the mean squared residual of each row's fitted fields.
    """
    length = readings.shape[1]
    residuals = np.empty(length, np.float32)
    misfits = np.empty(len(live))
    for k in range(len(live)):
        belief, fit, message = beliefs[live[k]], fitted[k], messages[k]
        belief_weight, fitted_weight, message_weight = weights[0, k], weights[1, k], weights[2, k]
        for n in range(2 * length):
            belief[n] = belief_weight * belief[n] + fitted_weight * fit[n] + message_weight * message[n]

        reading, real, imag = readings[live[k]], fitted[k, :length], fitted[k, length:]
        for n in range(length):
            residuals[n] = reading[n] - real[n] * real[n] - imag[n] * imag[n]
        misfits[k] = np.dot(residuals, residuals) / length
    return misfits


def update_beliefs(
    readings: Single,
    live: Integer,
    beliefs: Single,
    fitted: Single,
    messages: Single,
    *,
    belief_weights: Real,
    fitted_weights: Real,
    message_weights: Real,
) -> Real:
    """Replace the `live` rows' beliefs by a weighted sum of themselves, the `fitted` fields and the `messages`.

    Returns the mean squared intensity residuals (K,) of the fitted fields.
    """
    operations.add(8 * fitted.size)
    weights = np.array([belief_weights, fitted_weights, message_weights], np.float32)
    return _update_beliefs(readings, live, beliefs, fitted, messages, weights)
