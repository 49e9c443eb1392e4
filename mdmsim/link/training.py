"""Training sequences: N known input vectors, at a mean power of 1 per mode."""

from abc import abstractmethod
from math import ceil
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mdmsim.kernels.compile import Complex
from mdmsim.kernels.normals import complex_normals
from mdmsim.parameters import Parameters

MAX_LENGTH = 1_000_000
DEFAULT_PER_MODE = 50.0  # the paper's


class Training(Parameters):
    """N is `length`, or `length_per_mode` × D rounded up."""

    length: int | None = Field(default=None, ge=1, le=MAX_LENGTH)
    length_per_mode: float | None = Field(default=None, gt=0, le=MAX_LENGTH)

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.length and self.length_per_mode:
            raise ValueError("give length or length_per_mode, not both")
        return self

    def symbols(self, modes: int) -> int:
        return self.length or max(1, ceil(round((self.length_per_mode or DEFAULT_PER_MODE) * modes, 6)))

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, modes: int) -> Complex:
        """Inputs (count, N, D)."""


class Gaussian(Training):
    """Independent circular Gaussian fields, as in the paper."""

    kind = "gaussian"

    def draw(self, rng: np.random.Generator, count: int, modes: int) -> Complex:
        return complex_normals(rng, count, self.symbols(modes), modes)


class PhaseOnly(Training):
    """Unit amplitudes with independent uniform phases, as a spatial light modulator sends."""

    kind = "phase_only"

    def draw(self, rng: np.random.Generator, count: int, modes: int) -> Complex:
        return np.exp(2j * np.pi * rng.random((count, self.symbols(modes), modes)))


class Sparse(Training):
    """Single modes and pairs, each symbol with the whole power D; the same sequence in every trial.

    It runs in rounds of D symbols: each mode alone; then, for k = 1 ... D/2, mode i with mode i + k in
    phase and in quadrature. That cycle repeats, each time with the second mode's sign reversed.
    """

    kind = "sparse"

    def draw(self, rng: np.random.Generator, count: int, modes: int) -> Complex:
        symbol = np.arange(self.symbols(modes))
        turn, mode = np.divmod(symbol, modes)
        cycle, stage = np.divmod(turn, 1 + modes // 2 * 2)
        inputs = np.zeros((len(symbol), modes), complex)
        inputs[symbol, (mode + (stage + 1) // 2) % modes] = (-1.0) ** cycle * np.where(stage % 2, 1, 1j)
        inputs[symbol, mode] = 1
        inputs *= np.sqrt(np.where(stage, modes / 2, modes))[:, None]
        return np.tile(inputs, (count, 1, 1))


TRAININGS: dict[str, type[Training]] = {training.kind: training for training in (Gaussian, PhaseOnly, Sparse)}
