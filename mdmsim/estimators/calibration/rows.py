"""Least squares for real detectors, which read min(|h · x|² + b, top) and miss some readings."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.nonconvex.conjugate_gradient import polish
from mdmsim.estimators.nonconvex.maximum_likelihood import PASSES, MaximumLikelihood
from mdmsim.estimators.nonconvex.message_passing import rough_start
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.quartic import Response

_MOST_STEPS = 1000
_MANY = 16  # inputs
_STEPPED_CARE = 10  # their costs have long, flat valleys


@dataclass(frozen=True)
class RowFit:
    """Rows (K, D), their backgrounds (K,), and their sums (K,) of squared residuals."""

    rows: Complex
    backgrounds: Real
    costs: Real

    def __getitem__(self, which: Integer | Mask) -> "RowFit":
        return RowFit(self.rows[which], self.backgrounds[which], self.costs[which])

    def __setitem__(self, which: Integer | Mask, other: "RowFit") -> None:
        self.rows[which], self.backgrounds[which], self.costs[which] = other.rows, other.backgrounds, other.costs

    def improve(self, other: "RowFit") -> None:
        """Take those of the `other` fits that are plainly better."""
        better = other.costs < 0.98 * self.costs
        self[better] = other[better]


@dataclass(frozen=True)
class DetectorReadings:
    """The `readings` (N, K) for a `design`: NaN where missing, and lower bounds at the `tops` (K,).

    Each detector's background is `free`, or else 0. The readings' squares must not overflow.
    """

    design: Design
    readings: Real
    tops: Real
    free: bool = False

    def __getitem__(self, which: Integer | Mask) -> "DetectorReadings":
        return DetectorReadings(self.design, self.readings[:, which], self.tops[which], self.free)

    @property
    def counted(self) -> Mask:
        """The readings (N, K) that are neither missing nor saturated."""
        return self.readings < self.tops

    @property
    def unknowns(self) -> int:
        """Real numbers in a row, less its phase, and with its background."""
        return 2 * self.design.rank - 1 + self.free

    @property
    def spare(self) -> Real:
        """The degrees of freedom (K,) of the residuals, and at least a half."""
        return np.maximum(self.counted.sum(axis=0) - self.unknowns, 0.5)

    def fit(self, effort: int = 20) -> RowFit:
        """Fit from nothing. `effort` is `maximum_likelihood`'s `start_iterations`.

        Stepped readings beat each pattern against steady light. A descent from that light alone follows the
        closed-form solution, to the smaller of its two roots for each segment.
        """
        readings = filled(self.readings)
        if self.design.stepped:
            # The small random part lets a row leave the real numbers.
            nudge = complex_normals(np.random.default_rng(0), 1, self.design.inputs.shape[1])
            levels = np.minimum(readings.min(axis=0), floors(readings)) * self.free
            sizes = np.sqrt(abs(readings - levels).mean(axis=0))
            return self.descend(sizes[:, None] * (self.design.steady + 1e-3 * nudge), levels)
        levels = floors(readings) if self.free else np.zeros(len(self.tops))
        return self.descend(self.search(_with_tails(readings - levels, self.readings >= self.tops), effort), levels)

    def search(self, signal: Real, effort: int = 20) -> Complex:
        """Rows (K, D) in the basin of the best fit to the `signal` (N, K) of ideal detectors."""
        if self.design.modulated > _MANY:  # `maximum_likelihood` would begin the descent, and its steps be lost
            rows = Rows(self.design.known, signal[None])
            return rows.to_matrices(rough_start(rows, PASSES * effort))[0]
        scales = abs(signal).mean(axis=0)
        scaled = np.ascontiguousarray(signal / np.where(scales > 0, scales, 1))[None]
        found = MaximumLikelihood(iterations=1, start_iterations=effort).fit(self.design.known, scaled)
        return np.nan_to_num(found[0]) * np.sqrt(scales)[:, None]

    def descend(self, start: Complex, backgrounds: Real, steps: int = _MOST_STEPS) -> RowFit:
        """The best fit next to the rows `start` (K, D) and their `backgrounds` (K,)."""
        # Taken off in double precision, since a background may be far above the signal.
        offsets = backgrounds * self.free
        rows = Rows(self.design.known, filled(self.readings - offsets)[None])
        units, missing, clips = rows.gains.ravel() ** 2, np.isnan(self.readings), np.isfinite(self.tops)
        response = Response()
        if self.free or clips.any() or missing.any():
            rows.readings[missing.T] = np.nan
            clips &= (self.readings >= self.tops).any(axis=0)
            tops = np.where(clips, np.fmax.reduce(rows.readings, axis=1), np.inf).astype(float)
            response = Response(np.zeros(rows.count), tops, self.free)
        coefficients = rows.from_matrices(start[None])
        # The readings' mean is 1 here, and a start far beyond it would overflow single precision.
        coefficients /= np.maximum(abs(coefficients).max(axis=1, keepdims=True) / 100, 1)
        costs = polish(rows, coefficients, steps, response, _STEPPED_CARE if self.design.stepped else 1)
        levels = offsets + response.levels * units if self.free else offsets
        return RowFit(rows.to_matrices(coefficients)[0], levels, costs * units**2 * rows.length)

    def resume(self, fit: RowFit) -> RowFit:
        """The descent from the `fit` of another model, with or without a reference and a background."""
        rows = np.c_[fit.rows, np.zeros(len(fit.rows))]
        return self.descend(rows[:, : self.design.inputs.shape[1]], fit.backgrounds)

    def misfits(self, fit: RowFit) -> Real:
        """The residuals' variance (K,) over the readings'."""
        return fit.costs / self.spare / (filled(self.readings).var(axis=0) + 1e-100)

    def restored(self, fit: RowFit) -> Real:
        """What ideal detectors would have read (N, K), with the fit's prediction where the real ones did not tell."""
        signal = self.readings - fit.backgrounds
        return np.where(self.counted, signal, np.fmax(signal, self.design.predict(fit.rows)))


def filled(readings: Real) -> Real:
    """The readings (N, K) with each detector's mean in place of NaN."""
    missing = np.isnan(readings)
    if not missing.any():
        return readings
    means = np.nansum(readings, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, means, readings)


def floors(readings: Real) -> Real:
    """A first guess (K,) at the backgrounds of finite readings (N, K): a twentieth of speckle is under a twentieth
    of its mean."""
    low = np.quantile(readings, 0.05, axis=0)
    return low - 0.05 * (readings.mean(axis=0) - low)


def _with_tails(signal: Real, clipped: Mask) -> Real:
    """The `signal` (N, K) with the clipped readings at their expected value. Speckle of mean m passes a top t with
    the chance exp(−t / m), and then by m on average."""
    if not clipped.any():
        return signal
    shares = np.clip(clipped.mean(axis=0), 1e-9, 0.9)
    return np.where(clipped, signal * (1 - 1 / np.log(shares)), signal)
