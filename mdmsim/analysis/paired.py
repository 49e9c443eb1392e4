"""The difference between two estimators' penalties, channel for channel."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from mdmsim.analysis.penalty import Crossing, Curve
from mdmsim.array_types import Real

# On simulated links the bias of a difference is typically 1.2 times what the two crossings' bends suggest, and seldom
# more than twice. Its interval is too narrow to absorb the rest.
_ALLOWANCE = 2


def _leaving_out(curve: Curve, found: Crossing, count: int, units: int) -> Real:
    """The penalty on the first `count` trials, and then without each unit of sampling in turn."""
    unit, levels = np.arange(count) % units, []
    for index in (found.left, found.right):
        sums = np.bincount(unit, curve.totals[index].per_trial[:count, 0])
        means = (sums.sum() - np.append(0, sums)) / (count - np.append(0, np.bincount(unit)))
        levels.append(curve.reference.snr_db(means))
    with np.errstate(all="ignore"):
        return found.penalty_at(*levels)


def difference(
    curve: Curve, found: Crossing, baseline: Curve, theirs: Crossing, units_among: Callable[[int], int]
) -> tuple[float, float | None] | None:
    """The penalty less the baseline's, and the half-width of its 95 % interval by the jackknife, on the trials that
    both know one by one. None if there are none. `units_among` counts the independent samples among so many trials."""
    if not (count := min(curve.kept(found), baseline.kept(theirs))):
        return None
    if (units := units_among(count)) > 1:
        values = _leaving_out(curve, found, count, units) - _leaving_out(baseline, theirs, count, units)
        if np.isfinite(values).all():
            return float(values[0]), float(stdtrit(units - 1, 0.975) * np.sqrt(units - 1) * values[1:].std())
    return found.penalty - theirs.penalty, None


def grid_error(found: Crossing, theirs: Crossing) -> float:
    """Roughly the most, in dB, by which interpolation biases the difference of two penalties.

    Between the same two SNRs, what the curves have in common cancels. That leaves the bend of their difference, and
    the common bend as far as they cross at different places.
    """
    apart = found.error + theirs.error
    if found.snrs != theirs.snrs:
        return _ALLOWANCE * apart
    unlike = found.bend(found.offsets - theirs.offsets) * max(found.leverage, theirs.leverage)
    common = min(found.bend(found.offsets), found.bend(theirs.offsets)) * abs(found.leverage - theirs.leverage)
    return _ALLOWANCE * min(apart, unlike + common)
