"""The inputs of one measurement, and what their arrangement means for a fit."""

from threading import RLock
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.ambiguity import ambiguities
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.whitening import whitened

# Two whitened inputs are alike above this squared overlap. Random ones have 1 / D, and two steps of a pattern about 1.
ALIKE = 0.7
# With more distinct measurements than this for each input, no design needs special care.
_MOST_STEPS = 32
# So many patterns are compared with all others, to see whether the design is stepped.
_COMPARED_PATTERNS = 32


class _SharedInputs(KnownInputs):
    """The inputs of one trial, whose matrices are built once and in one way, whichever thread asks first."""

    def __init__(self, fields: Complex) -> None:
        super().__init__(fields[None])
        self._fields = np.ascontiguousarray(fields[None], complex)
        self._lock = RLock()

    @property
    def inputs(self) -> Complex:  # type: ignore[override]
        return self._fields

    @property
    def gram(self) -> Real:
        with self._lock:
            return super().gram

    def correlate(self, intensities: Real, with_gram: bool = False) -> Real:
        return super().correlate(intensities)

    def ridge(self, shift: float) -> Any:
        with self._lock:
            return super().ridge(shift)


class Design:
    """The `fields` (N, D) that were sent, at unit power.

    With a `reference`, unmodulated light is one more input that is always 1, and its field on a detector is the last
    entry of that detector's row.

    Attributes:
        inputs: The fields, with the reference's column if there is one.
        modulated: D, the number of inputs without the reference.
        lit: Which of the `inputs` are ever on.
        patterns: A number (N,) for each measurement. Measurements that repeat the same fields share it.
        distinct: The number of different patterns.
        stepped: Whether most patterns have another that is nearly the same, as when one segment or one pattern goes
            through a few phases.
    """

    def __init__(self, fields: Complex, reference: bool = False) -> None:
        self.length, self.modulated = fields.shape
        self.reference = reference
        self.inputs = np.c_[fields, np.ones(self.length)] if reference else fields
        self.known = _SharedInputs(self.inputs)
        self.white = whitened(self.known)
        self.rank = int(self.white.rank[0])
        self.lit = self.white.basis[0].any(axis=0)
        self.patterns = number_patterns(fields)
        self.distinct = int(self.patterns.max()) + 1
        self.stepped = self.distinct <= _MOST_STEPS * self.modulated and self._has_steps()

    def _has_steps(self) -> bool:
        _, first_uses = np.unique(self.patterns, return_index=True)
        compared = np.random.default_rng(0).permutation(first_uses)[:_COMPARED_PATTERNS]
        is_other_pattern = self.patterns[compared, None] != self.patterns
        nearest = np.where(is_other_pattern, self.overlaps(compared), 0).max(axis=1)
        return bool(np.median(nearest) > ALIKE)

    def overlaps(self, measurements: Integer) -> Real:
        """The squared overlaps (K, N) between the whitened inputs of K `measurements` and those of all."""
        parts = self.white.matrix[0, ::2]
        white = parts[:, : self.length] + 1j * parts[:, self.length :]
        white /= np.linalg.norm(white, axis=0) + 1e-30
        return abs(white[:, measurements].conj().T @ white) ** 2

    @property
    def steady(self) -> Complex:
        """The row whose field is nearest to 1 in every measurement. It is the light that the steps interfere with."""
        basis = self.white.basis[0]
        return (basis @ self.inputs.mean(axis=0)).conj() @ basis

    @property
    def ambiguous(self) -> bool:
        """Whether for every row a very different one gives the same readings, as its conjugate does for real inputs."""
        count = len(ambiguities(self.inputs[:, self.lit]))
        if self.rank < self.lit.sum():
            count -= 1  # Too low a rank is among the ambiguities, but it spoils only a part of each row.
        return count > 0

    def predict(self, rows: Complex) -> Real:
        """The intensities |h · x|² (N, K) of the rows (K, D)."""
        fields = self.inputs @ rows.T
        return fields.real**2 + fields.imag**2


def number_patterns(fields: Complex) -> Integer:
    """A number (N,) for each row of the `fields` (N, D), counted from 0. Equal rows get the same number."""
    numbers: dict[bytes, int] = {}
    # Adding 0 turns −0 into 0, which has other bytes.
    return np.array([numbers.setdefault((row + 0).tobytes(), len(numbers)) for row in fields])
