"""The inputs of one measurement, and what their arrangement means for a fit."""

from threading import RLock
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.ambiguity import ambiguities
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.whitening import whitened

ALIKE = 0.7  # squared overlap of two whitened inputs; random ones have 1 / D, and two steps of one pattern about 1
_MOST_STEPS = 32  # distinct measurements for each input, beyond which no design needs special care


class _SharedInputs(KnownInputs):
    """One trial, whose matrices are built once and in one way, whichever thread asks first."""

    def __init__(self, fields: Complex) -> None:
        super().__init__(fields[None])
        self._lock = RLock()

    @property
    def inputs(self) -> Complex:  # type: ignore[override]
        return self._batch[0]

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
    """The `fields` (N, D), at unit power. With a `reference`, unmodulated light is one more input that is always 1,
    and its field on each detector the last entry of that row.

    A design is `stepped` if most inputs have a near twin, as when one segment or one pattern goes through a few phases.
    """

    def __init__(self, fields: Complex, reference: bool = False) -> None:
        self.length, self.modulated = fields.shape
        self.reference = reference
        self.inputs = np.c_[fields, np.ones(self.length)] if reference else fields
        self.known = _SharedInputs(self.inputs)
        self.white = whitened(self.known)
        self.rank = int(self.white.rank[0])
        self.lit = self.white.basis[0].any(axis=0)  # the inputs that are ever on
        numbers: dict[bytes, int] = {}
        # Repeats of an input share a number; + 0 makes −0 into 0.
        self.patterns = np.array([numbers.setdefault((row + 0).tobytes(), len(numbers)) for row in fields])
        self.distinct = len(numbers)
        self.stepped = self.distinct <= _MOST_STEPS * self.modulated and self._has_twins()

    def _has_twins(self) -> bool:
        some = np.random.default_rng(0).permutation(np.unique(self.patterns, return_index=True)[1])[:32]
        others = self.patterns[some, None] != self.patterns
        return bool(np.median((self.overlaps(some) * others).max(axis=1)) > ALIKE)

    def overlaps(self, some: Integer) -> Real:
        """The squared overlaps (K, N) of `some` whitened inputs with all."""
        parts = self.white.matrix[0, ::2]
        white = parts[:, : self.length] + 1j * parts[:, self.length :]
        white /= np.linalg.norm(white, axis=0) + 1e-30
        return abs(white[:, some].conj().T @ white) ** 2

    @property
    def steady(self) -> Complex:
        """The row whose field is nearest to 1 in every measurement: the light that the steps beat against."""
        basis = self.white.basis[0]
        return (basis @ self.inputs.mean(axis=0)).conj() @ basis

    @property
    def ambiguous(self) -> bool:
        """Whether every row has a distant twin with the same readings, as its conjugate is for real inputs."""
        # Too low a rank is among the `ambiguities`, but spoils only a part of each row.
        return len(ambiguities(self.inputs[:, self.lit])) > int(self.rank < self.lit.sum())

    def predict(self, rows: Complex) -> Real:
        """|h · x|² (N, K) for the rows (K, D)."""
        fields = self.inputs @ rows.T
        return fields.real**2 + fields.imag**2
