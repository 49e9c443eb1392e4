"""Training sequences: N known input vectors, at a mean power of 1 per mode."""

from abc import abstractmethod
from math import ceil
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from mdmsim.array_types import Complex
from mdmsim.kernels.normals import complex_normals
from mdmsim.link.stage import Stage, at_norm, refuse_unusable
from mdmsim.parameters import checked_result

MAX_LENGTH = 1_000_000
MAX_VALUES = 20_000_000  # The length times the number of modes may be at most this.
_PER_MODE = 50.0  # The paper trains with so many symbols for each mode.


class Length(Stage):
    """The length N of a training sequence: `length`, or else `length_per_mode` × D, rounded up."""

    columns: ClassVar[dict[str, str]] = {"length": "training_length"}

    length: int | None = Field(default=None, ge=1, le=MAX_LENGTH, description="The number of training symbols N.")
    length_per_mode: float | None = Field(
        default=None,
        gt=0,
        le=MAX_LENGTH,
        description="In place of `length`: N over the number of modes. "
        f"Without either it is {_PER_MODE:g}, but a file is sent whole.",
    )

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.length and self.length_per_mode:
            raise ValueError("You gave both length and length_per_mode. Remove one of them.")
        return self


class Training(Length):
    """A training sequence: N known vectors of D complex fields, sent so that the channel can be estimated.

    The detectors read only intensities, so the phases of H show only where several modes are lit at once. To add a
    sequence, subclass this, declare its parameters as annotated attributes, and write `draw`. It has the parameters
    `length` and `length_per_mode` already, which set N.

    >>> import mdmsim
    >>> class Qpsk(mdmsim.Training):
    ...     def draw(self, rng, trials, length, modes):
    ...         return 1j ** rng.integers(4, size=(trials, length, modes))
    >>> inputs = mdmsim.simulate({"snr_db": 11, "training": Qpsk(length=100), "trials": 2}).inputs
    >>> inputs.shape, float(abs(inputs).max().round(6))
    ((2, 100, 6), 1.0)
    """

    @abstractmethod
    def draw(self, rng: np.random.Generator, trials: int, length: int, modes: int) -> Complex:
        """Return complex input fields (B, N, D), for B `trials`, N = `length` symbols and D `modes`.

        They may have any units: each trial's are scaled to a mean power of 1 per mode.
        Take all randomness from `rng`, so that results repeat.
        """

    def draw_at_unit_power(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return the inputs (B, N, D) from `draw`, checked and scaled."""
        shape = trials, self.length_for(modes), modes
        inputs = checked_result(self.draw(rng, *shape), self, "draw", "(B, N, D)", shape)
        refuse_unusable(inputs, self, "draw")
        return at_norm(inputs, inputs[0].size)

    def spelt_out(self) -> dict[str, Any]:
        values = super().spelt_out()
        if not self.length and not self.length_per_mode:
            values["length_per_mode"] = _PER_MODE
        return values

    def length_for(self, modes: int) -> int:
        """Return the number of training symbols N for so many modes."""
        if self.length:
            return self.length
        per_mode = self.length_per_mode or _PER_MODE
        # Rounding first keeps a product such as 1.1 × 10 from becoming 12.
        return max(1, ceil(round(per_mode * modes, 6)))

    @property
    def own_modes(self) -> int | None:
        """The number of modes, if the sequence settles it."""
        return None

    def check(self, modes: int) -> None:
        """Raise ValueError if the training cannot serve so many modes."""
        length = self.length_for(modes)
        limit = min(MAX_LENGTH, MAX_VALUES // modes)
        if length > limit:
            raise ValueError(
                f"A training of {length:,} symbols is over the limit of {limit:,} for {modes} modes. Shorten it."
            )


class _AtUnitPower(Training):
    """A training that needs no scaling, since its mean power over all trials is 1 already."""

    def draw_at_unit_power(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        return self.draw(rng, trials, self.length_for(modes), modes)


class Gaussian(_AtUnitPower):
    """Independent circular Gaussian fields, as in the paper."""

    kind = "gaussian"

    def draw(self, rng: np.random.Generator, trials: int, length: int, modes: int) -> Complex:
        return complex_normals(rng, trials, length, modes)


class PhaseOnly(_AtUnitPower):
    """Unit amplitudes with independent uniform phases, as a spatial light modulator sends."""

    kind = "phase_only"

    def draw(self, rng: np.random.Generator, trials: int, length: int, modes: int) -> Complex:
        return np.exp(2j * np.pi * rng.random((trials, length, modes)))


class Sparse(_AtUnitPower):
    """Single modes and pairs, each symbol with the whole power D; the same sequence in every trial.

    It runs in rounds of D symbols: each mode alone; then, for k = 1 ... D/2, mode i with mode i + k in
    phase and in quadrature. That cycle repeats, each time with the second mode's sign reversed.
    """

    kind = "sparse"

    def draw(self, rng: np.random.Generator, trials: int, length: int, modes: int) -> Complex:
        symbols = np.arange(length)
        rounds, first_modes = np.divmod(symbols, modes)
        rounds_per_cycle = 1 + 2 * (modes // 2)
        cycles, rounds_in_cycle = np.divmod(rounds, rounds_per_cycle)

        # Round 0 of a cycle has no second mode: it falls on the first, which then overwrites it.
        second_modes = (first_modes + (rounds_in_cycle + 1) // 2) % modes
        in_phase = rounds_in_cycle % 2 == 1
        inputs = np.zeros((length, modes), complex)
        inputs[symbols, second_modes] = (-1.0) ** cycles * np.where(in_phase, 1, 1j)
        inputs[symbols, first_modes] = 1

        lit_modes = np.where(rounds_in_cycle == 0, 1, 2)
        inputs *= np.sqrt(modes / lit_modes)[:, None]
        return np.tile(inputs, (trials, 1, 1))


class Recorded(Training):
    """The given symbols (N, D) in every trial, or the first of them if a length is set."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    kind = "file"

    symbols: np.ndarray

    def length_for(self, modes: int) -> int:
        return super().length_for(modes) if self.length or self.length_per_mode else len(self.symbols)

    @property
    def own_modes(self) -> int:
        return int(self.symbols.shape[1])

    def check(self, modes: int) -> None:
        if self.own_modes != modes:
            raise ValueError(
                f"The file's symbols have {self.own_modes} modes, but the link has {modes}. Make the two agree."
            )
        length = self.length_for(modes)
        if length > len(self.symbols):
            raise ValueError(
                f"You asked for {length:,} symbols, but the file holds {len(self.symbols):,}. Shorten the length."
            )
        if not self.symbols[:length].any():
            raise ValueError(f"The file's first {length:,} symbols are all zero. Raise the length.")
        super().check(modes)

    def draw(self, rng: np.random.Generator, trials: int, length: int, modes: int) -> Complex:
        return np.broadcast_to(self.symbols[:length], (trials, length, modes))
