"""The difference between two estimators' penalties, channel for channel."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from mdmsim.analysis.penalty import Crossing, Curve
from mdmsim.array_types import Real

# On simulated links the bias of a difference is typically 1.2 times what the two crossings' bends suggest, and seldom
# more than twice. Its interval is too narrow to absorb the rest.
_SAFETY_FACTOR = 2


def difference(
    curve: Curve, crossing: Crossing, baseline: Curve, baseline_crossing: Crossing, units_among: Callable[[int], int]
) -> tuple[float, float | None] | None:
    """Return a curve's penalty less the baseline's, and the half-width of its 95 % interval by the jackknife.

    Both come from the trials that both curves have kept, and the result is None if there are none. `units_among` gives
    the number of independent samples among so many trials.
    """
    trials = min(curve.kept(crossing), baseline.kept(baseline_crossing))
    if not trials:
        return None
    units = units_among(trials)
    if units > 1:
        penalties = _jackknife_penalties(curve, crossing, trials, units)
        differences = penalties - _jackknife_penalties(baseline, baseline_crossing, trials, units)
        if np.isfinite(differences).all():
            # The jackknife's standard error is √(n − 1) times the deviation of the n values with one unit left out.
            half_width = stdtrit(units - 1, 0.975) * np.sqrt(units - 1) * differences[1:].std()
            return float(differences[0]), float(half_width)
    return crossing.penalty - baseline_crossing.penalty, None


def _jackknife_penalties(curve: Curve, crossing: Crossing, trials: int, units: int) -> Real:
    """Return the penalty on the first `trials` trials, and then the penalty without each unit of sampling in turn."""
    unit_of_trial = np.arange(trials) % units
    trials_left_out = np.append(0, np.bincount(unit_of_trial))
    levels = []
    for index in (crossing.left, crossing.right):
        sums = np.bincount(unit_of_trial, curve.totals[index].per_trial[:trials, 0])
        mean_bers = (sums.sum() - np.append(0, sums)) / (trials - trials_left_out)
        levels.append(curve.reference.snr_db(mean_bers))
    with np.errstate(all="ignore"):
        return crossing.penalty_at(*levels)


def grid_error(one: Crossing, other: Crossing) -> float:
    """Return roughly the most, in dB, by which interpolation biases the difference of two penalties.

    Between the same two SNRs, what the curves have in common cancels. That leaves the bend of their difference, and
    the common bend as far as they cross at different places.
    """
    without_cancelling = one.error + other.error
    if one.snrs != other.snrs:
        return _SAFETY_FACTOR * without_cancelling
    from_difference = one.bend(one.offsets - other.offsets) * max(one.leverage, other.leverage)
    from_common_bend = min(one.bend(one.offsets), one.bend(other.offsets)) * abs(one.leverage - other.leverage)
    return _SAFETY_FACTOR * min(without_cancelling, from_difference + from_common_bend)
