"""The tracker: from the filters' estimates of the crosstalk to a corrected precoder or equalizer."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, repeat, total
from mdmsim.kernels.linalg.planes import mix, pairs_within, phasor, scale, sweep, to_planes
from mdmsim.link.control.tracking.kalman import (
    LOST,
    TINY,
    Drifts,
    Filters,
    entry,
    estimate,
    new_filters,
    predict,
    put,
)
from mdmsim.link.control.tracking.symbols import Decisions


class OutputPhases(NamedTuple):
    """An equalizer's filter on Φ. An error in Φ turns each correction, and so shows in quadrature to it."""

    estimates: Complex  # (D,)
    drifts: Real
    variances: Real
    spread: Real  # n / (n − 1) in a group of n, since only differences of phase are seen
    turns: Real  # the latest change of each estimate
    informations: Real
    sensitivities: Real  # of the error in each unknown of E_lk to that in φ_l − φ_k
    rate_sensitivities: Real  # the same for its rate


class Controller(NamedTuple):
    asked: Real  # planes: W for an equalizer and Wᵀ for a precoder, so that both are corrected by rows
    at_receiver: bool
    filters: Filters
    phases: OutputPhases
    sent: Real  # (lag + 1, unknowns): a ring of the corrections
    pending: Real  # the sum of those that have not yet reached the link
    shares: Real  # room for `sweep`


def lag(delay: float) -> int:
    """The corrections still on their way when an update's symbols cross the link."""
    return ceil(delay - 0.5)


def new_controller(
    start: Complex,
    groups: list[slice],
    *,
    unitary: bool,
    at_receiver: bool,
    drifts: Drifts,
    variance: float,
    amplitudes: Real,
    delay: float,
) -> Controller:
    """`drifts`, `variance` and `delay` are those of `new_filters`."""
    modes, sizes = len(start), np.array([group.stop - group.start for group in groups])
    crowding = max(sizes.max() - 2, 0) * np.mean(amplitudes**4) / 2
    filters = new_filters(pairs_within(groups), unitary, drifts, variance, crowding, delay)
    count, spread = len(filters.steps), np.repeat(sizes / np.maximum(sizes - 1, 1), sizes)
    beliefs = np.ones(modes, complex), drifts.phases, np.full(modes, float(modes * variance))
    phases = OutputPhases(*beliefs, spread, np.zeros(modes), np.zeros(modes), np.zeros(count), np.zeros(count))
    asked = to_planes(start if at_receiver else start.T)
    return Controller(
        asked, bool(at_receiver), filters, phases, np.zeros((lag(delay) + 1, count)), *np.zeros((2, count))
    )


@inlined
def _frame(phases: OutputPhases, upper: int, lower: int) -> complex:
    """What turns E_lk, which refers to the sent symbols, into the rotation of the outputs that causes it."""
    return phases.estimates[upper] * phases.estimates[lower].conjugate()


@inlined
def _follow_phases(phases: OutputPhases, filters: Filters) -> None:
    """Update Φ from the innovations, and leave in `steps` the rotation of the outputs that is to be undone."""
    estimates, drifts, variances, spread, turns, informations, sensitivities, rate_sensitivities = phases
    pairs, steps, gains, rates = filters.pairs, filters.steps, filters.gains, filters.rates
    for mode in range(len(turns)):
        turns[mode] = informations[mode] = 0.0
    for pair in range(len(pairs)):
        expected, score, information = entry(filters.expected, pair), 0.0, 0.0
        for index, unapplied in ((2 * pair, expected.imag), (2 * pair + 1, -expected.real)):
            seen = sensitivities[index] + unapplied
            weight = seen / (filters.variances[index] + TINY)
            score, information = score + weight * steps[index], information + weight * gains[index] * seen
            sensitivities[index] -= gains[index] * seen
            if len(rates.steps):
                rate_sensitivities[index] -= rates.ratios[index] * gains[index] * seen
        turns[pairs[pair, 0]] += score
        turns[pairs[pair, 1]] -= score
        informations[pairs[pair, 0]] += information
        informations[pairs[pair, 1]] += information
    for mode in range(len(turns)):
        prior = min(variances[mode] + drifts[mode], LOST)
        variances[mode] = prior / (1.0 + prior * spread[mode] * informations[mode])
        turns[mode] *= variances[mode]
        estimates[mode] *= phasor(turns[mode])
    for pair in range(len(pairs)):
        upper, lower, sensitivity = pairs[pair, 0], pairs[pair, 1], entry(sensitivities, pair)
        turned, frame = turns[upper] - turns[lower], _frame(phases, upper, lower)
        step = entry(steps, pair) + turned * sensitivity
        sensitivity += complex(-step.imag, step.real)
        put(steps, pair, step * frame)
        if len(rates.steps):
            # The rates are kept as rotations of the outputs too, so a change of Φ leaves them alone.
            own = entry(rate_sensitivities, pair)
            step = entry(rates.steps, pair) + turned * own
            own += complex(-step.imag, step.real)
            sensitivity += rates.step[0] * own
            put(rate_sensitivities, pair, rates.step[1] * own)
            put(rates.steps, pair, step * frame)
        put(sensitivities, pair, sensitivity)


@inlined
def _stretch(asked: Real, filters: Filters) -> None:
    """What only a digital precoder can do: undo the Hermitian part of E, and level the detectors' gains."""
    pairs, modes, power = filters.pairs, len(asked), repeat(0.0)
    for pair in range(len(pairs)):
        step = entry(filters.steps, len(pairs) + pair)
        mix(asked, pairs[pair, 0], pairs[pair, 1], 1.0, -step.conjugate(), -step)
    for mode in range(modes):
        scale(asked, mode, complex(1.0 - min(max(filters.steps[4 * len(pairs) + mode], -0.5), 0.5), 0.0))
        for start in range(0, asked.shape[2], LANES):
            a, b = load(asked, (mode, 0, start)), load(asked, (mode, 1, start))
            power += a * a + b * b
    factor = sqrt(modes / (total(power) + TINY))
    for mode in range(modes):
        scale(asked, mode, complex(factor, 0.0))


@inlined
def correct(controller: Controller, decisions: Decisions, update: int) -> None:
    """Move `asked` by what the receiver has just decided."""
    asked, at_receiver, filters, phases, sent, pending, shares = controller
    pairs, steps = filters.pairs, filters.steps
    estimate(filters, decisions)
    if at_receiver:
        _follow_phases(phases, filters)
    predict(filters)
    sweep(asked, pairs, steps, (-1.0 if at_receiver else 1.0, -1.0), shares)
    if not filters.unitary:
        _stretch(asked, filters)
    rates, lead = filters.rates.estimates, filters.rates.lead - filters.rates.step[0]
    if len(sent) > 1 or lead:
        # Without this memory the tracker would correct the same error again and again until the delay is over.
        newest, arriving = update % len(sent), (update + 1) % len(sent)
        for index in range(len(steps)):
            sent[newest, index] = steps[index]
            filters.expected[index] = pending[index] = pending[index] + steps[index] - sent[arriving, index]
        for index in range(len(rates)):
            filters.expected[index] -= lead * rates[index]
        for pair in range(len(pairs) if at_receiver else 0):
            frame = _frame(phases, pairs[pair, 0], pairs[pair, 1])
            put(filters.expected, pair, entry(filters.expected, pair) * frame.conjugate())
