"""Tracking as an adaptation: its parameters, its limits, and the loop that it sets up for each trial."""

from dataclasses import replace
from math import ceil
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.lanes import LANES
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.tracking.controller import new_controller
from mdmsim.link.adaptation.tracking.kalman import Drifts
from mdmsim.link.adaptation.tracking.loop import Schedule, lag, run_loop
from mdmsim.link.adaptation.tracking.symbols import new_decisions, new_sender
from mdmsim.link.assembly import Link
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.motion import STRIDE
from mdmsim.link.scene import Draws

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
        description="Tracked symbols in one update; by default those of about 1e-4 coherence times, from 8 to 256.",
    )
    delay_ms: float = Field(
        default=0.0,
        ge=0,
        le=1e12,
        description="From an update's last symbol until the mesh starts to settle; for a precoder, the feedback path.",
    )

    @property
    def needs_phases(self) -> bool:
        return True

    def symbols_per_update(self, drift: Drift, settling_ms: float = 0.0) -> int:
        """`symbols`, or else about those of 1e-4 coherence times, for which waiting costs 0.01 dB, but at least
        those that pass while the mesh settles."""
        if self.symbols is not None:
            return self.symbols
        period = min(drift.coherence_time_ms / 10_000, drift.update_interval_ms / 64)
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
        updates, nodes = self.symbols_per_ms * interval / symbols, interval / drift.coherence_time_ms / STRIDE
        if updates * _work(modes, symbols) + nodes * _work(modes, 0) > _LONGEST_TRIAL:
            raise ValueError(
                "one trial would take hours; shorten update_interval_ms in drift (ten coherence times show the "
                "steady state), or lower symbols_per_ms"
            )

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
        memory, events = self._averaged(symbols, drift), ceil(_CALL / _work(modes, symbols))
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
                drifts=_drifts(start, compensation.at_receiver, fibre.groups, period / drift.coherence_time_ms),
                variance=link.training_noise.sigma**2 / link.scene.length + mesh.error_variance,
                amplitudes=amplitudes,
                lag=lag(delay),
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
        each = _operations(sizes, symbols, amplitudes, compensation.optical, compensation.at_receiver, lag(delay) > 0)
        operations = control.operations + each * drift.update_interval_ms / period
        return replace(control, compensators=np.array(made), operations=operations)

    def _averaged(self, symbols: int, drift: Drift) -> int:
        """The updates in the receiver's running means: with loss, a detector's gain changes as the fibre moves."""
        return ceil(min(max(self.symbols_per_ms * drift.coherence_time_ms / 100, 256), 4096) / symbols)


def _work(modes: int, symbols: int) -> float:
    """Of one update."""
    return float((modes + 2) ** 2 * (modes + symbols))


def _drifts(compensator: Complex, at_receiver: bool, groups: list[slice], time: float) -> Drifts:
    """What the crosstalk E gains in so many coherence times.

    The fibre's free end adds its generator G to E as it is. At the other end the compensator turns it into
    outer G inner, which is anti-Hermitian only if the compensator is unitary.
    """
    identity, inverse = np.eye(len(compensator)), np.linalg.pinv(compensator)
    turning, stretching = np.zeros((2, *identity.shape))
    for outer, inner in ((identity, identity), (compensator, inverse) if at_receiver else (inverse, compensator)):
        for group in groups:
            variance = time / (group.stop - group.start)
            entries = variance * np.outer(np.sum(abs(outer[:, group]) ** 2, 1), np.sum(abs(inner[group]) ** 2, 0))
            shares = np.sum(outer[:, group] * inner[group].T, axis=1)
            mirrored = variance * np.outer(shares, shares).real  # −⟨E_lk E_kl⟩
            turning += (entries + entries.T) / 4 + mirrored / 2
            stretching += (entries + entries.T) / 4 - mirrored / 2
    return Drifts(turning, max(float(stretching.mean()), 0.0))


def _operations(sizes: Real, symbols: int, amplitudes: Real, unitary: bool, at_receiver: bool, delayed: bool) -> float:
    """The tracker's real operations in one update. A phase only picks a sign and a part, and a dark symbol
    drops out of every product, so neither is counted."""
    modes, pairs, lit = sizes.sum(), sizes * (sizes - 1) // 2, np.mean(amplitudes > 0)
    parts = 1 if unitary else 2
    # Detector: a sum and the comparisons; if lit, a sum, the residual (2) and its power (3). Pair: a difference,
    # a product with w from a table of the levels, its sum, and the sum of w².
    symbol = modes * (1 + np.log2(len(amplitudes)) + 6 * lit) + parts * pairs.sum() * 4 * lit**2
    # Pair: two filters (30), slope and noise (3), the angle (9) and two rows of W (20 a column).
    update = modes * (9 + len(amplitudes)) + np.sum(pairs * (42 + 20 * sizes)) + delayed * parts * 4 * pairs.sum()
    if at_receiver:
        update += 58 * pairs.sum() + 20 * modes
    if not unitary:
        update += np.sum(pairs * (33 + 16 * sizes)) + 22 * modes + 8 * np.sum(sizes**2)
    return float(symbols * symbol + update)
