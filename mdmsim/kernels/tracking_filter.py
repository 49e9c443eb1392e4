"""The tracker: Kalman filters on the crosstalk E in the end-to-end matrix Φ (I + E), with Φ diagonal.

On phased data the entries of E are measured independently, so each has a scalar filter. The unknowns are the
anti-Hermitian part of E, two for each pair of modes; a digital precoder adds the Hermitian part and the
diagonal. Every estimate is applied at once, so the filters keep only variances. docs/tracking.md has the recursions.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from mdmsim.kernels.compile import Complex, Integer, Real, inlined
from mdmsim.kernels.lanes import LANES, load, repeat, total
from mdmsim.kernels.tracking_matrices import mix, pairs_within, phasor, scale, to_planes, turn
from mdmsim.kernels.tracking_symbols import Receiver, correlate

_FLOOR = 1e-3  # of the mean drift: what the model holds still is assumed to creep, so that no filter goes deaf
_LOST = 0.25  # a variance beyond which the linear model means nothing
_TINY = 1e-150


class Tracker(NamedTuple):
    asked: Real  # planes: W for an equalizer and Wᵀ for a precoder, so that both are corrected by rows
    pairs: Integer
    unitary: bool
    at_receiver: bool
    crowding: float  # the noise that the other entries of E add to a measurement, over their variance
    drifts: Real  # (unknowns,): the variance gained in an update
    variances: Real
    gains: Real
    steps: Real  # the latest correction
    sent: Real  # (lag + 1, unknowns): a ring of the corrections
    pending: Real  # the sum of those that have not yet reached the link


class Phases(NamedTuple):
    """An equalizer's filter on Φ. It is driven by the part of the innovations in quadrature to its corrections."""

    estimates: Complex  # (D,)
    drifts: Real
    variances: Real
    sensitivities: Real  # (2 P,): of the error in E_lk to that in φ_l − φ_k
    scores: Real  # (D,)
    informations: Real
    spread: Real  # n / (n − 1) in a group of n: only differences of phase are seen


def new_tracker(
    start: Complex,
    groups: list[slice],
    *,
    unitary: bool,
    at_receiver: bool,
    drifts: Real,
    variance: float,
    crowding: float,
    lag: int,
) -> tuple[Tracker, Phases]:
    """`drifts` (D, D) is the variance that each entry of E gains in an update, and `variance` that at the start."""
    pairs, modes, floor = pairs_within(groups), len(start), _FLOOR * drifts.mean()
    turning = np.repeat(np.maximum(drifts[pairs[:, 0], pairs[:, 1]], floor), 2)
    every = np.concatenate([turning, np.full(0 if unitary else len(turning) + modes, floor)]) / 2
    count, sizes = len(every), np.array([group.stop - group.start for group in groups])
    filters = every, np.full(count, variance / 2), np.zeros(count)
    steps = np.zeros(count), np.zeros((lag + 1, count)), np.zeros(count)
    asked = to_planes(start if at_receiver else start.T)
    tracker = Tracker(asked, pairs, bool(unitary), bool(at_receiver), float(crowding), *filters, *steps)
    beliefs = np.ones(modes, complex), drifts.diagonal().copy(), np.full(modes, float(modes * variance))
    spread = np.repeat(sizes / np.maximum(sizes - 1, 1), sizes)
    return tracker, Phases(*beliefs, np.zeros(len(turning)), np.zeros(modes), np.zeros(modes), spread)


@inlined
def _entry(unknowns: Real, pair: int) -> complex:
    return complex(unknowns[2 * pair], unknowns[2 * pair + 1])


@inlined
def _filter(tracker: Tracker, index: int, score: float, count: float, slope: float, noise: float) -> None:
    """Estimate an unknown from `score`, the sum of `count` readings of slope × unknown with the variance `noise`."""
    variance = min(tracker.variances[index] * (1.0 - tracker.gains[index]) + tracker.drifts[index], _LOST)
    signal = variance * slope * slope
    weight = variance * slope / (count * signal + max(noise, tracker.crowding * signal) + _TINY)
    tracker.variances[index], tracker.gains[index], tracker.steps[index] = (
        variance,
        weight * slope * count,
        weight * score,
    )


@inlined
def _measure(tracker: Tracker, receiver: Receiver, pair: int, hermitian: bool, expected: complex) -> None:
    """Estimate a pair's entry of E, less what the corrections on their way are `expected` to remove."""
    upper, lower = tracker.pairs[pair, 0], tracker.pairs[pair, 1]
    score, count = correlate(receiver, upper, lower, 1.0 if hermitian else -1.0)
    slope = 2.0 * (receiver.gains[upper] + receiver.gains[lower])
    noise = receiver.means[2, upper] + receiver.means[2, lower]
    index = 2 * (pair + len(tracker.pairs) * hermitian)
    _filter(tracker, index, score.real - slope * count.real * expected.real, count.real, slope, noise)
    _filter(tracker, index + 1, score.imag - slope * count.imag * expected.imag, count.imag, slope, noise)


