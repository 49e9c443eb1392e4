"""Channels: the D × D matrices H of y = H x, all scaled to ‖H‖²_F = D."""

from abc import abstractmethod
from itertools import accumulate, pairwise
from math import ceil, inf, log, log10, sqrt
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.linalg.unitary import adjoint, haar, rotate
from mdmsim.kernels.normals import normals
from mdmsim.link.block import Block
from mdmsim.link.stage import Stage, at_norm, refuse_unusable
from mdmsim.link.transmitter.pulses import Pulse
from mdmsim.parameters import checked_result

Groups = Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]

_STEP = 0.02  # a random walk's longest, which keeps its mean within 0.1 % of its law
_MIXED = 5.0  # a longer walk leaves under 5e-5 of the power where it was, so it is cut here


class Channel(Stage):
    """A model of the fibre: random transfer matrices H, which turn the D launched fields x into y = H x.

    The entries of H off its diagonal are the crosstalk between the modes, and a lossless fibre has a unitary H. To add
    a model, subclass this, declare its parameters as annotated attributes, and write `draw`. It has the parameter
    `groups` already: the sizes of consecutive mode groups.

    This one turns two modes into each other by a fixed angle, which moves the share sin²(angle) of the power:

    >>> import mdmsim
    >>> class Twist(mdmsim.Channel):
    ...     angle_rad: float = 0.1
    ...
    ...     def draw(self, rng, trials, modes):
    ...         cos, sin = np.cos(self.angle_rad), np.sin(self.angle_rad)
    ...         return np.tile([[cos, -sin], [sin, cos]], (trials, 1, 1))
    >>> config = {"modes": 2, "channel": Twist(), "compensation": "none", "snr_db": 10, "trials": 2}
    >>> round(mdmsim.run(config).ber[0]["crosstalk_db"], 1)
    -20.0
    """

    groups: Groups | None = Field(
        default=None, description="The sizes of consecutive mode groups, as in [2, 4]; by default one group."
    )

    @abstractmethod
    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return complex matrices H (B, D, D), for B `trials` and D `modes`.

        They may have any units: each is scaled to a mean power gain of 1.
        Take all randomness from `rng`, so that results repeat.
        """

    def for_block(self, block: Block) -> Complex:
        """The block's channels (B, D, D), checked and scaled."""
        drawn = self.draw(block.rng("channel"), block.trials, block.modes)
        matrices = checked_result(drawn, self, "draw", "(B, D, D)", (block.trials, block.modes, block.modes))
        refuse_unusable(matrices, self, "draw")
        return at_norm(matrices, block.modes)

    def dispersion(self, block: Block, frequencies_ghz: tuple[float, ...]) -> Complex:
        """H(0)⁻¹ H(f) for the block's channels, (B or 1, F, D, D)."""
        return np.broadcast_to(np.eye(block.modes, dtype=complex), (1, len(frequencies_ghz), block.modes, block.modes))

    @property
    def varies_with_frequency(self) -> bool:
        """Whether channels of this kind can."""
        return False

    @property
    def delay_span_ps(self) -> float:
        """The slowest path less the fastest."""
        return 0.0

    @property
    def distorts_each_mode(self) -> bool:
        """Whether even a mode that is coupled to no other may spread a pulse, as by chromatic dispersion."""
        return False

    def chromatic_span_ps(self, band_ghz: float) -> float:
        """What chromatic dispersion adds to `delay_span_ps`, for light within ± `band_ghz` of the carrier."""
        return 0.0

    def check_pulses(self, pulse: Pulse, symbol_rate_gbd: float) -> None:
        """Raise ValueError if the channel is not known well enough for these pulses."""

    @property
    def known_unitary(self) -> bool | None:
        """Whether every matrix is unitary; None if only drawing some can tell."""
        return None

    def is_lossless(self, modes: int) -> bool:
        known = self.known_unitary
        return are_unitary(self.for_block(Block(0, modes, 0, 0, 4))) if known is None else known

    @property
    def own_modes(self) -> int | None:
        """The number of modes, if the channel settles it."""
        return sum(self.groups) if self.groups else None

    @property
    def stack_size(self) -> int | None:
        """How many matrices the trials take in turn; None if each trial has a new one."""
        return None

    def check(self, modes: int) -> None:
        """Raise ValueError if the channel cannot have so many modes."""
        if self.groups and sum(self.groups) != modes:
            raise ValueError(f"groups {list(self.groups)} add up to {sum(self.groups)}, but modes is {modes}")

    def group_slices(self, modes: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(self.groups or (modes,), initial=0))]


