"""Channels from a measurement: matrices that the trials take in turn."""

from functools import cached_property

import numpy as np
from pydantic import ConfigDict, field_validator

from mdmsim.array_types import Complex
from mdmsim.link.channel.matrices import Channel, are_unitary
from mdmsim.link.stage import at_norm


class Measured(Channel):
    """Given matrices (K, D, D), each scaled to unit mean gain. Trial i uses number i mod K."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    kind = "measured"

    matrices: np.ndarray

    @field_validator("matrices")
    @classmethod
    def _unit_gain(cls, matrices: Complex) -> Complex:
        return at_norm(matrices, matrices.shape[1])

    @cached_property
    def known_unitary(self) -> bool:
        return are_unitary(self.matrices)

    @property
    def stack_size(self) -> int:
        return len(self.matrices)

    @property
    def own_modes(self) -> int:
        return int(self.matrices.shape[1])

    def check(self, modes: int) -> None:
        if self.own_modes != modes:
            raise ValueError(f"The file holds {self.own_modes} modes, but modes is {modes}. Remove modes.")
        super().check(modes)

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        return self.draw_at_unit_gain(rng, trials, modes)

    def draw_at_unit_gain(self, rng: np.random.Generator, trials: int, modes: int, first_trial: int = 0) -> Complex:
        return self.matrices[(first_trial + np.arange(trials)) % len(self.matrices)]
