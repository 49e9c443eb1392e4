"""Tracking on a simulated link: the closed loop that is set up for each trial."""

from dataclasses import replace
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.compensation.compensator import at_unit_launch_power
from mdmsim.link.control.tracking.batch import new_batch
from mdmsim.link.control.tracking.design import averaged_updates
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.control.tracking.update import TrackerState, new_state
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.lock import lost_share
from mdmsim.link.pipeline.tracking.loop import Loop, LoopResult, Schedule, run_loop
from mdmsim.link.pipeline.tracking.plan import TrackingPlan
from mdmsim.link.pipeline.tracking.sender import new_sender
from mdmsim.link.pipeline.tracking.start import start_variances

_STEPS_PER_CALL = 5e7  # One call of the kernel takes so many `simulation_steps`, so that Ctrl-C is seen soon.


class _Seeds(NamedTuple):
    """The random words of one trial."""

    motion: np.uint64  # It decides the fibre between the nodes of its grid.
    symbols: np.uint64
    clock: np.uint64


def track(tracking: Tracking, link: Link, draws: Draws, state: LinkState) -> LinkState:
    """Follow each trial's fibre through the update interval, from the W that the setup left."""
    plan = TrackingPlan(tracking, link)
    words = draws.block.rng("tracking").integers(2**64, size=(len(state.asked), 3), dtype=np.uint64)
    variances = start_variances(plan, draws, state)
    results = [
        _track_trial(plan, draws, state, trial, variances[trial], _Seeds(*row)) for trial, row in enumerate(words)
    ]

    compensators = np.array([result.compensators for result in results])
    if tracking.pilots and link.compensator.digital:
        # The tracker keeps the pilots at unit power. Plain data interfere, and so launch another.
        modes = link.scene.modes
        scaled = at_unit_launch_power(compensators.reshape(-1, modes, modes), link.transmitter)
        compensators = scaled.reshape(compensators.shape)

    interval_ms = link.drift.update_interval_ms
    resets_per_ms = float(np.mean([result.resets for result in results])) / interval_ms
    pauses_per_ms = float(np.mean([result.pauses for result in results])) / interval_ms
    settling_share = min(pauses_per_ms * link.mesh.settling_ms, 1.0)
    return replace(
        state,
        compensators=compensators,
        tracking_operations=plan.operations_per_interval(_slipping_period_ms(plan)),
        lost=lost_share(link, draws.chips(link), state, compensators),
        resets_per_ms=resets_per_ms,
        paused=settling_share + (1 - settling_share) * plan.pilot_share,
    )


def _slipping_period_ms(plan: TrackingPlan) -> float:
    """Return the time between two updates, on a clock that slips by one update over the interval, or 0.1 % at most.

    A slot often holds a whole number of updates. With this clock, one trial's slots still meet all parts of the cycle.
    """
    return plan.period_ms * (1 + min(plan.period_ms / plan.link.drift.update_interval_ms, 1e-3))


def _track_trial(
    plan: TrackingPlan, draws: Draws, state: LinkState, trial: int, start_variance: float, seeds: _Seeds
) -> LoopResult:
    """Assemble one trial's moving fibre, chip, symbols and tracker, and run their loop for one update interval."""
    link = plan.link
    modes, noise = link.scene.modes, link.receiver.noise
    modulation = link.transmitter.modulation
    start = state.asked[trial]
    schedule = _schedule(plan, state.fibre.nodes, seeds.clock)
    hardware = draws.chips(link).hardware(trial, state.known_chips, state.phases)
    loop = Loop(
        fibre=state.fibre.walker(trial, seeds.motion),
        hardware=hardware._replace(ahead_of_detectors=link.compensation.at_receiver),
        sender=new_sender(modes, plan.symbols, modulation.amplitudes, noise, seeds.symbols),
        field_gains=_field_gains(link, draws, trial),
        pilots=plan.tracking.pilots,
        thresholds=modulation.alphabet.thresholds,
        batch=new_batch(modes, plan.symbols),
        tracker=_new_tracker(plan, start, start_variance, schedule.delay),
    )
    return run_loop(schedule, loop, start)


def _schedule(plan: TrackingPlan, nodes_per_half_slot: int, clock_seed: np.uint64) -> Schedule:
    """Return when the fibre's nodes and the tracker's updates fall. Its times count in periods between updates."""
    drift = plan.link.drift
    period_ms = _slipping_period_ms(plan)
    # Resets are counted to the end of the interval. Otherwise nothing matters after the middle of the last slot.
    half_slots = 2 * drift.steps if plan.link.mesh.range_rad < inf else 2 * drift.steps - 1
    return Schedule(
        slots=drift.steps,
        nodes_per_half_slot=nodes_per_half_slot,
        last_node=half_slots * nodes_per_half_slot,
        stride=drift.half_slot_ms / nodes_per_half_slot / period_ms,
        offset=int(clock_seed) / 2**64,  # The clock starts at random, so that no part of its cycle is favoured.
        delay=plan.delay_ms / period_ms,
        events=ceil(_STEPS_PER_CALL / plan.simulation_steps(plan.symbols)),
    )


def _new_tracker(plan: TrackingPlan, start: Complex, variance: float, delay: float) -> TrackerState:
    """Return a tracker at the compensator `start`, designed for the assumed motion rather than the true one."""
    compensation = plan.link.compensation
    design = plan.design(plan.assumed_drift, _slipping_period_ms(plan))
    return new_state(
        start,
        plan.link.detectors.groups,
        unitary=compensation.optical,
        at_receiver=compensation.at_receiver,
        drifts=design.drifts(start, compensation.at_receiver),
        start_variance=variance,
        fourth_moment=plan.fourth_moment,
        delay=delay,
        memory=averaged_updates(plan.symbols, plan.period_ms / plan.assumed_drift.coherence_time_ms),
    )


def _field_gains(link: Link, draws: Draws, trial: int) -> Real:
    """Return the unknown gains (D, D) on the fields that the tracker reads, or no rows if all are 1."""
    if not link.controller.gain_error_db:
        return np.zeros((0, 0))
    gains = draws.gains(link)
    return np.sqrt(np.outer(gains.detectors[trial], gains.inputs[trial]))
