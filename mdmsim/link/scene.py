"""What is drawn at random, and is the same for all the points that are compared."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.adaptation.retrieval import Family
from mdmsim.link.block import Block
from mdmsim.link.channel.matrices import Channel, Haar
from mdmsim.link.transmitter.training import Gaussian, Training

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Scene:
    """All the points of a scene see the same channels, training and noise."""

    seed: int = 0
    modes: int = 6
    channel: Channel = field(default_factory=Haar)
    training: Training = field(default_factory=Gaussian)

    @property
    def length(self) -> int:
        return self.training.length_for(self.modes)

    @property
    def block_trials(self) -> int:
        """Trials in a block. Each block has its own random streams, so changing this rule changes results."""
        trials = 256
        while trials > 1 and (trials * self.modes**3 > 20_000 or trials * self.length * self.modes > 2**20):
            trials //= 2
        return trials

    def block(self, index: int, trials: int) -> Block:
        """The first `trials` trials of block number `index`."""
        return Block(self.seed, self.modes, index, index * self.block_trials, trials)


class Draws:
    """One block of a scene: its random draws, and other work that the scene's points have in common.

    Whoever runs several points sets `family` to that of the point in hand. Nobody may write to a shared array.
    """

    def __init__(self, scene: Scene, block: Block) -> None:
        self.scene, self.block = scene, block
        self.family: Family | None = None
        self._done = defaultdict[object, deque[tuple[tuple[Any, ...], Any]]](deque)

    @cached_property
    def channels(self) -> Complex:
        """(B, D, D), before the fibre has moved."""
        return self.scene.channel.for_block(self.block)

    @cached_property
    def inputs(self) -> Complex:
        """The training symbols (B, N, D)."""
        return self.scene.training.for_block(self.block)

    @cached_property
    def lossless(self) -> bool:
        """Whether the scene's channels have no mode-dependent loss."""
        return self.scene.channel.is_lossless(self.scene.modes)

    def responses(self, frequencies_ghz: tuple[float, ...]) -> Complex:
        """The channels (B, F, D, D) at these offsets from the carrier."""
        return self.channels[:, None] @ self.scene.channel.dispersion(self.block, frequencies_ghz)

    def once(self, function: Callable[..., _Result], *arguments: Any, keep: int = 4) -> _Result:
        """`function(*arguments)`, unless one of its last `keep` calls had equal values and the very same arrays.

        So a stage that makes an array of its own can cost the points their sharing, but never their correctness.
        """
        done = self._done[function]
        for earlier, result in done:
            if all(map(_same, earlier, arguments)):
                return result
        if len(done) >= keep:
            done.popleft()
        done.append((arguments, result := function(*arguments)))
        return result


def _same(one: Any, other: Any) -> bool:
    return one is other or (not isinstance(one, np.ndarray) and one == other)
