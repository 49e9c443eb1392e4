"""Noticing saturation: readings that pile up at their highest value, whatever that value is."""

import numpy as np
from scipy.special import bdtrc

from mdmsim.array_types import Real

FEWEST_TIES = 3
# A pile counts as saturation if chance would make it less often than this.
_CHANCE = 1e-7
# At least so many readings below the top show how dense the readings are there.
_NEIGHBOURS = 12
# Among readings that are not quantised, the top must be so many times as frequent as any other bright value.
_OUTNUMBERS = 6
# Readings with no more values than this are the levels of a modulation, or single photons.
_FEW_LEVELS = 4


def piles_up(readings: Real) -> bool:
    """Whether more of the `readings` share the highest value than chance explains. NaN is left out.

    If the top were like the values just below it, each quantisation step there would get an equal share of the
    readings, which gives a binomial test. Readings that repeat without being quantised come from repeated inputs
    without noise, and then the top must outnumber every other value several times.
    """
    values = readings[np.isfinite(readings)]
    if not len(values):
        return False
    ties = np.count_nonzero(values == values.max())
    if ties < FEWEST_TIES:
        return False

    values = np.sort(values)[::-1]
    # Values that differ by rounding alone are one level.
    level_starts = np.flatnonzero(np.diff(values, prepend=np.inf) < -1e-13 * abs(values).max())
    if len(level_starts) <= _FEW_LEVELS:
        return False

    # These arrays have an entry for each level below the top, from the highest down.
    depths = values[0] - values[level_starts[1:]]
    steps_down = depths / np.diff(depths, prepend=0).min()
    counts = np.diff(level_starts[1:], append=len(values))
    totals = np.cumsum(counts)

    def level_reaching(total: float) -> int:
        return min(int(np.searchsorted(totals, total)), len(totals) - 1)

    first_steps = steps_down[:8]
    quantised = first_steps[0] < 1e4 and np.allclose(first_steps, first_steps.round(), rtol=0, atol=0.01)
    if not quantised:
        last_bright = level_reaching(min(totals[-1] / 2, 200))
        most_repeats = counts[: last_bright + 1].max()
        if most_repeats > 1 and most_repeats >= ties / _OUTNUMBERS:
            return False

    # One reading is at the top by definition. This is the chance that ties − 1 or more of the others join it.
    last_near = level_reaching(_NEIGHBOURS)
    share_of_top = 1 / (steps_down[last_near] + 1)
    return bool(bdtrc(ties - 2, ties - 1 + totals[last_near], share_of_top) < _CHANCE)


def shared_top(readings: Real) -> float:
    """The value at which the readings (N, L) pile up when taken together; infinity if there is none."""
    highest = np.fmax.reduce(readings, axis=None)
    if np.count_nonzero(readings == highest) >= FEWEST_TIES and piles_up(readings):
        return float(highest)
    return np.inf


def find_tops(readings: Real, shared: float) -> Real:
    """The value (L,) at which each detector of the readings (N, L) saturates; infinity where none shows.

    One reading at the `shared` top is enough, where a detector alone would need several.
    """
    highest = np.fmax.reduce(readings, axis=0)
    ties = np.count_nonzero(readings == highest, axis=0)
    saturates = highest == shared
    for detector in np.flatnonzero(~saturates & (ties >= FEWEST_TIES)):
        saturates[detector] = piles_up(readings[:, detector])
    # If over a quarter of the detectors saturate, each at its own value, two readings at a top are no chance either.
    with_separate_top = np.count_nonzero(saturates & (highest != shared))
    if with_separate_top > len(saturates) / 4:
        varies = highest > np.fmin.reduce(readings, axis=0)
        saturates |= (ties > 1) & varies
    return np.where(saturates, highest, np.inf)
