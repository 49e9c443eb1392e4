"""Least squares for a real detector, which reads min(|h · x|² + b, top) and misses some readings."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import polish
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.kernels.square_law.quartic import Response

_MOST_STEPS = 1000


@dataclass(frozen=True)
class DetectorFit:
    """Rows (L, D), their backgrounds (L,), and the mean squared residuals (L,) of the readings that count."""

    rows: Complex
    backgrounds: Real
    costs: Real

    def __getitem__(self, which: Integer | Mask) -> "DetectorFit":
        return DetectorFit(self.rows[which], self.backgrounds[which], self.costs[which])

    def __setitem__(self, which: Integer | Mask, other: "DetectorFit") -> None:
        self.rows[which], self.backgrounds[which], self.costs[which] = other.rows, other.backgrounds, other.costs

    def improve(self, which: Integer, other: "DetectorFit") -> None:
        """Take those fits of the detectors `which` that are better."""
        better = other.costs < self.costs[which]
        self[which[better]] = other[better]


def filled(readings: Real) -> Real:
    """The readings (N, L) with each detector's mean in place of NaN."""
    missing = np.isnan(readings)
    if not missing.any():
        return readings
    means = np.nansum(readings, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, means, readings)


def descend(known: KnownInputs, readings: Real, tops: Real, start: Complex, backgrounds: Real | None) -> DetectorFit:
    """The best fit next to the rows `start` (L, D), for one trial's readings (N, L) with NaN for the missing.

    Readings at the `tops` (L,) are lower bounds. b is fitted from `backgrounds` (L,), or held at 0 if there are none.
    The steps are those of `conjugate_gradient`. For any row the best b is the mean residual, so a step's cost with b
    at its best is again a quartic.
    """
    free = backgrounds is not None
    # Taken off in double precision, since a background may be far above the signal.
    offsets = np.zeros(len(tops)) if backgrounds is None else backgrounds
    rows = Rows(known, filled(readings - offsets)[None])
    units = rows.gains.ravel() ** 2
    rows.readings[np.isnan(readings).T] = np.nan
    highs = np.where((readings >= tops).any(axis=0), np.fmax.reduce(rows.readings, axis=1), np.inf).astype(float)

    coefficients, response = rows.from_matrices(start[None]), Response(np.zeros(rows.count), highs, free)
    costs = polish(rows, coefficients, _MOST_STEPS, response, care=10)
    return DetectorFit(rows.to_matrices(coefficients)[0], offsets + response.levels * units, costs * units**2)
