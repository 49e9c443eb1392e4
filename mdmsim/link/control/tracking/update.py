"""One update of the tracker: from a batch of known symbols and their readings to a corrected W.

`mdmsim.Tracker` and the simulator's closed loop both call `update`. Nothing in here knows the fibre or the chip.
"""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, repeat, total
from mdmsim.kernels.linalg.planes import copy, mix, pairs_within, scale, sweep, to_planes, transpose
from mdmsim.link.control.tracking.batch import Averages, Batch, find_residuals, new_averages
from mdmsim.link.control.tracking.kalman import (
    TINY,
    Drifts,
    Filters,
    entry,
    estimate,
    measure,
    new_filters,
    predict,
    set_entry,
)
from mdmsim.link.control.tracking.output_phases import (
    OutputPhases,
    follow_phases,
    new_output_phases,
    phase_difference,
)

_LARGEST_GAIN_STEP = 0.5  # A digital precoder changes a stream's amplitude by at most this share in an update.


class TrackerState(NamedTuple):
    """All that a tracker knows."""

    rows: Real  # The planes of W for an equalizer, and of Wᵀ for a precoder, so that both are corrected by rows.
    at_receiver: bool
    updates: Integer  # (1,): the number of corrections so far.
    averages: Averages
    filters: Filters
    output_phases: OutputPhases  # Only an equalizer uses them.
    recent_steps: Real  # (lag + 1, unknowns): a ring of the latest corrections.
    pending: Real  # The sum of those that have not yet reached the link.
    work: Real  # Room for `sweep`.


def lag(delay: float) -> int:
    """Return how many corrections are still on their way when a batch crosses the link. `delay` is in updates."""
    return ceil(delay - 0.5)


def new_state(
    start: Complex,
    groups: list[slice],
    *,
    unitary: bool,
    at_receiver: bool,
    drifts: Drifts,
    start_variance: float,
    fourth_moment: float,
    delay: float,
    memory: int,
) -> TrackerState:
    """Return a tracker that starts from the W `start` (D, D), and corrects it within each of the `groups`.

    Args:
        unitary: Whether W may only be rotated.
        at_receiver: Whether W is an equalizer.
        drifts: What the fibre is assumed to do in an update.
        start_variance: The power that each entry of the crosstalk is assumed to have at the start.
        fourth_moment: The mean of |x|⁴ over the symbols x.
        delay: The updates from the end of a batch until its correction is in use.
        memory: The updates over which the detectors' gains and noise are averaged.
    """
    modes = len(start)
    sizes = [group.stop - group.start for group in groups]
    crowding = max(max(sizes) - 2, 0) * fourth_moment / 2
    filters = new_filters(pairs_within(groups), unitary, drifts, start_variance, crowding, delay)
    unknowns = len(filters.steps)
    return TrackerState(
        rows=to_planes(start if at_receiver else start.T),
        at_receiver=bool(at_receiver),
        updates=np.zeros(1, np.int64),
        averages=new_averages(modes, memory),
        filters=filters,
        output_phases=new_output_phases(sizes, drifts.phases, modes * start_variance, unknowns),
        recent_steps=np.zeros((lag(delay) + 1, unknowns)),
        pending=np.zeros(unknowns),
        work=np.zeros(unknowns),
    )


@inlined
def _undo_loss(rows: Real, filters: Filters) -> None:
    """Undo the Hermitian part of E and level the detectors' gains, at unit power. Only a digital precoder can."""
    pairs, modes = filters.pairs, len(rows)
    for pair in range(len(pairs)):
        step = entry(filters.steps, len(pairs) + pair)
        mix(rows, pairs[pair, 0], pairs[pair, 1], 1.0, -step.conjugate(), -step)

    power = repeat(0.0)
    for mode in range(modes):
        excess_gain = filters.steps[4 * len(pairs) + mode]
        excess_gain = min(max(excess_gain, -_LARGEST_GAIN_STEP), _LARGEST_GAIN_STEP)
        scale(rows, mode, complex(1.0 - excess_gain, 0.0))
        for start in range(0, rows.shape[2], LANES):
            real, imaginary = load(rows, (mode, 0, start)), load(rows, (mode, 1, start))
            power += real * real + imaginary * imaginary
    factor = sqrt(modes / (total(power) + TINY))
    for mode in range(modes):
        scale(rows, mode, complex(factor, 0.0))


@inlined
def _expect_next_batch(state: TrackerState) -> None:
    """Set the crosstalk that the next batch will show, although it has been corrected for already.

    Without this, the tracker would correct the same error again and again until the delay is over.
    """
    filters, rates, recent_steps = state.filters, state.filters.rates, state.recent_steps
    lead_on_batch = rates.lead - rates.motion.reach
    if len(recent_steps) == 1 and not lead_on_batch:
        return

    newest = state.updates[0] % len(recent_steps)
    arriving = (state.updates[0] + 1) % len(recent_steps)
    for unknown in range(len(filters.steps)):
        recent_steps[newest, unknown] = filters.steps[unknown]
        state.pending[unknown] = state.pending[unknown] + filters.steps[unknown] - recent_steps[arriving, unknown]
        filters.expected[unknown] = state.pending[unknown]
    for unknown in range(len(rates.estimates)):
        filters.expected[unknown] -= lead_on_batch * rates.estimates[unknown]
    if state.at_receiver:
        for pair in range(len(filters.pairs)):
            to_outputs = phase_difference(state.output_phases, filters.pairs[pair, 0], filters.pairs[pair, 1])
            set_entry(filters.expected, pair, entry(filters.expected, pair) * to_outputs.conjugate())


@inlined
def update(state: TrackerState, batch: Batch, correcting: bool) -> None:
    """Measure the detectors' gains and noise from the batch, and, if `correcting`, correct W for its crosstalk."""
    filters = state.filters
    find_residuals(state.averages, batch)
    if not correcting:
        return

    measure(filters, state.averages, batch)
    estimate(filters)
    if state.at_receiver:
        follow_phases(state.output_phases, filters)
    predict(filters)

    # An equalizer's W becomes exp(−E) W. A precoder's Wᵀ becomes exp(−Eᵀ) Wᵀ, where −Eᵀ is the conjugate of E.
    real_sign = -1.0 if state.at_receiver else 1.0
    sweep(state.rows, filters.pairs, filters.steps, (real_sign, -1.0), state.work)
    if not filters.unitary:
        _undo_loss(state.rows, filters)
    _expect_next_batch(state)
    state.updates[0] += 1


@inlined
def copy_compensator(state: TrackerState, out: Real) -> None:
    """Set the planes `out` to the W that the tracker asks for."""
    if state.at_receiver:
        copy(state.rows, out)
    else:
        transpose(state.rows, out)
