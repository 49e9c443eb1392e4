"""The light sources, which decide whether the modes' fields interfere at a detector."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex
from mdmsim.link.stage import Stage


class Lasers(Stage):
    """What all kinds of lasers have in common. None has a linewidth: a laser's phase moves far slower than the data."""

    beats: ClassVar[bool] = True  # Whether a detector sees the interference of two modes.

    rin_db_per_hz: float | None = Field(
        default=None,
        ge=-300,
        le=-50,
        description="The relative intensity noise (RIN) in dB/Hz, such as -140. It needs a `receiver`, whose "
        "bandwidth B gives a sample I the further variance 10^(RIN/10) B I².",
    )

    @property
    def coherence(self) -> float:
        """The mean of one mode's `phases` times the conjugate of another's: 1 for one laser, and 0 for several."""
        return 0.0

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        """Return the factors by which the lasers turn the launched fields (..., D). Neither end knows them."""
        return 1.0

    def intensity_variance(self, bandwidth_ghz: float) -> float:
        """Return the variance of the light's intensity over the square of its mean, within this bandwidth."""
        if self.rin_db_per_hz is None:
            return 0.0
        return 10 ** (self.rin_db_per_hz / 10) * 1e9 * bandwidth_ghz

    def require_shared(self, subject: str) -> None:
        """Raise ValueError unless the modes have known phases. `subject` names what needs them."""
        if self.coherence < 1:
            raise ValueError(
                f"{subject} needs one shared laser, but lasers is {self.kind}. Use lasers: shared, or else an optical "
                "compensation with setup: probing, and no refinement or tracking."
            )


class SharedLaser(Lasers):
    """One laser feeds all modes, as in the paper, so crosstalk adds as field."""

    kind = "shared"

    @property
    def coherence(self) -> float:
        return 1.0


class SeparateLasers(Lasers):
    """A laser for each mode, at one wavelength: crosstalk adds as field, with a uniform random phase on each mode."""

    kind = "separate"

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
        return np.exp(2j * np.pi * rng.random(shape))


class DetunedLasers(Lasers):
    """A laser for each mode, so far apart that their beats fall outside the receiver's band: crosstalk adds as
    power."""

    kind = "detuned"
    beats = False
