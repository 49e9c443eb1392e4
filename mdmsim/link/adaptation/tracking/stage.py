"""Tracking as an adaptation: its parameters, its limits, and the loop that it sets up for each trial."""

from dataclasses import replace
from math import ceil, sqrt
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.kernels.jit.lanes import LANES
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.tracking.controller import lag, new_controller
from mdmsim.link.adaptation.tracking.design import LoopDesign, operations_of
from mdmsim.link.adaptation.tracking.lock import lost_share, weakness
from mdmsim.link.adaptation.tracking.loop import Schedule, run_loop
from mdmsim.link.adaptation.tracking.symbols import new_decisions, new_sender
from mdmsim.link.assembly import Link
from mdmsim.link.channel.drift import Drift
from mdmsim.link.scene import Draws
from mdmsim.notes import Note, doubt

_FEWEST_UPDATES = 4
_MOST_SYMBOLS = 16_384
_LARGEST_QUEUE = 2**28  # bytes, of the compensators that wait out the delay
# Work is counted in steps of the innermost loops, which take about a nanosecond each.
_LONGEST_TRIAL = 2e13
_CALL = 5e7  # in one kernel call, so that Ctrl-C is seen soon


class Tracking(Adaptation):
    """Set the compensator once, then keep correcting it from the data that the receiver decides.

    Each data symbol carries an agreed phase from {1, i, −1, −i}, so the readings show both quadratures of the
    crosstalk.
    """

    columns: ClassVar[dict[str, str]] = {"symbols": "tracking_symbols"}
    continuous = True

    symbols_per_ms: float = Field(
        gt=0, le=1e12, description="The data symbols that the tracker looks at, each on all modes."
    )
    symbols: int | None = Field(
        default=None,
        ge=1,
        le=_MOST_SYMBOLS,
        description="Tracked symbols in one update. More cost fewer operations and more crosstalk. By default as many "
        "as add at most 0.01 dB, from 8 to 256, but at least those that pass while the mesh settles.",
    )
    delay_ms: float = Field(
        default=0.0,
        ge=0,
        le=1e12,
        description="From an update's last symbol until the mesh starts to settle; for a precoder, the feedback path.",
    )
    assumed_coherence_time_ms: float | None = Field(
        default=None,
        ge=1e-12,
        le=1e12,
        description="The coherence time that the tracker is designed for; by default the fibre's own.",
    )
    assumed_smoothness_ms: float | None = Field(
        default=None,
        ge=0,
        le=1e12,
        description="The smoothness that it is designed for; by default the fibre's own. At 0 it keeps no rates.",
    )

    @property
    def needs_phases(self) -> bool:
        return True

    def assumed(self, drift: Drift) -> Drift:
        """The motion that the tracker is designed for."""
        told = {"coherence_time_ms": self.assumed_coherence_time_ms, "smoothness_ms": self.assumed_smoothness_ms}
        return drift.model_copy(update={key: value for key, value in told.items() if value is not None})

    def symbols_per_update(self, drift: Drift, settling_ms: float = 0.0) -> int:
        """`symbols`, or else those for which waiting costs at most 0.01 dB, but at least those that pass while the
        mesh settles."""
        if self.symbols is not None:
            return self.symbols
        assumed = self.assumed(drift)
        period = assumed.coherence_time_ms / 10_000
        period = min(sqrt(period * max(period, assumed.smoothness_ms / 4)), drift.update_interval_ms / 64)
        return LANES * max(
            1, round(min(self.symbols_per_ms * period, 256) / LANES), ceil(self._during(settling_ms) / LANES)
        )

    def _during(self, time_ms: float) -> int:
        return ceil(self.symbols_per_ms * time_ms * (1 - 1e-12))

    def check(self, link: Link) -> None:
        compensation, drift, modes = link.compensator.compensation, link.drift, link.scene.modes
        settling_ms, interval = link.compensator.mesh.settling_ms, drift.update_interval_ms
        symbols, delay_ms = self.symbols_per_update(drift, settling_ms), self.delay_ms + settling_ms
        if not compensation.trackable:
            raise ValueError(
                f"turns W directly, so it cannot serve {compensation.kind or 'a precoder of your own'}; use "
                "digital_precoder, optical_precoder or optical_equalizer"
            )
        link.transmitter.lasers.require("it takes data for fields of known phase", coherence=1)
        if (fewest := self._during(settling_ms)) > min(symbols, _MOST_SYMBOLS):
            mend = f"raise symbols to {fewest}, or " * (fewest <= _MOST_SYMBOLS)
            raise ValueError(f"it would update the mesh faster than that settles; {mend}lower symbols_per_ms")
        if self.symbols_per_ms * interval < _FEWEST_UPDATES * symbols:
            raise ValueError(
                f"an update_interval_ms of {interval:g} holds fewer than {_FEWEST_UPDATES} updates of {symbols} "
                "symbols; lengthen it in drift, raise symbols_per_ms or lower symbols"
            )
        if delay_ms >= interval:
            raise ValueError(
                f"with a delay of {delay_ms:g} ms no correction arrives within the update_interval_ms of "
                f"{interval:g}; shorten the delay, or lengthen the interval in drift"
            )
        waiting = delay_ms * self.symbols_per_ms / symbols
        if waiting * 32 * modes * (modes + LANES) > _LARGEST_QUEUE:
            raise ValueError(f"{waiting:.3g} updates would wait out delay_ms, too many to hold; raise symbols")
        updates, nodes = self.symbols_per_ms * interval / symbols, interval / drift.coherence_time_ms / drift.stride
        if updates * _work(modes, symbols) + nodes * _work(modes, 0) > _LONGEST_TRIAL:
            raise ValueError(
                "one trial would take hours; shorten update_interval_ms in drift (ten coherence times show the "
                "steady state), or lower symbols_per_ms"
            )

    def notes(self, link: Link) -> list[Note]:
        drift, settling_ms = link.drift, link.compensator.mesh.settling_ms
        symbols = self.symbols_per_update(drift, settling_ms)
        period = symbols / self.symbols_per_ms
        assumed, true = (LoopDesign.of(link, own, symbols, period) for own in (self.assumed(drift), drift))
        why = weakness(link, assumed, true, (self.delay_ms + settling_ms) / period, drift.update_interval_ms / period)
        mend = "raise symbols_per_ms" + ", shorten delay_ms" * bool(self.delay_ms)
        mend += ", assume the fibre's own motion" * (assumed != true)
        text = f"the tracker may lose its lock in trials too rare to be met, since {why}: {mend}, or run many trials"
        return [doubt("lock_at_risk", text)] if why else []

    def memory(self, link: Link) -> float:
        return 8 * link.slots * link.scene.modes**2

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        fibre, drift, modes, noise = control.fibre, link.drift, link.scene.modes, link.receiver.noise
        compensation, mesh, groups = link.compensator.compensation, link.compensator.mesh, link.detectors.groups
        symbols = self.symbols_per_update(drift, mesh.settling_ms)
        sizes = np.array([group.stop - group.start for group in groups])
        period = symbols / self.symbols_per_ms
        # A slot often holds a whole number of updates. The clock slips by one update over the interval (0.1 % at
        # most), so that a single trial's slots meet every part of the update cycle.
        period *= 1 + min(period / drift.update_interval_ms, 1e-3)
        stride, delay = drift.half_slot_ms / fibre.nodes / period, (self.delay_ms + mesh.settling_ms) / period
        assumed = self.assumed(drift)
        design = LoopDesign.of(link, assumed, symbols, period)
        memory, events = self._averaged(symbols, assumed), ceil(_CALL / _work(modes, symbols))
        amplitudes, thresholds = link.transmitter.modulation.alphabet[:2]
        chips = mesh.chips(draws.block, groups)
        seeds, made = draws.block.rng("tracking").integers(2**64, size=(len(control.asked), 3), dtype=np.uint64), []
        for trial, start in enumerate(control.asked):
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
                    chips.hardware(trial),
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
        operations = control.operations + each * drift.update_interval_ms / period
        compensators = np.array(made)
        lost = lost_share(link, draws.block, fibre.middles, compensators)
        return replace(control, fibre=fibre, compensators=compensators, operations=operations, lost=lost)

    def _averaged(self, symbols: int, drift: Drift) -> int:
        """The updates in the receiver's running means: with loss, a detector's gain changes as the fibre moves."""
        return ceil(min(max(self.symbols_per_ms * drift.coherence_time_ms / 100, 256), 4096) / symbols)


def _work(modes: int, symbols: int) -> float:
    """Of one update."""
    return float((modes + 2) ** 2 * (modes + symbols))
