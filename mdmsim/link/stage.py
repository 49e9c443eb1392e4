"""What the stages of a link have in common. A stage is a set of parameters that a config names under one key."""

from typing import Any, ClassVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.errors import BadResult, InputError
from mdmsim.parameters import Parameters


class Stage(Parameters):
    """Each field is a config key that is validated, can be swept, and has a column of its own name in the tables.

    `columns` gives other names to some of those columns.
    """

    columns: ClassVar[dict[str, str]] = {}

    def spelt_out(self) -> dict[str, Any]:
        """Return the values as a config spells them, with every default filled in."""
        return self.model_dump(by_alias=True)


def check_generator(rng: object) -> None:
    """Raise InputError unless a user's `rng` is one of NumPy's generators."""
    if not isinstance(rng, np.random.Generator):
        raise InputError(f"rng must be a generator, as from np.random.default_rng(0), but you gave {rng!r:.40}.")


def check_draw(rng: object, trials: object, modes: object) -> None:
    """Raise InputError unless these can be the arguments of the `draw` of a channel or a mesh."""
    check_generator(rng)
    for name, count in ("trials", trials), ("modes", modes):
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, but you gave {count!r:.40}.")


def at_norm(arrays: Complex, power: float) -> Complex:
    """Scale each matrix of a stack (B, ·, ·) so that the squares of its entries add up to `power`."""
    # Dividing by the largest entry first keeps the squares in range, whatever the units are.
    arrays = arrays / np.abs(arrays).max(axis=(1, 2), keepdims=True)
    norms = np.linalg.norm(arrays, axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(arrays * np.sqrt(power) / norms, complex)


def refuse_unusable(arrays: Complex, part: Parameters, method: str, allow_zero: bool = False) -> None:
    """Raise BadResult if the arrays (B, ·, ·) from a user's method are not finite, or are all zero for some trial."""
    name = f"{type(part).__name__}.{method}()"
    if not np.isfinite(arrays).all():
        raise BadResult(f"{name} returned NaN or infinity. Look for a division by zero, and return finite numbers.")
    if not allow_zero and not arrays.any(axis=(1, 2)).all():
        raise BadResult(f"{name} returned only zeros for a trial, which cannot be scaled to unit power.")
