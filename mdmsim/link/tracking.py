"""Following a drifting fibre on decided data, with no more training. docs/tracking.md gives the method."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.lanes import LANES
from mdmsim.kernels.linalg.unitary import adjoint, polar
from mdmsim.kernels.tracking import Schedule, lag, run_loop
from mdmsim.kernels.tracking_control import new_tracker
from mdmsim.kernels.tracking_fibre import STRIDE, new_fibre
from mdmsim.kernels.tracking_symbols import new_receiver, new_sender
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.mesh import Chips, Mesh
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.modulation import Modulation

_FEWEST_UPDATES = 4
_LONGEST_TRIAL = 3600.0  # seconds
_LARGEST_QUEUE = 2**28  # bytes, of the compensators that wait out the delay
_CALL = 0.05  # seconds in one kernel call, so that Ctrl-C is seen soon


@dataclass(frozen=True)
class Tracked:
    """The true channel and the compensator in use (B, steps, D, D) in the middle of each slot, and the real
    operations that one channel's tracker needs."""

    channels: Complex
    compensators: Complex
    operations_per_second: float


class Tracking(Stage):
    """Train once, then correct the compensator after every `symbols` of the `symbols_per_ms` that are tracked.

    Each data symbol carries an agreed phase from {1, i, −1, −i}, so the readings show both quadratures of the
    crosstalk. A correction takes effect `delay_ms` after its last symbol: for a precoder that is the feedback
    path, and for the equalizer only the time to compute it and set the mesh.
    """

    columns: ClassVar[dict[str, str]] = {"symbols": "tracking_symbols"}
    reserves_columns = False

    symbols_per_ms: float = Field(gt=0, le=1e12)
    symbols: int | None = Field(default=None, ge=1, le=16_384)
    delay_ms: float = Field(default=0.0, ge=0, le=1e12)

    def symbols_per_update(self, drift: Drift) -> int:
        """`symbols`, or else about those of 1e-4 coherence times, for which waiting costs 0.01 dB."""
        if self.symbols is not None:
            return self.symbols
        period = min(drift.coherence_time_ms / 10_000, drift.update_interval_ms / 64)
        return LANES * max(1, round(min(self.symbols_per_ms * period, 256) / LANES))

    def check(self, *, at_receiver: bool, modes: int, drift: Drift, mesh: Mesh) -> None:
        """Raise ValueError for what cannot be served."""
        symbols, interval = self.symbols_per_update(drift), drift.update_interval_ms
        if self.symbols_per_ms * interval < _FEWEST_UPDATES * symbols:
            raise ValueError(
                f"an update_interval_ms of {interval:g} holds fewer than {_FEWEST_UPDATES} updates of {symbols} "
                "symbols; lengthen it in drift, raise symbols_per_ms or lower symbols"
            )
        if self.delay_ms >= interval:
            raise ValueError(
                f"with a delay_ms of {self.delay_ms:g} no correction arrives within the update_interval_ms of "
                f"{interval:g}; shorten the delay, or lengthen the interval in drift"
            )
        waiting = self.delay_ms * self.symbols_per_ms / symbols
        if waiting * 32 * modes * (modes + LANES) > _LARGEST_QUEUE:
            raise ValueError(f"{waiting:.3g} updates would wait out delay_ms, too many to hold; raise symbols")
        seconds = self.seconds(at_receiver=at_receiver, modes=modes, drift=drift, mesh=mesh)
        if seconds > _LONGEST_TRIAL:
            raise ValueError(
                f"one trial would take about {seconds / 3600:.2g} hours; shorten update_interval_ms in drift "
                "(ten coherence times show the steady state), or lower symbols_per_ms"
            )

    def seconds(self, *, at_receiver: bool, modes: int, drift: Drift, mesh: Mesh | None = None) -> float:
        """A rough forecast for one trial."""
        symbols = self.symbols_per_update(drift)
        updates = self.symbols_per_ms * drift.update_interval_ms / symbols + self._memory(symbols, drift)
        nodes = drift.update_interval_ms / drift.coherence_time_ms / STRIDE + 2 * drift.steps
        node, update = _event_seconds(modes, symbols, at_receiver, mesh or Mesh())
        return 5e-4 + nodes * node + updates * update

    def follow(
        self,
        rng: np.random.Generator,
        channels: Complex,
        estimates: Complex,
        *,
        unitary: bool,
        at_receiver: bool,
        groups: list[slice],
        drift_groups: list[slice],
        drift: Drift,
        modulation: Modulation,
        noise: Noise,
        chips: Chips,
        start_variance: float,
    ) -> Tracked:
        """Track `channels` (B, D, D) through the update interval, from `estimates` that are block-diagonal over
        `groups` and leave a crosstalk of roughly `start_variance`. The fibre moves within `drift_groups`."""
        (count, modes, _), mesh = channels.shape, chips.mesh
        symbols, sizes = self.symbols_per_update(drift), np.array([g.stop - g.start for g in groups])
        period, half_slot = symbols / self.symbols_per_ms, drift.update_interval_ms / (2 * drift.steps)
        # A slot often holds a whole number of updates. The clock slips by one update over the interval (0.1 % at
        # most), so that a single trial's slots meet every part of the update cycle.
        period *= 1 + min(period / drift.update_interval_ms, 1e-3)
        nodes = max(1, ceil(half_slot / drift.coherence_time_ms / STRIDE))
        stride, delay, memory = half_slot / nodes, self.delay_ms / period, self._memory(symbols, drift)
        events = ceil(_CALL / _event_seconds(modes, symbols, at_receiver, mesh)[1])
        amplitudes, thresholds = modulation.alphabet[:2]

        seeds = rng.integers(2**64, size=(count, 4), dtype=np.uint64)
        moved, made = np.empty((2, count, drift.steps, modes, modes), complex)
        for trial, start in enumerate(_compensators(estimates, groups, unitary)):
            own = np.random.default_rng(seeds[trial, 3])
            # The clock starts at random, so that no part of its cycle is favoured.
            schedule = Schedule(drift.steps, nodes, stride / period, own.random(), delay, memory, events)
            outputs = start if at_receiver else np.eye(modes, dtype=complex)
            tracker = new_tracker(
                start,
                groups,
                unitary=unitary,
                at_receiver=at_receiver,
                drifts=period / drift.coherence_time_ms * _mixing(outputs, drift_groups),
                variance=start_variance / max(modes - 1, 1) + mesh.error_variance,
                amplitudes=amplitudes,
                lag=lag(delay),
            )
            moved[trial], made[trial] = run_loop(
                schedule,
                start,
                new_fibre(channels[trial], drift_groups, stride / drift.coherence_time_ms, seeds[trial, :2]),
                new_sender(modes, symbols, amplitudes, noise.sigma, noise.shot, seeds[trial, 2]),
                chips.hardware(trial),
                new_receiver(modes, symbols, amplitudes, thresholds),
                tracker,
            )
        operations = _operations(sizes, symbols, amplitudes, unitary, at_receiver, lag(delay) > 0)
        return Tracked(moved, made, 1000 * operations / period)

    def _memory(self, symbols: int, drift: Drift) -> int:
        """The updates in the receiver's running means: with loss, a detector's gain changes as the fibre moves."""
        return ceil(min(max(self.symbols_per_ms * drift.coherence_time_ms / 100, 256), 4096) / symbols)


