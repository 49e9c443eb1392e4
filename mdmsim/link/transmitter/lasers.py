"""The light sources, which decide whether the modes' fields interfere at a detector."""

from typing import ClassVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.stage import Stage


class Lasers(Stage):
    beats: ClassVar[bool] = True  # whether a detector sees the interference of two modes

    @property
    def coherence(self) -> float:
        """The mean of one mode's `phases` times the conjugate of another's."""
        return 0.0

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        """What the lasers multiply launched fields (..., D) by, unknown to both ends."""
        return 1.0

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
