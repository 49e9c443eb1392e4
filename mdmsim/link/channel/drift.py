"""A channel that changes between trainings: Brownian motion over the unitary matrices."""

from math import ceil, inf, sqrt

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex
from mdmsim.cost import RATE, Cost
from mdmsim.kernels.linalg.unitary import rotate
from mdmsim.kernels.normals import normals
from mdmsim.link.block import Block
from mdmsim.link.stage import Stage

_STRIDE = 0.02  # the longest single step, which keeps the mean within 0.1 % of its law
_FORGOTTEN = 5.0  # a longer walk leaves under 5e-5 of the power where it was, so it is cut here


def random_walk(rng: np.random.Generator, matrices: Complex, length: float) -> Complex:
    """R H for H (B, D, any) and a random unitary R whose mean is exp(−length) I."""
    count, size, _ = matrices.shape
    length = min(length, _FORGOTTEN)
    steps = ceil(length / _STRIDE)
    for _ in range(steps):
        stride = length / steps
        variance = 2 * stride * (1 + stride / 2) / size  # the bracket makes up for `rotate`'s second-order error
        generators = normals(rng, count, size * size, deviation=sqrt(variance))
        matrices = rotate(generators, matrices)
    return matrices


class Drift(Stage):
    """The correlation tr(H(t) H(0)ᴴ) / D falls as exp(−t / `coherence_time_ms`).

    Training happens at t = 0 and is renewed after `update_interval_ms`. The interval is cut into `steps`
    equal slots, and the BER is the mean of its values in their middles.
    """

    coherence_time_ms: float = Field(default=inf, gt=0, allow_inf_nan=True)
    update_interval_ms: float = Field(default=1.0, ge=0, le=1e12)
    steps: int = Field(default=8, ge=1, le=1000)

    @property
    def moves(self) -> bool:
        return self.update_interval_ms / self.coherence_time_ms > 0

    def slots(self, block: Block, channels: Complex, groups: list[slice]) -> tuple[Complex, Complex]:
        """The channels (B, slots, D, D) at the start and in the middle of each slot. Modes drift within their
        groups. A still fibre has one slot."""
        if not self.moves:
            return channels[:, None], channels[:, None]
        half_slot, path = self.update_interval_ms / self.coherence_time_ms / (2 * self.steps), [channels]
        rng = block.rng("drift")
        for _ in range(2 * self.steps - 1):
            moved = [random_walk(rng, path[-1][:, group], half_slot) for group in groups]
            path.append(np.concatenate(moved, axis=1))
        return np.stack(path[::2], axis=1), np.stack(path[1::2], axis=1)

    def cost(self, modes: int) -> Cost:
        steps = 2 * self.steps * self.moves
        return Cost(0.0, steps * (3e-6 + 60 * modes**3 / RATE), 6 * steps * modes**2)
