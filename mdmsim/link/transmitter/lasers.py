"""The light sources, which decide whether the modes' fields interfere at a detector."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.stage import LinkStage

if TYPE_CHECKING:
    from mdmsim.link.assembly import Link


class Lasers(LinkStage):
    beats: ClassVar[bool] = True  # whether a detector sees the interference of two modes

    @property
    def coherence(self) -> float:
        """The mean of one mode's `phases` times the conjugate of another's."""
        return 0.0

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        """What the lasers multiply launched fields (..., D) by, unknown to both ends."""
        return 1.0

    def require(self, need: str, coherence: float = 1e-9) -> None:
        """`need` says what depends on the modes having known phases, with at least that coherence."""
        if self.coherence < coherence:
            raise ValueError(
                f"{need}, which {self.kind} lasers do not give; use lasers: shared, or else an optical compensation "
                "with setup: probing, and no refinement or tracking"
            )

    def check(self, link: "Link") -> None:
        if link.compensator.digital:
            self.require("a digital precoder launches fields of known phase")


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
