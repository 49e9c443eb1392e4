"""What probing knows: its readings, and the model of the fibre, the gains and the chip that is to explain them."""

from dataclasses import dataclass, fields

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.link.compensation.stack import ChipErrors


@dataclass(frozen=True)
class Readings:
    """The `powers` (B, S, D, D) that S `settings` (B, S, D²) gave, in units of about one input's whole power.

    The first `random` of the settings are random, and the others are aimed.
    """

    settings: Real
    powers: Real
    random: int

    @property
    def count(self) -> int:
        return self.settings.shape[1]

    def with_aimed(self, settings: Real, powers: Real) -> "Readings":
        all_settings = np.concatenate([self.settings, settings], axis=1)
        return Readings(all_settings, np.concatenate([self.powers, powers], axis=1), self.random)


@dataclass(frozen=True)
class Model:
    """A model for each of B trials: detector i reads input k as `detector_gains[i] input_gains[k]` |W H|².

    A fit changes the arrays in place.

    Attributes:
        channels: H (B, D, D).
        lossy: Whether (B,) the readings have shown that the fibre has loss. Until then H is unitary.
        detector_gains: (B, D).
        input_gains: (B, D).
        errors: The errors of the chip that makes W.
        prior_variances: The variances (B, 3) that are expected of the errors of phases, of splitters and of slopes.
        measured: How many unknowns (B,) the readings decide, and not the prior. They take that many degrees of freedom
            from the residuals.
    """

    channels: Complex
    lossy: Mask
    detector_gains: Real
    input_gains: Real
    errors: ChipErrors
    prior_variances: Real
    measured: Real

    @property
    def gains(self) -> Real:
        """The gain (B, D, D) of each reading."""
        return self.detector_gains[:, :, None] * self.input_gains[:, None, :]

    def take(self, other: "Model", trials: Integer) -> None:
        """Copy the `other` model's values for some trials."""
        for target, source in zip(self._arrays(), other._arrays(), strict=True):
            target[trials] = source[trials]

    def _arrays(self) -> list[np.ndarray]:
        return [*self.errors, *(getattr(self, field.name) for field in fields(self) if field.name != "errors")]
