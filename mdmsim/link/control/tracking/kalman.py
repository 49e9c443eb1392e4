"""Kalman filters on the crosstalk E in the end-to-end matrix Φ (I + E), with Φ diagonal.

Symbols with random phases measure the real and imaginary parts of E's entries independently, so each such *unknown*
has a scalar filter. The first 2 P unknowns are the anti-Hermitian part of E, for the P pairs of modes. A digital
precoder adds 2 P for the Hermitian part, and D for the diagonal. Every estimate is corrected for at once, so a filter
keeps only its variance. On a smooth fibre it also keeps its unknown's rate. docs/tracking.md has the recursions.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, store, vectors_for, where_greater
from mdmsim.kernels.linalg.planes import zeros
from mdmsim.link.channel.motion import STILL, SmoothStep, smooth_step
from mdmsim.link.control.tracking.batch import Averages, Batch, correlate

LARGEST_VARIANCE = 0.25  # Beyond it the linear model means nothing.
TINY = 1e-150  # It keeps a denominator from being zero.
_LEAST_DRIFT = 1e-3  # Every unknown is assumed to drift by this share of the mean, so that no gain falls to zero.


class Drifts(NamedTuple):
    """The variances that Brownian motion adds to the end-to-end matrix in one update, and how smooth the motion is."""

    anti_hermitian: Real  # (D, D): for each entry of that part of E.
    hermitian: float  # For an entry of that part of E, on average.
    phases: Real  # (D,): for each phase of Φ.
    smoothness: float  # In updates.


class Rates(NamedTuple):
    """The second state of each filter, in the units of `SmoothStep`. For Brownian motion the arrays are empty."""

    motion: SmoothStep  # Of one update.
    lead: float  # How far a unit rate moves its unknown, from a measurement to the middle of its correction's use.
    coast: float  # How far that prediction moves in an update, for a unit rate.
    variances: Real  # Before the latest measurement.
    ratios: Real  # The rate's covariance with the unknown, over the unknown's variance.
    steps: Real  # The latest change of each estimate.
    estimates: Real


class Filters(NamedTuple):
    """Each array of numbers has an entry for each unknown, and is padded to whole vectors.

    An unknown's measurement is `score` = `count` × `slope` × (unknown + `expected`), with noise of the variance
    `count` × `noise`.
    """

    pairs: Integer  # (P, 2)
    unitary: bool  # The compensator can only rotate, so only the anti-Hermitian part of E is followed.
    crowding: float  # The noise that the other unknowns add to a reading, over one unknown's signal.
    rates: Rates
    drifts: Real  # The variance that Brownian motion adds in an update.
    variances: Real  # Before the latest measurement.
    scores: Real
    counts: Real
    slopes: Real
    noises: Real
    expected: Real  # The crosstalk that corrections still on their way will remove, less their lead on the fibre.
    gains: Real  # The latest Kalman gains, from 0 to 1.
    steps: Real  # The latest estimates, which are the next correction.


def new_filters(
    pairs: Integer, unitary: bool, drifts: Drifts, start_variance: float, crowding: float, delay: float
) -> Filters:
    """Return filters that expect `start_variance` of each complex entry of E. The `delay` is in updates."""
    modes = len(drifts.phases)
    parts = 2 * len(pairs)  # So many real and imaginary parts lie above the diagonal.
    size = vectors_for(parts if unitary else 2 * parts + modes) * LANES

    # A real or an imaginary part has half the variance of its entry, and the diagonal is real.
    drift_variances = zeros(size)
    drift_variances[:parts] = np.repeat(drifts.anti_hermitian[pairs[:, 0], pairs[:, 1]], 2) / 2
    drift_variances[parts : 2 * parts] = drifts.hermitian / 2
    drift_variances[2 * parts :] = drifts.hermitian
    np.maximum(drift_variances, _LEAST_DRIFT * drifts.anti_hermitian.mean() / 2, out=drift_variances)
    variances = zeros(size)
    variances[:] = start_variance / 2

    return Filters(
        pairs=pairs,
        unitary=bool(unitary),
        crowding=float(crowding),
        rates=_new_rates(drift_variances, drifts.smoothness, delay),
        drifts=drift_variances,
        variances=variances,
        scores=zeros(size),
        counts=zeros(size),
        slopes=zeros(size),
        noises=zeros(size),
        expected=zeros(size),
        gains=zeros(size),
        steps=zeros(size),
    )


def _new_rates(drift_variances: Real, smoothness: float, delay: float) -> Rates:
    if not smoothness:
        brownian = SmoothStep(reach=0.0, keep=0.0, xx=1.0, xr=0.0, rr=0.0)
        return Rates(brownian, 0.0, 0.0, zeros(0), zeros(0), zeros(0), zeros(0))
    one_update = smooth_step(1.0, min(smoothness, STILL))
    until_in_use = smooth_step(1.0 + delay, min(smoothness, STILL))
    variances, ratios, steps, estimates = zeros(4, len(drift_variances))
    variances[:] = drift_variances
    coast = one_update.reach * until_in_use.keep
    return Rates(one_update, until_in_use.reach, coast, variances, ratios, steps, estimates)


@inlined
def entry(unknowns: Real, pair: int) -> complex:
    """Return the two unknowns of a pair of modes as one complex number."""
    return complex(unknowns[2 * pair], unknowns[2 * pair + 1])


@inlined
def set_entry(unknowns: Real, pair: int, value: complex) -> None:
    unknowns[2 * pair] = value.real
    unknowns[2 * pair + 1] = value.imag


@inlined
def _measure_pairs(filters: Filters, averages: Averages, batch: Batch, first_entry: int, sign: float) -> None:
    """Measure the anti-Hermitian part of E if `sign` is −1, and the Hermitian part if it is 1."""
    for pair in range(len(filters.pairs)):
        upper, lower = filters.pairs[pair, 0], filters.pairs[pair, 1]
        score, count = correlate(batch, upper, lower, sign)
        slope = 2.0 * (averages.gains[upper] + averages.gains[lower])
        noise = averages.noise_powers[upper] + averages.noise_powers[lower]
        set_entry(filters.scores, first_entry + pair, score)
        set_entry(filters.counts, first_entry + pair, count)
        set_entry(filters.slopes, first_entry + pair, complex(slope, slope))
        set_entry(filters.noises, first_entry + pair, complex(noise, noise))


@inlined
def _measure_diagonal(filters: Filters, averages: Averages, batch: Batch) -> None:
    """Measure how far each detector's gain lies from the mean of all."""
    modes = len(averages.gains)
    mean_gain = 0.0
    for mode in range(modes):
        mean_gain += averages.gains[mode] / modes
    for mode in range(modes):
        unknown = 4 * len(filters.pairs) + mode
        filters.scores[unknown] = averages.reading_sums[mode] - mean_gain * averages.intensity_sums[mode]
        filters.counts[unknown] = batch.length
        filters.slopes[unknown] = 2.0 * mean_gain
        filters.noises[unknown] = averages.noise_powers[mode]


