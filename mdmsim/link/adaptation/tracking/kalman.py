"""Kalman filters on the crosstalk E in the end-to-end matrix Φ (I + E), with Φ diagonal.

On phased data the real and imaginary parts of E's entries are measured independently, so each has a scalar
filter. The unknowns are the anti-Hermitian part of E, two for each pair of modes; a digital precoder adds the
Hermitian part and the diagonal. Every estimate is applied at once, so a filter keeps only its variance.
docs/tracking.md has the recursions.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, store, where_greater
from mdmsim.kernels.linalg.planes import zeros
from mdmsim.link.adaptation.tracking.symbols import Decisions, correlate

LOST = 0.25  # a variance beyond which the linear model means nothing
TINY = 1e-150
_FLOOR = 1e-3  # of the mean drift: what the model holds still is assumed to creep, so that no filter goes deaf


class Filters(NamedTuple):
    """Each array has an entry for each unknown, and padding up to whole vectors."""

    pairs: Integer
    unitary: bool
    crowding: float  # the noise that the other unknowns add to a reading, over one unknown's signal
    drifts: Real  # the variance gained in an update
    variances: Real  # before the latest measurement
    scores: Real  # the sum of `counts` readings, each slope × (unknown + expected) plus noise of variance `noises`
    counts: Real
    slopes: Real
    noises: Real
    expected: Real  # the crosstalk that corrections still on their way will remove
    gains: Real
    steps: Real  # the estimates


class Drifts(NamedTuple):
    """The variances that E gains."""

    turning: Real  # (D, D): each entry of its anti-Hermitian part
    stretching: float  # an entry of its Hermitian part, on average


def new_filters(pairs: Integer, unitary: bool, drifts: Drifts, variance: float, crowding: float) -> Filters:
    """`drifts` are those of an update, and `variance` is that of an entry at the start."""
    turning = np.repeat(drifts.turning[pairs[:, 0], pairs[:, 1]], 2)
    count = len(turning) if unitary else 2 * len(turning) + len(drifts.turning)
    filters = Filters(pairs, bool(unitary), float(crowding), *zeros(9, -(-count // LANES) * LANES))
    filters.drifts[: len(turning)] = turning / 2
    filters.drifts[len(turning) :] = drifts.stretching / 2
    filters.drifts[2 * len(turning) :] *= 2  # the diagonal is real
    np.maximum(filters.drifts, _FLOOR * drifts.turning.mean() / 2, out=filters.drifts)
    filters.variances[:] = variance / 2
    return filters


@inlined
def entry(unknowns: Real, pair: int) -> complex:
    return complex(unknowns[2 * pair], unknowns[2 * pair + 1])


@inlined
def put(unknowns: Real, pair: int, value: complex) -> None:
    unknowns[2 * pair], unknowns[2 * pair + 1] = value.real, value.imag


@inlined
def _measure(filters: Filters, decisions: Decisions) -> None:
    pairs, gains, powers = filters.pairs, decisions.gains, decisions.means[2]
    for part in range(1 if filters.unitary else 2):
        for pair in range(len(pairs)):
            upper, lower, place = pairs[pair, 0], pairs[pair, 1], part * len(pairs) + pair
            score, count = correlate(decisions, upper, lower, 2.0 * part - 1.0)
            slope, noise = 2.0 * (gains[upper] + gains[lower]), powers[upper] + powers[lower]
            put(filters.scores, place, score)
            put(filters.counts, place, count)
            put(filters.slopes, place, complex(slope, slope))
            put(filters.noises, place, complex(noise, noise))
    if not filters.unitary:
        level = 0.0
        for mode in range(len(gains)):
            level += gains[mode] / len(gains)
        for mode in range(len(gains)):
            index = 4 * len(pairs) + mode
            filters.scores[index] = decisions.sums[0, mode] - level * decisions.sums[1, mode]
            filters.counts[index], filters.slopes[index] = decisions.symbols, 2.0 * level
            filters.noises[index] = powers[mode]


@inlined
def estimate(filters: Filters, decisions: Decisions) -> None:
    """Set `steps` from what the receiver has just decided."""
    _measure(filters, decisions)
    for start in range(0, len(filters.steps), LANES):
        at = (start,)
        variance = load(filters.variances, at) * (1.0 - load(filters.gains, at)) + load(filters.drifts, at)
        variance = where_greater(variance, LOST, LOST, variance)
        slope, count, noise = load(filters.slopes, at), load(filters.counts, at), load(filters.noises, at)
        signal = variance * slope * slope
        # The measured noise includes the other unknowns' share, but lags: at a high SNR the loop would ring.
        least = filters.crowding * signal
        weight = variance * slope / (count * signal + where_greater(noise, least, noise, least) + TINY)
        store(filters.variances, at, variance)
        store(filters.gains, at, weight * slope * count)
        store(filters.steps, at, weight * (load(filters.scores, at) - slope * count * load(filters.expected, at)))
