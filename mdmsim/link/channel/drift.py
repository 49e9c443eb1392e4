"""A fibre that moves. Its motion is the same whatever sets or keeps the compensator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, sqrt

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.channel.motion import STRIDE, Grid, Walker, new_grid, new_walker, walk
from mdmsim.link.stage import Stage, check_generator

_FORGOTTEN = 10.0  # After so many coherence times, L and R each leave under 5e-5 of the power where it was.
_SMOOTHEST = 1e4  # The highest smoothness, in coherence times. The cost of the motion grows with its root.


class Drift(Stage):
    """A fibre that moves, so that its matrix changes with time: H(t) = L(t) H(0) R(t).

    L and R are independent random walks over the unitary matrices within each mode group. With the coherence time
    T and the smoothness τ, a compensator of D coupled modes that is exact at t = 0 leaves the crosstalk
    (D − 1) / D × (2 / T) × [t − τ (1 − exp(−t / τ))], while that is small. The compensator is found anew at the
    start of every update interval, and the BER is the mean over the middles of its slots.

    >>> start = np.tile(np.eye(6), (500, 1, 1))
    >>> moving = Drift(coherence_time_ms=10).evolve(np.random.default_rng(0), start, [0, 5, 10])
    >>> correlations = np.trace(moving, axis1=2, axis2=3).real.mean(axis=0) / 6
    >>> moving.shape, correlations.round(1).tolist()
    ((500, 3, 6, 6), [1.0, 0.6, 0.4])
    """

    __standalone__ = True
    __public__ = ("evolve",)

    coherence_time_ms: float = Field(
        default=inf,
        gt=0,
        allow_inf_nan=True,
        description="The time in which Brownian motion takes the channel's correlation with its start, "
        "tr(H(t) H(0)ᴴ) / D, down to 1/e.",
    )
    update_interval_ms: float = Field(default=1.0, ge=0, le=1e12, description="The time from one setup to the next.")
    steps: int = Field(default=8, ge=1, le=1000, description="The equal slots that the interval is cut into.")
    smoothness_ms: float = Field(
        default=0.0,
        ge=0,
        le=1e12,
        description="The time for which the fibre keeps its velocity (that velocity's correlation time). "
        "0 is Brownian motion.",
    )

    @property
    def moves(self) -> bool:
        return self.update_interval_ms / self.coherence_time_ms > 0

    @property
    def half_slot_ms(self) -> float:
        return self.update_interval_ms / (2 * self.steps)

    @property
    def stride(self) -> float:
        """The longest step of the motion's grid, in coherence times. A very smooth fibre is also slow."""
        return STRIDE * sqrt(max(self.smoothness_ms / self.coherence_time_ms, 1.0))

    def check(self) -> None:
        """Raise ValueError if the motion is too smooth to be simulated in reasonable time."""
        if self.smoothness_ms > _SMOOTHEST * self.coherence_time_ms:
            raise InputError(
                f"smoothness_ms is over {_SMOOTHEST:,.0f} coherence times. Lower it, and raise coherence_time_ms by "
                "the same factor, which keeps the fibre's speed."
            )

    def evolve(
        self, rng: np.random.Generator, channels: Complex, times_ms: Real, groups: Sequence[int] | None = None
    ) -> Complex:
        """Return the channels (B, T, D, D) at T rising `times_ms`, for fibres that are `channels` (B, D, D) at time 0.

        `groups` gives the sizes of the mode groups, within which the fibre moves. By default all modes form one.
        """
        check_generator(rng)
        self.check()
        channels = np.asarray(channels, complex)
        if channels.ndim != 3 or channels.shape[1] != channels.shape[2]:
            raise InputError(f"evolve() takes channels (B, D, D), with the trials first, but got {channels.shape}.")
        waits_ms = np.diff(np.ravel(times_ms), prepend=0.0)
        if not len(waits_ms) or not np.all(np.isfinite(waits_ms) & (waits_ms >= 0)):
            raise InputError("evolve() takes times_ms that start at 0 or later, and never fall.")
        grouping = Haar(groups=tuple(groups) if groups else None)
        grouping.check(channels.shape[1])

        fibre = self.start(rng, channels, grouping.group_slices(channels.shape[1]))
        history = []
        for wait_ms in waits_ms:
            fibre = fibre.after(float(wait_ms))
            history.append(fibre.channels)
        return np.stack(history, axis=1)

    def start(
        self,
        rng: np.random.Generator,
        channels: Complex,
        groups: list[slice],
        watched: bool = False,
        rate_rng: np.random.Generator | None = None,
    ) -> "MovingFibre":
        """Return fibres that are `channels` (B, D, D) now, and move within the `groups`.

        Unless a fibre is `watched` all the time, a long walk is cut short once it has forgotten its start. A smooth
        fibre is already under way, with velocities that come from `rate_rng` if that is given.
        """
        trials = len(channels)
        stream_states = rng.integers(2**64, size=trials, dtype=np.uint64)
        rates = np.zeros((trials, 0))
        if self.smoothness_ms / self.coherence_time_ms > 0:
            generator_entries = 2 * sum((group.stop - group.start) ** 2 for group in groups)
            rates = (rate_rng or rng).standard_normal((trials, generator_entries))
        return MovingFibre(self, groups, watched, channels, None, rates, stream_states)