@inlined
def measure(filters: Filters, averages: Averages, batch: Batch) -> None:
    """Fill in each unknown's measurement from the batch's residuals."""
    _measure_pairs(filters, averages, batch, 0, -1.0)
    if not filters.unitary:
        _measure_pairs(filters, averages, batch, len(filters.pairs), 1.0)
        _measure_diagonal(filters, averages, batch)


@inlined
def _grow_variances(filters: Filters, at: tuple[int]) -> Real:
    """Return one vector of the unknowns' variances after the last measurement and one update of motion.

    The rates' variances and covariances are brought up to date as well.
    """
    rates, motion = filters.rates, filters.rates.motion
    before, gain, drift = load(filters.variances, at), load(filters.gains, at), load(filters.drifts, at)
    measured = before * (1.0 - gain)
    variance = measured + motion.xx * drift
    if len(rates.steps):
        ratio = load(rates.ratios, at)
        rate_variance = load(rates.variances, at) - gain * before * ratio * ratio
        rate_variance = where_greater(rate_variance, 0.0, rate_variance, 0.0)
        # The unknown x becomes x + reach r, and this is its covariance with the old rate r.
        covariance = ratio * measured + motion.reach * rate_variance
        variance += motion.reach * (ratio * measured + covariance)
        store(rates.ratios, at, (motion.keep * covariance + motion.xr * drift) / (variance + TINY))
        store(rates.variances, at, motion.keep * motion.keep * rate_variance + motion.rr * drift)
    return where_greater(variance, LARGEST_VARIANCE, LARGEST_VARIANCE, variance)


@inlined
def estimate(filters: Filters) -> None:
    """Weigh each measurement against what was known, and set the `steps` of the unknowns and of their rates."""
    rates = filters.rates
    for start in range(0, len(filters.steps), LANES):
        at = (start,)
        variance = _grow_variances(filters, at)
        slope, count, noise = load(filters.slopes, at), load(filters.counts, at), load(filters.noises, at)
        signal = variance * slope * slope
        # The measured noise includes the other unknowns' share, but only late. At a high SNR the loop would ring.
        least_noise = filters.crowding * signal
        noise = where_greater(noise, least_noise, noise, least_noise)

        # The step is p h (z − h n y) / (p h² n + v), in the symbols of docs/tracking.md.
        weight = variance * slope / (count * signal + noise + TINY)
        step = weight * (load(filters.scores, at) - slope * count * load(filters.expected, at))
        store(filters.variances, at, variance)
        store(filters.gains, at, weight * slope * count)
        store(filters.steps, at, step)
        if len(rates.steps):
            store(rates.steps, at, step * load(rates.ratios, at))


@inlined
def predict(filters: Filters) -> None:
    """Take the rates' steps, and add to the unknowns' `steps` how far the fibre will move until they are in use."""
    rates = filters.rates
    for start in range(0, len(rates.steps), LANES):
        at = (start,)
        rate, rate_step = load(rates.estimates, at), load(rates.steps, at)
        store(filters.steps, at, load(filters.steps, at) + rates.lead * rate_step + rates.coast * rate)
        store(rates.estimates, at, rates.motion.keep * rate + rate_step)
