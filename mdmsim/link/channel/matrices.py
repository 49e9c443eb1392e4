"""Channels: the D × D matrices H of y = H x, all scaled to ‖H‖²_F = D."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import ceil, inf, log, log10, sqrt
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, field_validator

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError
from mdmsim.kernels.linalg.unitary import adjoint, haar, rotate
from mdmsim.kernels.normals import normals
from mdmsim.link.stage import Stage, at_norm, check_draw, refuse_unusable
from mdmsim.link.transmitter.pulses import Pulse
from mdmsim.parameters import checked_result

Groups = Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]

_LONGEST_STEP = 0.02  # Steps of this length keep the mean of a random walk within 0.1 % of its law.
_FULLY_MIXED = 5.0  # A walk of this length leaves under 5e-5 of the power where it was, so none is made longer.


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

    def draw_at_unit_gain(self, rng: np.random.Generator, trials: int, modes: int, first_trial: int = 0) -> Complex:
        """Return the channels (B, D, D) from `draw`, checked and scaled, for the trials from `first_trial` on."""
        drawn = self.draw(rng, trials, modes)
        matrices = checked_result(drawn, self, "draw", "(B, D, D)", (trials, modes, modes))
        refuse_unusable(matrices, self, "draw")
        return at_norm(matrices, modes)

    def relative_response(
        self, rng: np.random.Generator, trials: int, modes: int, frequencies_ghz: Real
    ) -> Sequence[Complex] | Complex:
        """Return H(0)⁻¹ H(f), (B or 1, F, D, D), for the channels that `draw` makes from an equal generator."""
        return np.broadcast_to(np.eye(modes, dtype=complex), (1, len(frequencies_ghz), modes, modes))

    @property
    def varies_with_frequency(self) -> bool:
        """Whether a channel of this kind can have a different matrix at each frequency."""
        return False

    @property
    def delay_span_ps(self) -> float:
        """The delay of the slowest path less that of the fastest."""
        return 0.0

    @property
    def distorts_each_mode(self) -> bool:
        """Whether even a mode that is coupled to no other may spread a pulse, as by chromatic dispersion."""
        return False

    def chromatic_span_ps(self, band_ghz: float) -> float:
        """Return what chromatic dispersion adds to `delay_span_ps`, for light within ± `band_ghz` of the carrier."""
        return 0.0

    def check_pulses(self, pulse: Pulse, symbol_rate_gbd: float) -> None:
        """Raise ValueError if the channel is not known well enough for these pulses."""

    @property
    def known_unitary(self) -> bool | None:
        """Whether every matrix is unitary; None if only drawing some can tell."""
        return None

    def is_lossless(self, modes: int) -> bool:
        if self.known_unitary is not None:
            return self.known_unitary
        return are_unitary(self.draw_at_unit_gain(np.random.default_rng(0), 4, modes))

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
            raise InputError(
                f"The groups {list(self.groups)} hold {sum(self.groups)} modes, but the link has {modes}. "
                "Make the two agree."
            )

    def group_slices(self, modes: int) -> list[slice]:
        """Return the modes of each group. Without `groups`, all modes form one group."""
        boundaries = accumulate(self.groups or (modes,), initial=0)
        return [slice(start, stop) for start, stop in pairwise(boundaries)]


def are_unitary(matrices: Complex) -> bool:
    return np.allclose(adjoint(matrices) @ matrices, np.eye(matrices.shape[1]), atol=1e-6)


def random_walk(rng: np.random.Generator, matrices: Complex, length: float) -> Complex:
    """Return R H, for the matrices H (B, D, any) and a random unitary R whose mean is exp(−length) I."""
    count, size, _ = matrices.shape
    length = min(length, _FULLY_MIXED)
    steps = ceil(length / _LONGEST_STEP)
    for _ in range(steps):
        stride = length / steps
        # The bracket makes up for the second-order error of `rotate`.
        variance = 2 * stride * (1 + stride / 2) / size
        matrices = rotate(normals(rng, count, size * size, deviation=sqrt(variance)), matrices)
    return matrices


class Haar(Channel):
    """Random coupling, uniform over unitary matrices; optionally in mode groups, or with loss.

        H = R U Vᴴ S V

    U and V are Haar unitary within each group. R is a random walk over all unitary matrices, of the length
    that moves on average `crosstalk_db` of the power out of its group. S holds gains that fall evenly in
    dB from the first mode to the last, over a range of `mdl_db`.

    >>> channels = Haar(mdl_db=1).draw(np.random.default_rng(0), 5, 6)
    >>> gains = np.linalg.svd(channels[0]).S
    >>> channels.shape, float(np.round(20 * np.log10(gains[0] / gains[-1]), 6))
    ((5, 6, 6), 1.0)
    """

    __standalone__ = True
    __public__: ClassVar[tuple[str, ...]] = ("draw",)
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
        """Return the share of the power that leaves its group when all modes couple strongly."""
        return 1 - sum(size * size for size in self.groups or (modes,)) / modes**2

    def check(self, modes: int) -> None:
        super().check(modes)
        if self.mdl_db and modes == 1:
            raise InputError("One mode cannot have a mode-dependent loss. Remove mdl_db, or take more modes.")
        if self.crosstalk_db is None:
            return
        if not self._full_mixing(modes):
            raise InputError("crosstalk_db is the leakage between mode groups. Add two or more, as in groups: [2, 4].")
        full_mixing_db = 10 * log10(self._full_mixing(modes))
        if self.crosstalk_db >= full_mixing_db:
            raise InputError(f"crosstalk_db must be below {full_mixing_db:.2f}, at which these groups mix fully.")

    def draw_at_unit_gain(self, rng: np.random.Generator, trials: int, modes: int, first_trial: int = 0) -> Complex:
        return self.draw(rng, trials, modes)

    def draw(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return the matrices H (B, D, D) of B `trials` and D `modes`, each with a mean power gain of 1."""
        check_draw(rng, trials, modes)
        self.check(modes)
        channels = self._within_groups(rng, trials, modes)
        if self.mdl_db or self.crosstalk_db is not None:
            axes = self._within_groups(rng, trials, modes)
            channels = channels @ adjoint(axes) * self._gains(modes) @ axes
        if self.crosstalk_db is not None:
            channels = random_walk(rng, channels, self._walk_length(modes))
        return channels

    def _within_groups(self, rng: np.random.Generator, trials: int, modes: int) -> Complex:
        """Return matrices that are Haar unitary within each group, and zero between the groups."""
        matrices = np.zeros((trials, modes, modes), complex)
        for group in self.group_slices(modes):
            matrices[:, group, group] = haar(rng, trials, group.stop - group.start)
        return matrices

    def _gains(self, modes: int) -> Real:
        """Return the diagonal of S, in amplitude."""
        gains = 10 ** (np.linspace(0, -self.mdl_db, modes) / 20)
        return gains / np.sqrt(np.mean(gains**2))

    def _walk_length(self, modes: int) -> float:
        """Return the length t of the walk that gives `crosstalk_db`. It moves the share 1 − exp(−2t) of the power that
        full mixing would."""
        assert self.crosstalk_db is not None
        return -0.5 * log(1 - 10 ** (self.crosstalk_db / 10) / self._full_mixing(modes))
