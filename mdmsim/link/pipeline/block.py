"""A block of trials, and its random streams."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np


@dataclass(frozen=True)
class Block:
    """Trials that are simulated together. Block number `index` holds `trials` trials, from trial number `first` on."""

    seed: int
    modes: int
    index: int
    first: int
    trials: int

    def rng(self, name: str) -> np.random.Generator:
        """Return a new generator that depends only on the seed, the number of modes, the block's number and `name`."""
        key = crc32(name.encode()), self.modes, self.index
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
