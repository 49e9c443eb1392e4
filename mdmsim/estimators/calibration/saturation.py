"""Noticing that readings pile up at their highest value, whatever that is."""

import numpy as np
from scipy.special import bdtrc

from mdmsim.array_types import Real

FEWEST_TIES = 3
_CHANCE = 1e-7
_NEIGHBOURS = 12  # readings below the top that show how dense they are there, at least
_OUTNUMBERS = 6
_FEWEST_LEVELS = 4  # below the top; fewer are the levels of a modulation, or single photons


def piles_up(readings: Real) -> bool:
    """Whether more of the `readings` share the highest value than chance explains; NaN is left out.

    Were the top like the values just below it, it would get one share of the readings there, with a share for each
    quantisation step that those span. Readings that repeat without lying on such a grid come from repeated inputs
    without noise, and then the top must outnumber every other value several times.
    """
    values = readings[np.isfinite(readings)]
    if not len(values) or (ties := np.count_nonzero(values == values.max())) < FEWEST_TIES:
        return False
    values = np.sort(values)[::-1]
    # Values that differ by rounding alone are one level.
    starts = np.flatnonzero(np.diff(values, prepend=np.inf) < -1e-13 * abs(values).max())
    if len(starts) <= _FEWEST_LEVELS:
        return False
    depths, counts = values[0] - values[starts[1:]], np.diff(starts[1:], append=len(values))
    steps, totals = depths / np.diff(depths, prepend=0).min(), np.cumsum(counts)
    near, far = np.minimum(np.searchsorted(totals, [_NEIGHBOURS, min(totals[-1] / 2, 200)]), len(totals) - 1)
    bright = counts[: far + 1]
    on_grid = steps[0] < 1e4 and np.allclose(steps[:8], steps[:8].round(), rtol=0, atol=0.01)
    if not on_grid and 1 < bright.max() >= ties / _OUTNUMBERS:
        return False
    return bool(bdtrc(ties - 2, ties - 1 + totals[near], 1 / (steps[near] + 1)) < _CHANCE)


def shared_top(readings: Real) -> float:
    """The value at which the readings (N, L) pile up when taken together; infinity if there is none."""
    highest = np.fmax.reduce(readings, axis=None)
    return float(highest) if np.count_nonzero(readings == highest) >= FEWEST_TIES and piles_up(readings) else np.inf


def find_tops(readings: Real, shared: float) -> Real:
    """The value (L,) at which each detector of (N, L) saturates; infinity where none shows.

    One reading at the `shared` top is enough, where a detector alone would need several.
    """
    highest = np.fmax.reduce(readings, axis=0)
    ties = np.count_nonzero(readings == highest, axis=0)
    clips = highest == shared
    for detector in np.flatnonzero(~clips & (ties >= FEWEST_TIES)):
        clips[detector] = piles_up(readings[:, detector])
    # Where many detectors saturate, each at its own value, two readings at a top are no chance either.
    if 4 * np.count_nonzero(clips & (highest != shared)) > len(clips):
        clips |= (ties > 1) & (highest > np.fmin.reduce(readings, axis=0))
    return np.where(clips, highest, np.inf)
