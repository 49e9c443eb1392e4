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
_MANY_INPUTS = 16
# The cost of a stepped design has long, flat valleys, so its descent goes on until the gains are this much smaller.
_STEPPED_CARE = 10


@dataclass(frozen=True)
class RowFit:
    """The fitted rows (K, D) of K detectors, with backgrounds (K,) and sums of squared residuals (K,) as costs."""

    rows: Complex
    backgrounds: Real
    costs: Real

    def __getitem__(self, which: Integer | Mask) -> "RowFit":
        return RowFit(self.rows[which], self.backgrounds[which], self.costs[which])

    def __setitem__(self, which: Integer | Mask, other: "RowFit") -> None:
        self.rows[which] = other.rows
        self.backgrounds[which] = other.backgrounds
        self.costs[which] = other.costs

    def copy(self) -> "RowFit":
        return RowFit(self.rows.copy(), self.backgrounds.copy(), self.costs.copy())

    def improve(self, other: "RowFit") -> None:
        """Replace each row by that of the `other` fit, if that costs at least 2 % less."""
        better = other.costs < 0.98 * self.costs
        self[better] = other[better]


@dataclass(frozen=True)
class DetectorReadings:
    """The `readings` (N, K) of K detectors for a `design`. Their squares must not overflow.

    A missing reading is NaN, and a reading at its detector's value in `tops` (K,) is a lower bound. Each detector's
    background is fitted if `has_background`, and is 0 otherwise.
    """

    design: Design
    readings: Real
    tops: Real
    has_background: bool = False

    def __getitem__(self, which: Integer | Mask) -> "DetectorReadings":
        return DetectorReadings(self.design, self.readings[:, which], self.tops[which], self.has_background)

    @property
    def counted(self) -> Mask:
        """The readings (N, K) that are neither missing nor saturated."""
        return self.readings < self.tops

    @property
    def saturated(self) -> Mask:
        """The readings (N, K) that are lower bounds."""
        return self.readings >= self.tops

    @property
    def unknowns(self) -> int:
        """The real numbers that are fitted for each detector: its row without the row's phase, and any background."""
        in_row = 2 * self.design.rank - 1
        return in_row + 1 if self.has_background else in_row

    @property
    def freedom(self) -> Real:
        """The degrees of freedom (K,) of each detector's residuals, and at least a half."""
        return np.maximum(self.counted.sum(axis=0) - self.unknowns, 0.5)

    def fit(self, effort: int = 20) -> RowFit:
        """Fit the rows without a given start. `effort` is `maximum_likelihood`'s `start_iterations`."""
        readings = filled(self.readings)
        if self.design.stepped:
            return self._fit_stepped(readings)
        backgrounds = guess_backgrounds(readings) if self.has_background else np.zeros(len(self.tops))
        signal = _with_expected_tails(readings - backgrounds, self.saturated)
        return self.descend(self.search(signal, effort), backgrounds)

    def _fit_stepped(self, readings: Real) -> RowFit:
        """Stepped patterns interfere with steady light. A descent from that light alone follows the closed-form
        solution of phase stepping, to the smaller of its two roots for each segment."""
        backgrounds = np.zeros(len(self.tops))
        if self.has_background:
            backgrounds = np.minimum(readings.min(axis=0), guess_backgrounds(readings))
        amplitudes = np.sqrt(abs(readings - backgrounds).mean(axis=0))
        # The small random part lets a row leave the real numbers.
        nudge = complex_normals(np.random.default_rng(0), 1, self.design.inputs.shape[1])
        return self.descend(amplitudes[:, None] * (self.design.steady + 1e-3 * nudge), backgrounds)

    def search(self, signal: Real, effort: int = 20) -> Complex:
        """Rows (K, D) in the basin of the best fit to the `signal` (N, K) of ideal detectors."""
        if self.design.modulated > _MANY_INPUTS:
            # `maximum_likelihood` would also begin a descent, which the caller then has to repeat.
            rows = Rows(self.design.known, signal[None])
            return rows.to_matrices(rough_start(rows, PASSES * effort))[0]
        scales = abs(signal).mean(axis=0)
        scaled = np.ascontiguousarray(signal / np.where(scales > 0, scales, 1))[None]
        found = MaximumLikelihood(iterations=1, start_iterations=effort).fit(self.design.known, scaled)
        return np.nan_to_num(found[0]) * np.sqrt(scales)[:, None]

    def descend(self, start: Complex, backgrounds: Real, steps: int = _MOST_STEPS) -> RowFit:
        """The best fit next to the rows `start` (K, D) and their `backgrounds` (K,)."""
        # The descent works in single precision. A background may be far above the signal, so it comes off first.
        offsets = backgrounds if self.has_background else np.zeros(len(backgrounds))
        rows = Rows(self.design.known, filled(self.readings - offsets)[None])
        units = rows.gains.ravel() ** 2

        missing = np.isnan(self.readings)
        response = Response()
        if self.has_background or np.isfinite(self.tops).any() or missing.any():
            rows.readings[missing.T] = np.nan
            highest = np.fmax.reduce(rows.readings, axis=1)
            tops = np.where(self.saturated.any(axis=0), highest, np.inf).astype(float)
            response = Response(np.zeros(rows.count), tops, self.has_background)

        coefficients = rows.from_matrices(start[None])
        # The readings' mean is 1 here, and a start far beyond it would overflow single precision.
        coefficients /= np.maximum(abs(coefficients).max(axis=1, keepdims=True) / 100, 1)
        care = _STEPPED_CARE if self.design.stepped else 1
        mean_squares = polish(rows, coefficients, steps, response, care)
        if self.has_background:
            offsets = offsets + response.levels * units
        return RowFit(rows.to_matrices(coefficients)[0], offsets, mean_squares * units**2 * rows.length)

    def resume(self, fit: RowFit) -> RowFit:
        """Descend from another `fit`, whose model may differ from this one by a reference or a background."""
        with_reference = np.c_[fit.rows, np.zeros(len(fit.rows))]
        return self.descend(with_reference[:, : self.design.inputs.shape[1]], fit.backgrounds)

    def misfits(self, fit: RowFit) -> Real:
        """The variance (K,) of each detector's residuals, as a share of the variance of its readings."""
        return fit.costs / self.freedom / (filled(self.readings).var(axis=0) + 1e-100)

    def restored(self, fit: RowFit) -> Real:
        """What ideal detectors would have read (N, K). The fit's prediction replaces missing and saturated readings."""
        signal = self.readings - fit.backgrounds
        return np.where(self.counted, signal, np.fmax(signal, self.design.predict(fit.rows)))


def filled(readings: Real) -> Real:
    """The readings (N, K) with each detector's mean in place of NaN."""
    missing = np.isnan(readings)
    if not missing.any():
        return readings
    means = np.nansum(readings, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, means, readings)


def guess_backgrounds(readings: Real) -> Real:
    """A first guess (K,) at the backgrounds of finite readings (N, K).

    The darkest 5 % of speckle lie below 5 % of its mean, so the background is that much below their quantile.
    """
    low = np.quantile(readings, 0.05, axis=0)
    return low - 0.05 * (readings.mean(axis=0) - low)


def _with_expected_tails(signal: Real, saturated: Mask) -> Real:
    """The `signal` (N, K) with the saturated readings at their expected value.

    Speckle of mean m exceeds a top t with the chance s = exp(−t / m), and then by m = −t / ln s on average.
    """
    if not saturated.any():
        return signal
    shares = np.clip(saturated.mean(axis=0), 1e-9, 0.9)
    return np.where(saturated, signal * (1 - 1 / np.log(shares)), signal)
