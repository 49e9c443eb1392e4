"""A background and saturation in `mdmsim.estimate`: fitted by `maximum_likelihood`, and noticed for the others."""

from dataclasses import replace

import numpy as np

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import add_lone_backgrounds, background_signs, brightest, find_light
from mdmsim.estimators.calibration.residuals import residual_statistics
from mdmsim.estimators.calibration.restarts import restart
from mdmsim.estimators.calibration.rows import DetectorReadings
from mdmsim.estimators.calibration.saturation import FEWEST_TIES, find_tops, shared_top
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.jit.compile import kernel

# A background below this share of the mean reading is not reported for the fast estimators, which can leave as much.
_FAINT = 0.08


def models_detectors(method: Solver) -> bool:
    """Whether the method itself fits a background and takes saturated readings as lower bounds."""
    return isinstance(method, MaximumLikelihood)


class Findings:
    """The backgrounds and the saturation that the detectors of a batch show, gathered part by part."""

    def __init__(self, method: Solver) -> None:
        self._method = method
        self._is_first_part = True
        self._backgrounds: list[float] = []
        self._tops: list[float] = []
        self._saturated = 0

    def review(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> Complex:
        """Check the `matrices` (B, L, D), which were fitted to the `scaled` readings, and refit them where needed.

        Returns them times the `gains` (B, L), and so in the units of the `readings` (B, N, L). The fast estimators are
        checked on their first trial alone.
        """
        if models_detectors(self._method):
            self._refit(known, readings, scaled, matrices, gains)
        elif self._is_first_part:
            self._is_first_part = False
            self._check_first_trial(known, readings[0], scaled[:1], matrices[:1], gains[:1])
        return matrices * gains[..., None]

    def _record_tops(self, readings: Real) -> Real:
        """Find and count the saturated readings of one trial. Returns each detector's top (L,), or infinity."""
        tops = find_tops(readings, shared_top(readings))
        saturates = np.isfinite(tops)
        if saturates.any():
            self._tops += tops[saturates].tolist()
            self._saturated += int(np.count_nonzero(readings >= tops))
        return tops

    def _check_first_trial(
        self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real
    ) -> None:
        """Record the saturation and the backgrounds that one trial shows, without changing its estimate."""
        inputs = known.first_inputs()
        statistics = residual_statistics(inputs, matrices, scaled)
        tops = np.full(readings.shape[1], np.inf)
        if _has_ties(statistics.highest, statistics.ties, gains)[0]:
            tops = self._record_tops(readings)
        if not _is_offset(statistics.mean_residual, statistics.mean_square_residual, statistics.lowest, known.length):
            return
        detectors, units = _at_unit_power(inputs[0], readings, tops)
        bright = brightest(readings)
        model, fit = find_light(detectors[bright], background=True, reference=False)
        if model.has_background and np.median(abs(fit.backgrounds)) > _FAINT:
            self._backgrounds += (fit.backgrounds * units[bright]).tolist()

    def _refit(self, known: KnownInputs, readings: Real, scaled: Real, matrices: Complex, gains: Real) -> None:
        """Fit again the detectors that have a background or saturate, and overwrite their rows of `matrices`."""
        statistics = residual_statistics(known.inputs, matrices, scaled)
        suspects, share_a_sign = background_signs(statistics, known.length, known.modes)
        may_have_background = suspects.any(axis=1) | share_a_sign
        may_saturate = _has_ties(statistics.highest, statistics.ties, gains)
        for trial in np.flatnonzero(may_have_background | may_saturate):
            tops = self._record_tops(readings[trial])
            saturates = np.isfinite(tops)
            if not (may_have_background[trial] or saturates.any()):
                continue
            detectors, units = _at_unit_power(known.inputs[trial], readings[trial], tops)
            if may_have_background[trial]:
                model, _ = find_light(detectors[brightest(readings[trial])], background=True, reference=False)
                detectors = replace(detectors, has_background=model.has_background)
            no_backgrounds = np.zeros(len(tops))
            fit = detectors.fit() if detectors.has_background else detectors.descend(matrices[trial], no_backgrounds)
            restart(detectors, fit)
            add_lone_backgrounds(detectors, fit, suspects[trial])

            has_background = fit.backgrounds != 0
            changed = has_background | saturates
            matrices[trial, changed] = fit.rows[changed]
            self._backgrounds += (fit.backgrounds * units)[has_background].tolist()

    def warnings(self) -> list[str]:
        """A message for each kind of finding."""
        messages = []
        modelled = models_detectors(self._method)
        advice = "This estimator does not model that, so its rows are biased; use maximum_likelihood, which does."
        if self._backgrounds:
            level = f"{np.median(self._backgrounds):.4g}"
            if modelled:
                messages.append(
                    f"A background of about {level} shows in {len(self._backgrounds):,} of the rows. It was fitted, "
                    "so intensities ≈ |inputs @ H.T|² + background."
                )
            else:
                messages.append(f"The readings of the first matrix have a background of about {level}. {advice}")
        if self._saturated:
            count, top = f"{self._saturated:,} readings", f"{np.median(self._tops):.7g}"
            if modelled:
                messages.append(f"{count} are saturated, at about {top}. They count as lower bounds.")
            else:
                messages.append(f"{count} of the first matrix are saturated, at about {top}. {advice}")
        return messages


@kernel
def _has_ties(highest: Real, ties: Real, gains: Real) -> Mask:
    """The trials (B,) in which several readings share a detector's highest value, or the highest of all detectors.

    `highest` (B, L) is in each detector's scaled units, which the squared `gains` (B, L) undo.
    """
    trials, detectors = gains.shape
    tied = np.zeros(trials, np.bool_)
    for trial in range(trials):
        largest_gain = gains[trial].max() + 1e-300
        peak = -np.inf
        for row in range(detectors):
            peak = max(peak, highest[trial, row] * (gains[trial, row] / largest_gain) ** 2)
        ties_at_peak = 0.0
        for row in range(detectors):
            if highest[trial, row] * (gains[trial, row] / largest_gain) ** 2 >= peak - 1e-12 * abs(peak):
                ties_at_peak += ties[trial, row]
            if max(ties_at_peak, ties[trial, row]) >= FEWEST_TIES:
                tied[trial] = True
    return tied


@kernel
def _is_offset(mean_residuals: Real, mean_squares: Real, lowest: Real, length: int) -> bool:
    """Whether most detectors of the first trial have a mean residual that stands out, or a floor that is not zero.

    The arrays are (B, L), for readings of mean 1.
    """
    detectors = lowest.shape[1]
    margin = _FAINT + 8 / length
    offset_detectors = 0
    for row in range(detectors):
        raised = lowest[0, row] > margin
        # Noise also makes readings negative, but then by more than the residuals' typical size.
        lowered = -np.sqrt(2 * mean_squares[0, row]) < lowest[0, row] < -1.5 * margin
        biased = mean_residuals[0, row] ** 2 > max(_FAINT**2 / 4, mean_squares[0, row] * 20 / length)
        if raised or lowered or biased:
            offset_detectors += 1
    return 2 * offset_detectors > detectors


def _at_unit_power(inputs: Complex, readings: Real, tops: Real) -> tuple[DetectorReadings, Real]:
    """One trial's detectors in the units that the estimators work in, and those units (L,)."""
    units = abs(readings).mean(axis=0)
    units[units == 0] = 1
    return DetectorReadings(Design(inputs), readings / units, tops / units), units
