"""The faults of a bench that can explain a poor fit, each as a correction of the readings or of the fields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.calibration.rows import RowFit
from mdmsim.lab.mismatch import other_orders, other_units
from mdmsim.lab.phase_errors import separate_phase_errors, shared_phase_errors

# The rows and a correction's parameters are fitted in turn so many times.
_ROUNDS = 4
# Readings in dB stay below this.
_MOST_DECIBELS = 200

# Takes readings (N, K), other fields (N, D) or None, and a start or None. Returns a fit that has not seen the
# held-out measurements, and its fields (N, K) at the detectors in all measurements.
TrialFitter = Callable[[Real, Complex | None, RowFit | None], tuple[RowFit, Complex]]


@dataclass(frozen=True)
class Correction:
    """The data as they would be without some fault, which the `sentence` names."""

    sentence: str
    readings: Real
    fields: Complex | None = None  # None leaves them as they are.
    explains_tops: bool = False  # The fault, and not saturation, makes readings pile up at the top.
    averages_out: bool = False  # The fault is unrelated to the inputs, so it moves the rows only as noise does.


@dataclass(frozen=True)
class Experiment:
    """What the corrections need to know of a measurement, besides its readings."""

    saved_inputs: np.ndarray  # (N, D), phases or fields as the user gave them
    fields: Complex  # (N, D), at unit power
    held_out: Mask  # (N,)
    unit: float  # the readings were divided by this
    peaks_alike: bool  # whether every frame has the same highest reading

    @property
    def asked_phases(self) -> Real:
        """The phases (N, D) that the modulator was asked for."""
        return self.saved_inputs if np.isrealobj(self.saved_inputs) else np.angle(self.fields)

    @property
    def has_many_phases(self) -> bool:
        """Whether there are enough different phases to show a curve of errors."""
        return len(np.unique(np.angle(self.fields[:64]).round(2))) > 8


class Corrections:
    """The corrections of the unsaturated `readings` (N, K) of an experiment. `start` is their fit, if that is good."""

    def __init__(self, experiment: Experiment, readings: Real, fit_rows: TrialFitter, start: RowFit | None) -> None:
        self._experiment = experiment
        self._readings = readings
        self._fit_rows = fit_rows
        self._uncorrected = fit_rows(readings, None, start)

    def all(self, with_saturated: Real) -> Iterator[Correction]:
        """Every correction that could apply. The simple ones come first, since a later one must do plainly better."""
        experiment, readings = self._experiment, self._readings
        yield from self._of_detector(with_saturated)
        for sentence, fields in other_units(experiment.saved_inputs, readings):
            yield Correction(sentence, readings, fields)
        for sentence, reordered in other_orders(experiment.fields, readings):
            yield Correction(sentence, reordered)
        if readings.shape[1] > 1:
            yield self._frame_gains()
            yield self._frame_offsets()
        yield from self.of_modulator()
        if np.count_nonzero(~experiment.held_out) > 6 * experiment.fields.shape[1]:
            yield self._drift()
            yield self._second_field()

    def of_modulator(self) -> Iterator[Correction]:
        """The corrections of the modulator's phases."""
        if not self._experiment.has_many_phases:
            return
        yield self._phase_errors(
            shared_phase_errors, "The modulator's phase is not the one asked for: calibrate its response."
        )
        yield self._phase_errors(
            lambda *arrays: separate_phase_errors(*arrays)[0],
            "Each input's phase is off in its own way, as with heaters of unequal gain or with crosstalk between "
            "them: calibrate each input's response.",
        )

    def _of_detector(self, with_saturated: Real) -> Iterator[Correction]:
        """Yield the readings with each fault of a detector undone: sign, decibels, wrapping round and a power law."""
        readings, unit = self._readings, self._experiment.unit
        yield Correction("The readings' sign is reversed, as by an inverting amplifier: negate them.", -readings)
        if unit < _MOST_DECIBELS:
            yield Correction("The readings are logarithmic, in dB: give linear power.", 10 ** (readings * unit / 10))
        counts = (with_saturated * unit).round(4)
        are_integers = not np.nansum(counts % 1)
        for size in (2**8, 2**16, 2**32):
            if are_integers and size / 4 < np.nanmax(abs(counts)) < size:
                yield Correction(
                    "Some readings have wrapped around, as when a dark level is subtracted from unsigned integers: "
                    "convert them to floats first.",
                    (counts + size / 4) % size - size / 4,
                    explains_tops=True,
                )
        for power in (2, 2.2, 0.5, 1.4, 0.7):
            sentence = f"The response is not linear in power: raise the readings to about the power {power}."
            yield Correction(sentence, np.sign(readings) * abs(readings) ** power)

    def _frame_sums(self, fit: RowFit, detected: Complex) -> tuple[Real, Real, Real]:
        """For each reading (N, K), the measured and the predicted sum of its frame's other readings, and their number.

        A reading's own value is left out, or a correction for its frame would fit any reading.
        """
        others = 1 - np.eye(self._readings.shape[1])
        present = np.isfinite(self._readings)
        measured = np.nan_to_num(self._readings - fit.backgrounds) @ others
        predicted = np.where(present, abs(detected) ** 2, 0) @ others
        return measured, predicted, present @ others

    def _frame_gains(self) -> Correction:
        """Return the readings with one gain for each frame divided out. The gains and the rows are fitted in turn."""
        fit, detected = self._uncorrected
        for _ in range(_ROUNDS):
            measured, predicted, _ = self._frame_sums(fit, detected)
            signal = (self._readings - fit.backgrounds) * predicted / np.maximum(measured, 0.05 * predicted + 1e-100)
            corrected = signal + fit.backgrounds
            fit, detected = self._fit_rows(corrected, None, fit)
        if self._experiment.peaks_alike:
            sentence = "Each frame is scaled to the same peak: save the frames without autoscaling."
            return Correction(sentence, corrected, explains_tops=True)
        sentence = "The source's power changes from frame to frame: divide each frame by a monitor's reading."
        return Correction(sentence, corrected, averages_out=True)

    def _frame_offsets(self) -> Correction:
        fit, detected = self._uncorrected
        for _ in range(_ROUNDS):
            measured, predicted, counts = self._frame_sums(fit, detected)
            corrected = self._readings - (measured - predicted) / np.maximum(counts, 1)
            fit, detected = self._fit_rows(corrected, None, fit)
        sentence = "Stray light or the dark level changes from frame to frame: subtract it from each frame."
        return Correction(sentence, corrected, averages_out=True)

    def _phase_errors(self, find_errors: Callable[..., Real], sentence: str) -> Correction:
        experiment = self._experiment
        fields, modes = experiment.fields, experiment.fields.shape[1]
        fit, detected = self._uncorrected
        for _ in range(_ROUNDS):
            residuals = self._readings - fit.backgrounds - abs(detected) ** 2
            residuals[experiment.held_out] = np.nan
            errors = find_errors(experiment.asked_phases, fields, fit.rows[:, :modes], detected, residuals)
            fields = fields * np.exp(1j * errors)
            fit, detected = self._fit_rows(self._readings, fields, fit)
        return Correction(sentence, self._readings, fields)

    def _drift(self) -> Correction:
        """A matrix H + t H′ acts on the fields x as the constant matrix [H, H′] does on [x, t x]."""
        fields = self._experiment.fields
        times = np.linspace(-1, 1, len(fields))[:, None]
        sentence = "The matrix drifts during the measurement: measure faster."
        return Correction(sentence, self._readings, np.c_[fields, times * fields])

    def _second_field(self) -> Correction:
        """Fit two fields in turn, each to what the other leaves, and subtract the second."""
        fit, first = self._uncorrected
        for _ in range(_ROUNDS):
            _, second = self._fit_rows(self._readings - abs(first) ** 2, None, None)
            corrected = self._readings - abs(second) ** 2
            fit, first = self._fit_rows(corrected, None, fit)
        return Correction(
            "Each detector sees more than one field (speckle grains, polarisations or wavelengths): use smaller "
            "pixels or a polariser.",
            corrected,
        )
