"""A fibre that moves. Its motion is the same whatever sets or keeps the compensator."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, sqrt
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.link.block import Block
from mdmsim.link.channel.motion import STRIDE, Grid, Walker, new_grid, new_walker, walk
from mdmsim.link.stage import LinkStage
from mdmsim.notes import Note, info

if TYPE_CHECKING:
    from mdmsim.link.assembly import Link

_FORGOTTEN = 10.0  # coherence times, after which each side leaves under 5e-5 of the power where it was
_SMOOTHEST = 1e4  # coherence times; the grid's cost grows with the root of this


class Drift(LinkStage):
    """A fibre that moves, so that its matrix changes with time: H(t) = L(t) H(0) R(t).

    L and R are independent random walks over the unitary matrices within each mode group. With the coherence time
    T and the smoothness τ, a compensator of D coupled modes that is exact at t = 0 leaves the crosstalk
    (D − 1) / D × (2 / T) × [t − τ (1 − exp(−t / τ))], while that is small. The compensator is found anew at the
    start of every update interval, and the BER is the mean over the middles of its slots.
    """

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

    def start(self, block: Block, channels: Complex, groups: list[slice], watched: bool) -> "MovingFibre":
        """Unless the fibre is `watched` all the time, a walk is cut short once it has forgotten its start."""
        if self.coherence_time_ms == inf:
            counters = np.zeros(block.trials, np.uint64)
        else:
            counters = block.rng("drift").integers(2**64, size=block.trials, dtype=np.uint64)
        rates = np.zeros((block.trials, 0))
        if self.smoothness_ms / self.coherence_time_ms:  # it is already under way
            entries = 2 * sum((group.stop - group.start) ** 2 for group in groups)
            rates = block.rng("drift_rate").standard_normal((block.trials, entries))
        return MovingFibre(self, groups, watched, channels, None, rates, counters)

    def check(self, link: "Link") -> None:
        if self.smoothness_ms > _SMOOTHEST * self.coherence_time_ms:
            raise ValueError(
                f"smoothness_ms is over {_SMOOTHEST:,.0f} coherence times; lower it, and raise coherence_time_ms by "
                "the same factor, which keeps the fibre's speed"
            )

    def notes(self, link: "Link") -> list[Note]:
        if self.coherence_time_ms < inf or (link.tracked and not self.smoothness_ms) or self == Drift():
            return []
        idle = "smoothness_ms" if self.smoothness_ms else "the update interval"
        text = f"the fibre stands still, so {idle} changes nothing; add drift.coherence_time_ms"
        return [info("idle_interval", text)]

    def memory(self, link: "Link") -> float:
        return self.moves * 16 * self.steps * link.scene.modes**2


@dataclass(frozen=True, eq=False)
class MovingFibre:
    """A block's fibres at one moment, from which an update interval may begin."""

    drift: Drift
    groups: list[slice]
    watched: bool
    drawn: Complex  # H(0), (B, D, D)
    sides: Complex | None  # L and Rᵀ, (B, 2, D, D); None until it has moved
    rates: Real  # (B, entries): of the generators of L and R, with unit variance; none for Brownian motion
    counters: NDArray[np.uint64]  # (B,): each trial's stream, which decides all the motion that is to come

    @cached_property
    def channels(self) -> Complex:
        """(B, D, D)."""
        return _between(self.sides, self.drawn)

    def after(self, time_ms: float) -> "MovingFibre":
        if not time_ms / self.drift.coherence_time_ms:
            return self
        path, rates, counters = self._walk(time_ms, 1)
        return replace(self, sides=path[:, 0], rates=rates, counters=counters)

    @cached_property
    def starts(self) -> Complex:
        """The channels (B, slots, D, D) at the start of each slot of the interval. A still fibre has one slot."""
        if self._half_slots is None:
            return self.channels[:, None]
        return np.concatenate([self.channels[:, None], _between(self._half_slots[:, 1::2], self.drawn[:, None])], 1)

    @cached_property
    def middles(self) -> Complex:
        """The same in the middle of each slot."""
        return self.channels[:, None] if self._half_slots is None else self.in_middles(self.drawn[:, None])[:, :, 0]

    def in_middles(self, responses: Complex) -> Complex:
        """The drawn fibre's responses (B, F, D, D) as they are in the middle of each slot, (B, slots, F, D, D)."""
        if self._half_slots is not None:
            return _between(self._half_slots[:, ::2, None], responses[:, None])
        return _between(None if self.sides is None else self.sides[:, None], responses)[:, None]

    @property
    def nodes(self) -> int:
        """In half a slot, so that every slot's start and middle is one."""
        return self._grid(self.drift.half_slot_ms)[1]

    def walker(self, trial: int, seed: np.uint64) -> Walker:
        """One trial's fibre all through the interval. `seed` decides its motion between the nodes."""
        grid = self._grid(self.drift.half_slot_ms)[0]
        return new_walker(grid, self.channels[trial], self.rates[trial], self.counters[trial], seed)

    @cached_property
    def _half_slots(self) -> Complex | None:
        return self._walk(self.drift.half_slot_ms, 2 * self.drift.steps - 1)[0] if self.drift.moves else None

    def _grid(self, time_ms: float) -> tuple[Grid, int]:
        smoothness = self.drift.smoothness_ms / self.drift.coherence_time_ms
        length = min(time_ms / self.drift.coherence_time_ms, inf if self.watched else _FORGOTTEN * (1 + smoothness))
        nodes = max(1, ceil(length / self.drift.stride))
        return new_grid(self.groups, length / nodes, smoothness), nodes

    def _walk(self, time_ms: float, stops: int) -> tuple[Complex, Real, NDArray[np.uint64]]:
        (grid, nodes), (trials, modes, _) = self._grid(time_ms), self.drawn.shape
        sides = np.broadcast_to(np.eye(modes, dtype=complex), (trials, 2, modes, modes))
        return walk(grid, sides if self.sides is None else self.sides, self.rates, self.counters, nodes, stops)


def _between(sides: Complex | None, matrices: Complex) -> Complex:
    return matrices if sides is None else sides[..., 0, :, :] @ matrices @ sides[..., 1, :, :].swapaxes(-1, -2)
