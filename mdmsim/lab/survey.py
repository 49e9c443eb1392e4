"""A first look at a sample of the detectors, which settles the measurements, the inputs and the model for all."""

from dataclasses import dataclass, replace

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.ambiguity import ever_lit
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import brightest, find_light
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.calibration.saturation import find_tops, shared_top
from mdmsim.estimators.calibration.wild_readings import out_of_range, screen
from mdmsim.lab.causes import Cause, Diagnosis
from mdmsim.lab.cleaning import Readings
from mdmsim.lab.corrections import Experiment
from mdmsim.lab.scoring import Validation, choose_held_out
from mdmsim.lab.weak_inputs import seldom_lit, too_faint

# The sample is screened at most so many times. Each pass has a better model, and so finds smaller faults.
_MOST_PASSES = 3
# Scaled readings are cut off here, so that their squares cannot overflow. Such a reading is wild anyway.
_LARGEST_READING = 1e30


@dataclass(frozen=True)
class Camera:
    """What all detectors share: the unit in which they are fitted, and how they saturate."""

    unit: float
    shared_top: float  # in the data's own units
    saturates: bool = True

    def find_tops(self, scaled: Real) -> Real:
        """Where each detector of the scaled readings (N, K) saturates; infinity if it does not."""
        if not self.saturates:
            return np.full(scaled.shape[1], np.inf)
        return find_tops(scaled, self.shared_top / self.unit)

    def detectors(self, design: Design, readings: Real, has_background: bool = False) -> DetectorReadings:
        """The `readings` (N, K), which are in the data's own units, ready for a fit."""
        limit = _LARGEST_READING * self.unit
        scaled = np.clip(readings, -limit, limit) / self.unit
        return DetectorReadings(design, scaled, self.find_tops(scaled), has_background)


@dataclass(frozen=True)
class Survey:
    """What the sample shows. Of the N measurements that were saved, n are kept."""

    readings: Readings
    design: Design  # the kept fields of the `fitted_inputs` at unit power, with a reference if there is one
    field_scale: float  # the fields were multiplied by this
    camera: Camera
    has_background: bool
    held_out: Mask  # (n,)
    validation: Validation | None  # None if no measurement can be held out
    cause: Cause | None
    evidence: dict[str, str]  # a sentence for the "background" and the "reference", if they were tested
    wild_measurements: Mask  # (N,)
    seldom_lit_inputs: Mask  # (D,)
    seldom_lit_measurements: Mask  # (N,), the measurements that light those inputs
    undetermined_inputs: Mask  # (D,)
    fitted_inputs: Mask  # (D,)

    def with_all_inputs(self, fitted: Complex) -> Complex:
        """An array (·, D) from one with a column for each fitted input. The undetermined inputs get zeros."""
        if not self.undetermined_inputs.any():
            return fitted
        full = np.zeros((len(fitted), len(self.fitted_inputs)), complex)
        full[:, self.fitted_inputs] = fitted
        full[:, self.undetermined_inputs] = 0
        return full


def take_survey(
    saved_inputs: np.ndarray, fields: Complex, readings: Readings, sample: Integer, background: bool, square: bool
) -> Survey:
    """Look at the `sample` of detectors. The `fields` (n, D) of the kept measurements were saved as `saved_inputs`.

    `background` allows one. If the matrix must stay `square`, it gets no reference and keeps every column.
    """
    all_kept = readings.kept
    seldom_lit_inputs, unusable = seldom_lit(fields)
    readings = readings.without(unusable)
    usable_kept = readings.kept
    faint = np.zeros(fields.shape[1], bool)
    for passes_left in reversed(range(_MOST_PASSES)):
        in_use = readings.kept[all_kept]
        used_fields = fields if in_use.all() else fields[in_use]
        undetermined = faint | ~ever_lit(used_fields)
        fitted_inputs = ~undetermined | square
        if undetermined.any():
            used_fields = np.ascontiguousarray(np.where(undetermined, 0, used_fields)[:, fitted_inputs])
        field_scale = _scale_to_unit_power(used_fields)
        plain = Design(used_fields * field_scale)
        camera, bright_readings = _examine_readings(readings.of(sample))
        model, fit, wild = _choose_model(camera.detectors(plain, bright_readings), camera, background, not square)
        newly_faint = too_faint(model, fit)
        if not passes_left or not (wild.any() or newly_faint.any()):
            break
        readings = readings.without(wild)
        faint[fitted_inputs] |= newly_faint

    held_out = choose_held_out(model.design)
    validation, cause, evidence = None, None, dict[str, str]()
    if held_out.any():
        used_inputs = saved_inputs[np.ix_(in_use, fitted_inputs)]
        experiment = Experiment(used_inputs, plain.inputs, held_out, camera.unit, readings.peaks_alike)
        diagnosis = Diagnosis(experiment, plain)
        model, cause = diagnosis.find_cause(model, fit)
        model, evidence = diagnosis.confirm_light(model, fit)
        validation = diagnosis.validation(model.design.reference)
    if cause and cause.explains_tops:
        camera = replace(camera, saturates=False)
    return Survey(
        readings=readings,
        design=model.design,
        field_scale=field_scale,
        camera=camera,
        has_background=model.has_background,
        held_out=held_out,
        validation=validation,
        cause=cause,
        evidence=evidence,
        wild_measurements=usable_kept & ~readings.kept,
        seldom_lit_inputs=seldom_lit_inputs,
        seldom_lit_measurements=all_kept & ~usable_kept,
        undetermined_inputs=undetermined,
        fitted_inputs=fitted_inputs,
    )


def _scale_to_unit_power(fields: Complex) -> float:
    # Dividing by the peak first keeps the squares from overflowing.
    peak = np.abs(fields).max()
    return 1 / (peak * np.sqrt(np.mean(np.abs(fields / peak) ** 2)))


def _examine_readings(readings: Real) -> tuple[Camera, Real]:
    """The camera that the sample's readings (n, K) show, and the readings of its brightest detectors."""
    # A reading far above all ordinary ones must not set the unit, hide saturation, or make a dark pixel seem bright.
    largest_ordinary = np.nanmax(abs(readings), where=~out_of_range(readings), initial=0)
    plausible = np.where(abs(readings) / 2 > largest_ordinary, np.nan, readings)
    unit = float(np.nanmax(abs(plausible))) or 1.0
    return Camera(unit, shared_top(plausible)), readings[:, brightest(plausible / unit)]


def _choose_model(
    plain: DetectorReadings, camera: Camera, background: bool, reference: bool
) -> tuple[DetectorReadings, RowFit, Mask]:
    """The detectors without their wild readings, under the best model; their fit; and the wild measurements (n,)."""
    wild_measurements = np.zeros(plain.design.length, bool)
    model, fit = find_light(plain, background, reference)
    for _ in range(_MOST_PASSES):
        screened = screen(model, fit, camera.find_tops, whole_measurements=True)
        if not screened.wild_readings.any():
            break
        # The wild readings may have swayed the choice of the model.
        wild_measurements |= screened.wild_measurements
        cleaned = replace(screened.detectors, design=plain.design, has_background=False)
        model, fit = find_light(cleaned, background, reference)
    return model, fit, wild_measurements
