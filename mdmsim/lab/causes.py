"""Why a fit is poor, and whether its extra light is real. The prediction of unseen readings decides both."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import improves
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.calibration.wording import percent
from mdmsim.lab.corrections import Correction, Corrections, Experiment
from mdmsim.lab.phase_errors import separate_phase_errors
from mdmsim.lab.scoring import Score, Validation

# A held-out correlation below the first leaves something to explain, and one below the second is poor.
IMPERFECT, POOR = 0.99, 0.9
# The largest share of the misfit that a correction may leave: as a rule, and if the correlation stays poor.
_MOST_LEFT, _MOST_LEFT_IF_POOR = 0.8, 0.5
# Below the first misfit, the trial fits start from the first fit. Above the second, a reference may have been missed.
_USABLE_MISFIT, _GRAVE_MISFIT = 0.2, 0.3
# A good fit is checked for errors of the modulator if they could explain this share of its misfit.
_MODULATOR_SHARE = 0.1
# A misfit is plainly not noise if a correction removes more than this share of it.
_PLAINLY_SYSTEMATIC = 1 / 3
# A misfit below this is rounding.
_NO_MISFIT = 1e-6


@dataclass(frozen=True)
class Cause:
    """A fault whose correction predicts the held-out readings better."""

    sentence: str
    evidence: str
    explains_tops: bool  # The fault, and not saturation, makes readings pile up at the top.
    systematic_share: float  # The fault's share of the misfit; 0 if that is small or averages out as noise does.


class Diagnosis:
    """Tests on a few bright detectors of an experiment. `plain` is its design without a reference."""

    def __init__(self, experiment: Experiment, plain: Design) -> None:
        self._experiment = experiment
        self._plain = plain
        self.validation = cache(lambda reference: Validation(experiment.fields, experiment.held_out, reference))

    def confirm_light(self, model: DetectorReadings, fit: RowFit) -> tuple[DetectorReadings, dict[str, str]]:
        """The `model` without any extra light that does not help with unseen readings.

        Also returns a sentence of evidence for the "reference" and the "background", as far as they stay.
        """
        signal = np.linalg.norm(np.nan_to_num(model.readings[self._experiment.held_out] - fit.backgrounds)) or 1

        def held_out_error(detectors: DetectorReadings) -> float:
            validation = self.validation(detectors.design.reference)
            score = validation.score(detectors, validation.fit(detectors, fit))
            return float(np.linalg.norm(np.nan_to_num(score.predicted - score.measured)) / signal)

        evidence = {}

        def better_of(name: str, richer: DetectorReadings, simpler: DetectorReadings) -> DetectorReadings:
            with_light, without_light = held_out_error(richer), held_out_error(simpler)
            if not with_light < without_light:
                return simpler
            evidence[name] = (
                f"It takes the held-out error of {_describe(model)} from {percent(without_light)} to "
                f"{percent(with_light)}."
            )
            return richer

        if model.design.reference:
            model = better_of("reference", model, replace(model, design=self._plain))
        if model.has_background:
            model = better_of("background", model, replace(model, has_background=False))
        return model, evidence

    def find_cause(self, model: DetectorReadings, fit: RowFit) -> tuple[DetectorReadings, Cause | None]:
        """Return the `model` without any extra light that a fault only mimics, and the fault if one is found."""
        misfit = np.median(model.misfits(fit))
        held_out_misfit = misfit * self._plain.length / np.median(model.freedom)
        is_good = held_out_misfit < 1 - IMPERFECT**2
        # Small errors of the modulator move the rows far more than noise of the same misfit does.
        if is_good and not (misfit > _NO_MISFIT and self._suspects_modulator(model, fit)):
            return model, None

        reference = bool(model.design.reference or misfit > _GRAVE_MISFIT)
        trials = _Trials(self.validation(reference), model)
        start = fit if misfit < _USABLE_MISFIT else None
        readings = np.where(model.counted, model.readings, np.nan)
        corrections = Corrections(self._experiment, readings, trials.fit, start)
        uncorrected, _ = trials.score(Correction("", readings), start)

        best, best_score, best_fit = None, uncorrected, fit
        for correction in corrections.of_modulator() if is_good else corrections.all(model.readings):
            score, corrected_fit = trials.score(correction, start)
            most_left = _MOST_LEFT if score.median > POOR else _MOST_LEFT_IF_POOR
            if improves(best_score.unexplained, score.unexplained, self._experiment.held_out.sum(), most_left):
                best, best_score, best_fit = correction, score, corrected_fit
        if best is None:
            return model, None

        # Light that falls to a quarter once the fault is corrected was only mimicked by it.
        if not _relative_background(best_fit) > _relative_background(fit) / 4:
            model = replace(model, has_background=False)
        if not _relative_reference(best_fit) > _relative_reference(fit) / 4:
            model = replace(model, design=self._plain)
        decimals = 3 if uncorrected.median < 0.998 else 6
        evidence = (
            f"Correcting for that takes the held-out correlation of {_describe(model)} from "
            f"{uncorrected.median:.{decimals}f} to {best_score.median:.{decimals}f}."
        )
        removed_share = 1 - float(np.median(best_score.unexplained / (uncorrected.unexplained + 1e-100)))
        is_systematic = removed_share > _PLAINLY_SYSTEMATIC and not best.averages_out
        return model, Cause(best.sentence, evidence, best.explains_tops, removed_share if is_systematic else 0)

    def _suspects_modulator(self, model: DetectorReadings, fit: RowFit) -> bool:
        """A check that needs no further fit, and so costs sound data little."""
        experiment = self._experiment
        if not experiment.has_many_phases:
            return False
        detected = model.design.inputs @ fit.rows.T
        residuals = np.where(model.counted, model.readings - fit.backgrounds - abs(detected) ** 2, np.nan)
        rows = fit.rows[:, : model.design.modulated]
        _, share = separate_phase_errors(experiment.asked_phases, experiment.fields, rows, detected, residuals)
        return share > _MODULATOR_SHARE


class _Trials:
    """Fits of corrected data that leave out the held-out measurements. Each may have a background, and no top."""

    def __init__(self, validation: Validation, model: DetectorReadings) -> None:
        self._validation = validation
        self._held_out = validation.held_out
        self._reference = validation.design.reference
        self._model = replace(model, has_background=True, tops=np.full(len(model.tops), np.inf))

    def fit(self, readings: Real, fields: Complex | None, start: RowFit | None) -> tuple[RowFit, Complex]:
        """The fit, and its fields (N, K) at the detectors in all measurements."""
        validation = self._validation if fields is None else Validation(fields, self._held_out, self._reference)
        fit = validation.fit(replace(self._model, readings=readings), start)
        return fit, validation.inputs @ fit.rows.T

    def score(self, correction: Correction, start: RowFit | None) -> tuple[Score, RowFit]:
        """How well the corrected data are predicted, and their fit. The `start` serves only for unchanged fields."""
        readings = correction.readings / (np.nanmax(abs(correction.readings), initial=0) or 1)
        fit, detected = self.fit(readings, correction.fields, start if correction.fields is None else None)
        return Score(readings[self._held_out], abs(detected[self._held_out]) ** 2), fit


def _relative_background(fit: RowFit) -> float:
    """The typical background, over its row's power."""
    return float(np.median(abs(fit.backgrounds) / _row_powers(fit)))


def _relative_reference(fit: RowFit) -> float:
    """The typical intensity of a row's last entry, which is the reference if there is one, over the row's power."""
    return float(np.median(abs(fit.rows[:, -1]) ** 2 / _row_powers(fit)))


def _row_powers(fit: RowFit) -> Real:
    return np.vecdot(fit.rows, fit.rows).real + 1e-100


def _describe(model: DetectorReadings) -> str:
    count = len(model.tops)
    return f"the {count} brightest detectors" if count > 1 else "the one detector"