def are_unitary(matrices: Complex) -> bool:
    return np.allclose(adjoint(matrices) @ matrices, np.eye(matrices.shape[1]), atol=1e-6)


def random_walk(rng: np.random.Generator, matrices: Complex, length: float) -> Complex:
    """R H for H (B, D, any) and a random unitary R whose mean is exp(−length) I."""
    count, size, _ = matrices.shape
    length = min(length, _MIXED)
    steps = ceil(length / _STEP)
    for _ in range(steps):
        stride = length / steps
        variance = 2 * stride * (1 + stride / 2) / size  # the bracket makes up for `rotate`'s second-order error
        matrices = rotate(normals(rng, count, size * size, deviation=sqrt(variance)), matrices)
    return matrices


class Haar(Channel):
    """Random coupling, uniform over unitary matrices; optionally in mode groups, or with loss.

        H = R U Vᴴ S V

    U and V are Haar unitary within each group. R is a random walk over all unitary matrices, of the length
    that moves on average `crosstalk_db` of the power out of its group. S holds gains that fall evenly in
    dB from the first mode to the last, over a range of `mdl_db`.
    """

    kind = "haar"

    crosstalk_db: float | None = Field(
        default=None,
        lt=0,
        ge=-inf,
        allow_inf_nan=True,
        description="The mean share of the power that leaves its mode group over the whole fibre, in dB.",
    )
    mdl_db: float = Field(
        default=0.0, ge=0, le=100, description="Mode-dependent loss: the highest power gain over the lowest, in dB."
    )

    @field_validator("crosstalk_db")
    @classmethod
    def _none_for_no_crosstalk(cls, value: float | None) -> float | None:
        return None if value == -inf else value

    @property
    def known_unitary(self) -> bool:
        return self.mdl_db == 0

    def _full_mixing(self, modes: int) -> float:
        """The share of power that leaves its group when all modes couple strongly."""
        return 1 - sum(size * size for size in self.groups or (modes,)) / modes**2

    def check(self, modes: int) -> None:
        super().check(modes)
        if self.mdl_db and modes == 1:
            raise ValueError("mdl_db needs two modes or more")
        if self.crosstalk_db is not None:
            if not self._full_mixing(modes):
                raise ValueError("crosstalk_db is between mode groups; add two or more, as in groups: [2, 4]")
            if self.crosstalk_db >= (most := 10 * log10(self._full_mixing(modes))):
                raise ValueError(f"crosstalk_db must be below {most:.2f}, where these groups mix fully")

    def for_block(self, block: Block) -> Complex:
        return self.draw(block.rng("channel"), block.trials, block.modes)  # at unit gain already

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        channels = self._within_groups(rng, trials, modes)
        if self.mdl_db or self.crosstalk_db is not None:
            axes = self._within_groups(rng, trials, modes)
            channels = channels @ adjoint(axes) * self._gains(modes) @ axes
        return channels if self.crosstalk_db is None else random_walk(rng, channels, self._walk_length(modes))

    def _within_groups(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        matrices = np.zeros((trials, modes, modes), complex)
        for group in self.group_slices(modes):
            matrices[:, group, group] = haar(rng, trials, group.stop - group.start)
        return matrices

    def _gains(self, modes: int) -> Real:
        gains = 10 ** (np.linspace(0, -self.mdl_db, modes) / 20)
        return gains / np.sqrt(np.mean(gains**2))

    def _walk_length(self, modes: int) -> float:
        """After a walk of length t, each off-diagonal entry has the mean power (1 − exp(−2t)) / D."""
        assert self.crosstalk_db is not None
        return -0.5 * log(1 - 10 ** (self.crosstalk_db / 10) / self._full_mixing(modes))