def _compensators(estimates: Complex, groups: list[slice], unitary: bool) -> Complex:
    """The first W (B, D, D). A group whose estimate is zero or not finite stays dark."""
    starts: Complex = np.zeros(estimates.shape, complex)
    for group in groups:
        peaks = np.abs(estimates[:, group, group]).max(axis=(1, 2))
        usable = (peaks > 1e-100) & (peaks < 1e100)
        blocks = estimates[usable, group, group]
        starts[usable, group, group] = adjoint(polar(blocks)) if unitary else np.linalg.pinv(blocks)
    norms = np.linalg.norm(starts, axis=(1, 2), keepdims=True)
    return starts if unitary else starts * (sqrt(starts.shape[1]) / np.where(norms > 0, norms, 1.0))


def _mixing(outputs: Complex, drift_groups: list[slice]) -> Real:
    """The variance (D, D) that each entry of the end-to-end matrix gains in a coherence time, when `outputs`
    stands between the fibre and the detectors."""
    shares = np.stack([np.sum(abs(outputs[:, group]) ** 2, axis=1) for group in drift_groups], axis=1)
    return (shares * [2 / (group.stop - group.start) for group in drift_groups]) @ shares.T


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


def _event_seconds(modes: int, symbols: int, at_receiver: bool, mesh: Mesh) -> tuple[float, float]:
    """Rough times of a node of the fibre and of an update, fitted on one core of an AMD EPYC."""
    sweep = 1e-7 + 1e-9 * modes**2 * (4 + modes / 6)
    update = (4 if at_receiver else 3.5) * sweep + 1e-9 * symbols * modes * (2 + modes / 5)
    if not mesh.ideal:
        update += 1e-9 * modes**2 * (20 + 2 * modes + (40 if mesh.phase_bits else 0))
    return sweep, update
