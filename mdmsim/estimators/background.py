"""Whether the readings show a background: a quick sign from a fit without one, and the test of a fit with one."""

import numpy as np
from scipy.special import fdtri

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.detector_descent import DetectorFit

_CHANCE = 1e-8
_WORTH_A_FIT = 4.5  # standard errors
_NEGLIGIBLE = 3e-3  # of the signal; it would change a row by a quarter of that
_HIGH_FLOOR = 0.4  # of the mean reading
_EXPLAINS = 6  # times the variance that as many parameters take from noise
_TINY = 1e-300


def scores(tallies: Real, length: int, modes: int) -> Real:
    """The mean residuals (B, L) of a fit without a background in standard errors, from their `tally`.

    The row's length takes up the part of a constant that goes with the prediction p, which leaves 1 − ⟨p⟩² / ⟨p²⟩.
    Least squares itself leaves a mean residual of about −σ² D / N⟨p⟩, which is allowed for.
    """
    miss, square, power, fourth = tallies[:4]
    freedom = max(1 - 2 * modes / length, 1 / length)
    noise = square / freedom
    allowed = _NEGLIGIBLE / 2 * power + (miss < 0) * noise * modes / length / (power + np.sqrt(noise) + _TINY)
    left = np.maximum(1 - power**2 / (fourth + _TINY), 0.02)
    return np.sign(miss) * np.maximum(abs(miss) - allowed, 0) * np.sqrt(length / (noise * left * freedom + _TINY))


def signs(tallies: Real, length: int, modes: int) -> tuple[Mask, Mask]:
    """The detectors (B, L) that may have a background, and the trials (B,) whose detectors lean one way together."""
    each = scores(tallies, length, modes)
    miss, square, power, _, highest, lowest, _ = tallies
    # With inputs of constant power, one large entry of a row can mimic a high background and leave no mean residual.
    lifted = (lowest > _HIGH_FLOOR * (miss + power)) & (square > 1e-6 * (highest - lowest) ** 2)
    together = abs(np.clip(each, -3, 3).sum(axis=1)) > (_WORTH_A_FIT + 1) * np.sqrt(each.shape[1])
    return (abs(each) > _WORTH_A_FIT) | lifted, together


def can_show(inputs: Complex) -> bool:
    """One or two inputs (N, D) of fixed power cannot: a row's magnitudes give any level that a background would."""
    return inputs.shape[1] > 2 or bool(np.ptp(abs(inputs), axis=0).max() > 1e-2 * abs(inputs).max())


def floors(readings: Real) -> Real:
    """A first guess (L,) at the backgrounds of finite readings (N, L): a twentieth of speckle is under a twentieth
    of its mean."""
    low = np.quantile(readings, 0.05, axis=0)
    return low - 0.05 * (readings.mean(axis=0) - low)


def explains(fit: DetectorFit, readings: Real) -> Mask:
    """Which fits follow their readings (N, L). A level beside a row that explains nothing is only their mean."""
    unknowns, counts = 2 * fit.rows.shape[1], np.isfinite(readings).sum(axis=0)
    left = fit.costs * len(readings)
    variances = np.nanvar(readings, axis=0)
    gained, varies = variances * counts - left, variances > 1e-24 * fit.backgrounds**2
    return varies & (counts > unknowns + 1) & (gained * (counts - unknowns) > _EXPLAINS * unknowns * left)


def stands_out(fit: DetectorFit, plain_costs: Real, readings: Real, predicted: Real, tops: Real) -> Mask:
    """Which backgrounds lower the cost by more than chance (an F test); `predicted` (N, L) is without them."""
    modes, counted = fit.rows.shape[1], readings < tops
    counts = counted.sum(axis=0)
    freedom = np.maximum(counts - 2 * modes, 1)
    squares = np.where(counted, readings - fit.backgrounds - predicted, 0) ** 2
    power = predicted.mean(axis=0)
    # The level rests most on the brightest and the darkest readings, whose noise need not be the average.
    weights = counted * (1 - predicted * power / ((predicted**2).mean(axis=0) + _TINY)) ** 2
    excess = counts * (squares * weights).sum(axis=0) / (squares.sum(axis=0) * weights.sum(axis=0) + _TINY)
    needed = fdtri(1, freedom, 1 - _CHANCE) * np.maximum(excess, 1) / freedom
    # With few readings a fit may sit in a wrong minimum, and any other may happen to be lower.
    needed = np.where(counts < 6 * modes, np.maximum(needed, 2), needed)
    return (plain_costs > (1 + needed) * fit.costs) & (abs(fit.backgrounds) > _NEGLIGIBLE * power)
