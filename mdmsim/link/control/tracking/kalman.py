"""Kalman filters on the crosstalk E in the end-to-end matrix Φ (I + E), with Φ diagonal.

On phased data the real and imaginary parts of E's entries are measured independently, so each has a scalar
filter. The unknowns are the anti-Hermitian part of E, two for each pair of modes; a digital precoder adds the
Hermitian part and the diagonal. Every estimate is applied at once, so a filter keeps only its variance. On a
smooth fibre each filter also has a state for its unknown's rate. docs/tracking.md has the recursions.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, store, where_greater
from mdmsim.kernels.linalg.planes import zeros
from mdmsim.link.channel.motion import STILL, smooth_step
from mdmsim.link.control.tracking.symbols import Decisions, correlate

LOST = 0.25  # a variance beyond which the linear model means nothing
TINY = 1e-150
_FLOOR = 1e-3  # of the mean drift: what the model holds still is assumed to creep, so that no filter goes deaf


class Rates(NamedTuple):
    """The second state of each filter, in the units of `smooth_step`. A design for Brownian motion has none."""

    step: tuple[float, float, float, float, float]  # the `smooth_step` of one update
    lead: float  # the reach from a measurement to the middle of its correction's time in use
    coast: float  # how far that prediction moves in an update, for a unit rate
    variances: Real  # before the latest measurement
    ratios: Real  # the covariance with the unknown, over the unknown's variance
    steps: Real  # the latest change of each estimate
    estimates: Real


class Filters(NamedTuple):
    """Each array has an entry for each unknown, and padding up to whole vectors."""

    pairs: Integer
    unitary: bool
    crowding: float  # the noise that the other unknowns add to a reading, over one unknown's signal
    rates: Rates
    drifts: Real  # the variance that Brownian motion adds in an update
    variances: Real  # before the latest measurement
    scores: Real  # the sum of `counts` readings, each slope × (unknown + expected) plus noise of variance `noises`
    counts: Real
    slopes: Real
    noises: Real
    expected: Real  # the crosstalk that corrections still on their way will remove, less their lead on the fibre
    gains: Real
    steps: Real  # the estimates


class Drifts(NamedTuple):
    """The variances that Brownian motion adds to E in an update, and how smooth the motion is."""

    turning: Real  # (D, D): each entry of its anti-Hermitian part
    stretching: float  # an entry of its Hermitian part, on average
    phases: Real  # (D,): each entry of Φ
    smoothness: float  # in updates


def _new_rates(size: int, smoothness: float, delay: float) -> Rates:
    if not smoothness:
        return Rates((0.0, 0.0, 1.0, 0.0, 0.0), 0.0, 0.0, *zeros(4, 0))
    step, ahead = (smooth_step(time, min(smoothness, STILL)) for time in (1.0, 1.0 + delay))
    return Rates(step, ahead[0], step[0] * ahead[1], *zeros(4, size))


def new_filters(
    pairs: Integer, unitary: bool, drifts: Drifts, variance: float, crowding: float, delay: float
) -> Filters:
    """`variance` is that of an entry at the start, and `delay` is in updates."""
    turning = np.repeat(drifts.turning[pairs[:, 0], pairs[:, 1]], 2)
    count = len(turning) if unitary else 2 * len(turning) + len(drifts.turning)
    size = -(-count // LANES) * LANES
    filters = Filters(
        pairs, bool(unitary), float(crowding), _new_rates(size, drifts.smoothness, delay), *zeros(9, size)
    )
    filters.drifts[: len(turning)] = turning / 2
    filters.drifts[len(turning) :] = drifts.stretching / 2
    filters.drifts[2 * len(turning) :] *= 2  # the diagonal is real
    np.maximum(filters.drifts, _FLOOR * drifts.turning.mean() / 2, out=filters.drifts)
    filters.variances[:] = variance / 2
    filters.rates.variances[:] = filters.drifts[: len(filters.rates.variances)]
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
    rates = filters.rates
    reach, keep, xx, xr, rr = rates.step
    for start in range(0, len(filters.steps), LANES):
        at = (start,)
        before, gain, drift = load(filters.variances, at), load(filters.gains, at), load(filters.drifts, at)
        after = before * (1.0 - gain)
        variance = after + xx * drift
        if len(rates.steps):
            ratio = load(rates.ratios, at)
            own = load(rates.variances, at) - gain * before * ratio * ratio
            own = where_greater(own, 0.0, own, 0.0)
            shared = ratio * after + reach * own
            variance += reach * (ratio * after + shared)
            store(rates.ratios, at, (keep * shared + xr * drift) / (variance + TINY))
            store(rates.variances, at, keep * keep * own + rr * drift)
        variance = where_greater(variance, LOST, LOST, variance)
        slope, count, noise = load(filters.slopes, at), load(filters.counts, at), load(filters.noises, at)
        signal = variance * slope * slope
        # The measured noise includes the other unknowns' share, but lags: at a high SNR the loop would ring.
        least = filters.crowding * signal
        weight = variance * slope / (count * signal + where_greater(noise, least, noise, least) + TINY)
        store(filters.variances, at, variance)
        store(filters.gains, at, weight * slope * count)
        step = weight * (load(filters.scores, at) - slope * count * load(filters.expected, at))
        store(filters.steps, at, step)
        if len(rates.steps):
            store(rates.steps, at, step * load(rates.ratios, at))


@inlined
def predict(filters: Filters) -> None:
    """Take the rates' steps, and add to `steps` how far the fibre will have moved when they are in use."""
    rates = filters.rates
    for start in range(0, len(rates.steps), LANES):
        at = (start,)
        rate, change = load(rates.estimates, at), load(rates.steps, at)
        store(filters.steps, at, load(filters.steps, at) + rates.lead * change + rates.coast * rate)
        store(rates.estimates, at, rates.step[1] * rate + change)
