"""What the components of a link have in common."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.errors import BadResult
from mdmsim.notes import Note
from mdmsim.parameters import Parameters

if TYPE_CHECKING:
    from mdmsim.link.assembly import Link


class Stage(Parameters):
    """Each field is a config key that is validated, can be swept, and has a column of its own name.

    `columns` gives other names to some of those columns.
    """

    columns: ClassVar[dict[str, str]] = {}

    def spelt_out(self) -> dict[str, Any]:
        """The values as a config spells them, with every default filled in."""
        return self.model_dump(by_alias=True)


class LinkStage(Stage):
    """A stage whose limits depend on the rest of the link. As a field of `Point`, it is asked for them."""

    def check(self, link: "Link") -> None:
        """Raise ValueError, with the reason and the mend, if it cannot serve that link."""

    def notes(self, link: "Link") -> list[Note]:
        """What a user should know before any trial is run."""
        return []

    def memory(self, link: "Link") -> float:
        """The doubles that it holds at its peak, for each trial."""
        return 0.0


def at_norm(arrays: Complex, power: float) -> Complex:
    """Each of (B, ·, ·) scaled to that sum of squares, from any units."""
    arrays = arrays / np.abs(arrays).max(axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(arrays * np.sqrt(power) / np.linalg.norm(arrays, axis=(1, 2), keepdims=True), complex)


def refuse_unusable(arrays: Complex, part: Parameters, method: str, zero_too: bool = True) -> None:
    """For the arrays (B, ·, ·) that a user's method returned."""
    name = f"{type(part).__name__}.{method}()"
    if not np.isfinite(arrays).all():
        raise BadResult(f"{name} returned NaN or infinity; look for a division by zero, and return finite numbers")
    if zero_too and not arrays.any(axis=(1, 2)).all():
        raise BadResult(f"{name} returned only zeros for a trial, which cannot be scaled to unit power; fill each one")
