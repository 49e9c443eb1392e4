"""Tracking on a simulated link: the closed loop that is set up for each trial."""

from dataclasses import replace
from math import ceil

import numpy as np

from mdmsim.link.channel.drift import Drift
from mdmsim.link.control.tracking.controller import lag, new_controller
from mdmsim.link.control.tracking.design import LoopDesign, operations_of
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.control.tracking.symbols import new_decisions, new_sender
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.lock import lost_share
from mdmsim.link.pipeline.tracking.loop import Schedule, run_loop

# Work is counted in steps of the innermost loops, which take about a nanosecond each.
_CALL = 5e7  # in one kernel call, so that Ctrl-C is seen soon


def track(tracking: Tracking, link: Link, draws: Draws, state: LinkState) -> LinkState:
    fibre, drift, modes, noise = state.fibre, link.drift, link.scene.modes, link.receiver.noise
    compensation, mesh, groups = link.compensation, link.mesh, link.detectors.groups
    symbols = tracking.symbols_per_update(drift, mesh.settling_ms)
    sizes = np.array([group.stop - group.start for group in groups])
    period = symbols / tracking.symbols_per_ms
    # A slot often holds a whole number of updates. The clock slips by one update over the interval (0.1 % at
    # most), so that a single trial's slots meet every part of the update cycle.
    period *= 1 + min(period / drift.update_interval_ms, 1e-3)
    stride, delay = drift.half_slot_ms / fibre.nodes / period, (tracking.delay_ms + mesh.settling_ms) / period
    assumed = tracking.assumed(drift)
    design = loop_design(link, assumed, symbols, period)
    memory, events = tracking.averaged_updates(symbols, assumed), ceil(_CALL / work(modes, symbols))
    amplitudes, thresholds = link.transmitter.modulation.alphabet[:2]
    chips = draws.chips(link)
    seeds, made = draws.block.rng("tracking").integers(2**64, size=(len(state.asked), 3), dtype=np.uint64), []
    for trial, start in enumerate(state.asked):
        # The clock starts at random, so that no part of its cycle is favoured.
        schedule = Schedule(drift.steps, fibre.nodes, stride, int(seeds[trial, 2]) / 2**64, delay, memory, events)
        controller = new_controller(
            start,
            groups,
            unitary=compensation.optical,
            at_receiver=compensation.at_receiver,
            drifts=design.drifts(start, compensation.at_receiver),
            variance=link.training_noise.sigma**2 / link.scene.length + mesh.error_variance,
            amplitudes=amplitudes,
            delay=delay,
        )
        sender = new_sender(modes, symbols, amplitudes, noise.sigma, noise.shot, seeds[trial, 1])
        decisions = new_decisions(modes, symbols, amplitudes, thresholds)
        made.append(
            run_loop(
                schedule,
                start,
                fibre.walker(trial, seeds[trial, 0]),
                sender,
                chips.hardware(trial, state.known_chips, state.phases),
                decisions,
                controller,
            )
        )
    each = operations_of(
        sizes,
        symbols,
        amplitudes,
        compensation.optical,
        compensation.at_receiver,
        lag(delay) > 0,
        design.smoothness > 0,
    )
    operations = each * drift.update_interval_ms / period
    compensators = np.array(made)
    lost = lost_share(link, chips, fibre.middles, compensators)
    return replace(state, fibre=fibre, compensators=compensators, tracking_operations=operations, lost=lost)


def loop_design(link: Link, drift: Drift, symbols: int, period_ms: float) -> LoopDesign:
    amplitudes = link.transmitter.modulation.amplitudes
    return LoopDesign.of(link.mode_groups, link.receiver.noise, amplitudes, drift, symbols, period_ms)


def work(modes: int, symbols: int) -> float:
    """Of one update."""
    return float((modes + 2) ** 2 * (modes + symbols))