@dataclass(frozen=True, eq=False)
class MovingFibre:
    """B fibres at one moment, from which an update interval may begin.

    Attributes:
        drift: The law of the motion.
        groups: The sets of modes within which the fibre moves.
        watched: Whether a tracker follows it all the time, so that no walk may be cut short.
        drawn: The channels H(0), (B, D, D).
        sides: L and Rᵀ, (B, 2, D, D), or None until the fibre has moved.
        rates: The velocities of the entries of L's and R's generators, with unit variance. Brownian motion has none.
        stream_states: The state (B,) of each trial's random stream, which decides all the motion that is to come.
    """

    drift: Drift
    groups: list[slice]
    watched: bool
    drawn: Complex
    sides: Complex | None
    rates: Real
    stream_states: NDArray[np.uint64]

    @cached_property
    def channels(self) -> Complex:
        """The channels (B, D, D) at this moment."""
        return _moved(self.drawn, self.sides)

    def after(self, time_ms: float) -> "MovingFibre":
        """Return the fibres as they are so much later."""
        if time_ms / self.drift.coherence_time_ms == 0:
            return self
        sides, rates, stream_states = self._walk(time_ms, stops=1)
        return replace(self, sides=sides[:, 0], rates=rates, stream_states=stream_states)

    @cached_property
    def starts(self) -> Complex:
        """The channels (B, slots, D, D) at the start of each slot of the interval. A still fibre has one slot."""
        first = self.channels[:, None]
        if self._sides_by_half_slot is None:
            return first
        later = _moved(self.drawn[:, None], self._sides_by_half_slot[:, 1::2])
        return np.concatenate([first, later], axis=1)

    @cached_property
    def middles(self) -> Complex:
        """The channels (B, slots, D, D) in the middle of each slot."""
        if self._sides_by_half_slot is None:
            return self.channels[:, None]
        return _moved(self.drawn[:, None], self._sides_by_half_slot[:, ::2])

    def in_middle(self, response: Complex, trial: int, slot: int) -> Complex:
        """Return one trial's response (F, D, D) of time 0 as it is in the middle of a slot."""
        if self._sides_by_half_slot is not None:
            return _moved(response, self._sides_by_half_slot[trial, 2 * slot])
        if self.sides is not None:
            return _moved(response, self.sides[trial])
        return response

    @property
    def nodes(self) -> int:
        """The nodes of the motion's grid in half a slot. So the start and the middle of every slot are nodes."""
        _, nodes = self._grid(self.drift.half_slot_ms)
        return nodes

    def walker(self, trial: int, seed: np.uint64) -> Walker:
        """Return one trial's fibre for a kernel that follows it. `seed` decides its motion between the nodes."""
        grid, _ = self._grid(self.drift.half_slot_ms)
        return new_walker(grid, self.channels[trial], self.rates[trial], self.stream_states[trial], seed)

    @cached_property
    def _sides_by_half_slot(self) -> Complex | None:
        """L and Rᵀ after each half slot, up to the middle of the last slot; None if the fibre stands still."""
        if not self.drift.moves:
            return None
        sides, _, _ = self._walk(self.drift.half_slot_ms, stops=2 * self.drift.steps - 1)
        return sides

    def _grid(self, time_ms: float) -> tuple[Grid, int]:
        """Return the grid on which the fibre covers `time_ms`, and the number of nodes that this takes."""
        smoothness = self.drift.smoothness_ms / self.drift.coherence_time_ms
        coherence_times = time_ms / self.drift.coherence_time_ms
        if not self.watched:
            coherence_times = min(coherence_times, _FORGOTTEN * (1 + smoothness))
        nodes = max(1, ceil(coherence_times / self.drift.stride))
        return new_grid(self.groups, coherence_times / nodes, smoothness), nodes

    def _walk(self, time_ms: float, stops: int) -> tuple[Complex, Real, NDArray[np.uint64]]:
        """Return L and Rᵀ after each of `stops` waits of `time_ms`, and the rates and stream states after the last."""
        grid, nodes = self._grid(time_ms)
        sides = self.sides
        if sides is None:
            trials, modes, _ = self.drawn.shape
            sides = np.broadcast_to(np.eye(modes, dtype=complex), (trials, 2, modes, modes))
        return walk(grid, sides, self.rates, self.stream_states, nodes, stops)


def _moved(matrices: Complex, sides: Complex | None) -> Complex:
    """Return L H R, for the matrices H and the `sides` L and Rᵀ."""
    if sides is None:
        return matrices
    left = sides[..., 0, :, :]
    right = sides[..., 1, :, :].swapaxes(-1, -2)
    return left @ matrices @ right