@inlined
def _frame(phases: Phases, upper: int, lower: int) -> complex:
    """What turns E_lk, which refers to the sent symbols, into the rotation of the outputs that causes it."""
    return phases.estimates[upper] * phases.estimates[lower].conjugate()


@inlined
def _equalize(tracker: Tracker, receiver: Receiver, phases: Phases) -> None:
    pairs, steps, gains = tracker.pairs, tracker.steps, tracker.gains
    estimates, drifts, variances, sensitivities, scores, informations, spread = phases
    for mode in range(len(scores)):
        scores[mode] = informations[mode] = 0.0
    for pair in range(len(pairs)):
        upper, lower = pairs[pair, 0], pairs[pair, 1]
        expected = _entry(tracker.pending, pair) * _frame(phases, upper, lower).conjugate()
        _measure(tracker, receiver, pair, False, expected)
        score = information = 0.0
        for index, unapplied in ((2 * pair, expected.imag), (2 * pair + 1, -expected.real)):
            seen = sensitivities[index] + unapplied
            weight = seen / (tracker.variances[index] + _TINY)
            score, information = score + weight * steps[index], information + weight * gains[index] * seen
            sensitivities[index] -= gains[index] * seen
        scores[upper] += score
        scores[lower] -= score
        informations[upper] += information
        informations[lower] += information
    for mode in range(len(scores)):
        prior = min(variances[mode] + drifts[mode], _LOST)
        variances[mode] = prior / (1.0 + prior * spread[mode] * informations[mode])
        scores[mode] *= variances[mode]
        estimates[mode] *= phasor(scores[mode])
    for pair in range(len(pairs)):
        upper, lower = pairs[pair, 0], pairs[pair, 1]
        step = _entry(steps, pair) + (scores[upper] - scores[lower]) * _entry(sensitivities, pair)
        sensitivities[2 * pair] -= step.imag
        sensitivities[2 * pair + 1] += step.real
        step *= _frame(phases, upper, lower)
        steps[2 * pair], steps[2 * pair + 1] = step.real, step.imag
        turn(tracker.asked, upper, lower, -step)


@inlined
def _stretch(tracker: Tracker, receiver: Receiver) -> None:
    """What only a digital precoder can do: undo the Hermitian part of E, and level the detectors' gains."""
    asked, pairs, steps, symbols = tracker.asked, tracker.pairs, tracker.steps, receiver.symbols
    modes, first = len(asked), len(pairs)
    for pair in range(len(pairs)):
        _measure(tracker, receiver, pair, True, _entry(tracker.pending, first + pair))
    for pair in range(len(pairs)):
        step = _entry(steps, first + pair)
        mix(asked, pairs[pair, 0], pairs[pair, 1], 1.0, -step.conjugate(), -step)
    level, power = 0.0, repeat(0.0)
    for mode in range(modes):
        level += receiver.gains[mode] / modes
    for mode in range(modes):
        index = 4 * first + mode
        score = receiver.sums[0, mode] - level * (receiver.sums[1, mode] + 2.0 * symbols * tracker.pending[index])
        _filter(tracker, index, score, symbols, 2.0 * level, receiver.means[2, mode])
        scale(asked, mode, complex(1.0 - min(max(steps[index], -0.5), 0.5), 0.0))
        for start in range(0, asked.shape[2], LANES):
            a, b = load(asked, (mode, 0, start)), load(asked, (mode, 1, start))
            power += a * a + b * b
    factor = sqrt(modes / (total(power) + _TINY))
    for mode in range(modes):
        scale(asked, mode, complex(factor, 0.0))


@inlined
def correct(tracker: Tracker, receiver: Receiver, phases: Phases, update: int) -> None:
    """Move `asked` by what the receiver has just decided."""
    pairs, steps, sent = tracker.pairs, tracker.steps, tracker.sent
    if tracker.at_receiver:
        _equalize(tracker, receiver, phases)
    else:
        for pair in range(len(pairs)):
            _measure(tracker, receiver, pair, False, _entry(tracker.pending, pair))
        for pair in range(len(pairs)):
            turn(tracker.asked, pairs[pair, 0], pairs[pair, 1], _entry(steps, pair).conjugate())
        if not tracker.unitary:
            _stretch(tracker, receiver)
    if len(sent) > 1:
        newest, arriving = update % len(sent), (update + 1) % len(sent)
        for index in range(len(steps)):
            sent[newest, index] = steps[index]
            tracker.pending[index] += steps[index] - sent[arriving, index]
