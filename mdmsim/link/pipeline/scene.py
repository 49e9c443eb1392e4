"""The settings that decide the random draws, so that points which share them can be compared trial by trial."""

from dataclasses import dataclass, field

from mdmsim.link.channel.matrices import Channel, Haar
from mdmsim.link.pipeline.block import Block
from mdmsim.link.transmitter.training import Gaussian, Training


@dataclass(frozen=True)
class Scene:
    """All the points of a scene see the same channels, training and noise."""

    seed: int = 0
    modes: int = 6
    channel: Channel = field(default_factory=Haar)
    training: Training = field(default_factory=Gaussian)

    @property
    def length(self) -> int:
        """The number of training symbols N."""
        return self.training.length_for(self.modes)

    @property
    def block_trials(self) -> int:
        """The trials in a block. Each block has its own random streams, so changing this rule changes results."""
        trials = 256
        while trials > 1 and (trials * self.modes**3 > 20_000 or trials * self.length * self.modes > 2**20):
            trials //= 2
        return trials

    def block(self, index: int, trials: int) -> Block:
        """Return the first `trials` trials of block number `index`."""
        return Block(self.seed, self.modes, index, index * self.block_trials, trials)
