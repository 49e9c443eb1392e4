"""The difference between two estimators' penalties, channel for channel."""

import numpy as np
from scipy.special import stdtrit

from mdmsim.array_types import Real
from mdmsim.report.curves import Curve
from mdmsim.report.penalty import Crossing


def _leaving_out(curve: Curve, found: Crossing, count: int, units: int) -> Real:
    """The penalty on the first `count` trials, and then without each unit of sampling in turn."""
    unit, levels = np.arange(count) % units, []
    for index in (found.left, found.right):
        sums = np.bincount(unit, curve.accounts[index].total.per_trial[:count, 0])
        means = (sums.sum() - np.append(0, sums)) / (count - np.append(0, np.bincount(unit)))
        levels.append(curve.reference.snr_db(means))
    with np.errstate(all="ignore"):
        return found.penalty_at(*levels)


def difference(
    curve: Curve, found: Crossing, baseline: Curve, baseline_found: Crossing
) -> tuple[float, float | None, float | None] | None:
    """The penalty less the baseline's, with its 95 % interval by the jackknife, on the trials that both know one by
    one. None if there are none."""
    if not (count := min(curve.kept(found), baseline.kept(baseline_found))):
        return None
    if (units := curve.accounts[0].units(count)) < 2:
        return found.penalty - baseline_found.penalty, None, None
    values = _leaving_out(curve, found, count, units) - _leaving_out(baseline, baseline_found, count, units)
    if not np.isfinite(values).all():
        return found.penalty - baseline_found.penalty, None, None
    margin = float(stdtrit(units - 1, 0.975) * np.sqrt(units - 1) * values[1:].std())
    return float(values[0]), float(values[0]) - margin, float(values[0]) + margin
