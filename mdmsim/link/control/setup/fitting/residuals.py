"""What the residuals of a fit show: the noise, whether the fibre has loss, and whether the model is wrong.

A bench does not know its noise, and the residuals hold the model's faults as well as the noise. Two tests tell them
apart. However wrong its phases are, a mesh hands on all of an input's light, so the sum over the detectors changes
only by noise. Unknown losses inside the mesh do change that sum, but they leave a pattern of their own.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from mdmsim.array_types import Mask, Real

_FALSE_ALARMS = 1e-3  # The share of the trials in which one test takes noise for a misfit.
_FALSE_LOSSES = 1e-3  # The share of the lossless fibres that are fitted as lossy, which costs them little.
_HARMLESS = 1e-3**2  # A smaller variance of the residuals stands for a crosstalk below about −45 dB.


class Variance(NamedTuple):
    """An estimate (B,) of the variance of one reading, and its degrees of freedom."""

    value: Real
    freedom: Real | int

    def exceeds(self, other: "Variance", chance: float) -> Mask:
        """Return whether it is larger than `other` by more than happens with that `chance`, by the F-test."""
        return self.value > other.value * fdtri(self.freedom, other.freedom, 1 - chance)


def sums_variance(residuals: Real, gains: Real) -> Variance:
    """Return the variance that the sums of `residuals` (B, S, n, D) over their n `gains` (B, n) show, by how they
    differ from one setting to the next."""
    _, settings, _, modes = residuals.shape
    weights = 1 / gains
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    sums = np.sum(residuals * weights[:, None, :, None], axis=2)
    changes = sums - sums.mean(axis=1, keepdims=True)
    freedom = max((settings - 1) * modes, 1)
    return Variance(np.sum(changes**2, axis=(1, 2)) / freedom, freedom)


def shows_loss(residuals: Real, detector_gains: Real, input_gains: Real) -> Mask:
    """Return whether the `residuals` (B, S, D, D) of a lossless fibre call for a lossy one.

    Only behind a lossless fibre does a detector's sum over the inputs stay the same at every setting.
    """
    over_inputs = sums_variance(residuals.swapaxes(2, 3), input_gains)
    over_detectors = sums_variance(residuals, detector_gains)
    return over_inputs.exceeds(over_detectors, _FALSE_LOSSES) & (over_inputs.value > _HARMLESS)


def variance_left(residuals: Real, measured: Real) -> Variance:
    """Return the variance of the `residuals` (B, S, D, D) of a fit in which they decided `measured` (B,) unknowns."""
    freedom = np.maximum(prod(residuals.shape[1:]) - measured, 1)
    return Variance(np.sum(residuals**2, axis=(1, 2, 3)) / freedom, freedom)


def phases_misfit(residuals: Real, measured: Real, detector_gains: Real) -> Mask:
    """Return whether the residuals are larger than the noise that their sums over the detectors show."""
    left = variance_left(residuals, measured)
    return left.exceeds(sums_variance(residuals, detector_gains), _FALSE_ALARMS) & (left.value > _HARMLESS)


def losses_misfit(residuals: Real, measured: Real, explained: Variance) -> Mask:
    """Return whether losses inside the mesh would explain more of the residuals than they would of noise."""
    left = variance_left(residuals, measured)
    return explained.exceeds(left, _FALSE_ALARMS) & (left.value > _HARMLESS)
