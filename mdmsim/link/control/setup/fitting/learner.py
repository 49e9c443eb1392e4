"""From readings to a model: a rough start, the fit, and a way out of false minima."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import polar
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.compensation.stack import ChipErrors
from mdmsim.link.control.setup.fitting.fit import Fit, first_prior_variances
from mdmsim.link.control.setup.fitting.model import Model, Readings
from mdmsim.link.control.setup.fitting.projections import Projections, balance
from mdmsim.link.control.setup.fitting.residuals import phases_misfit, variance_left

_CLEARLY_BETTER = 0.8
# The projections' true minimum seldom leaves a larger share of an input's power as its squared distance.
_NEAR_ON_A_NEW_CHIP = 0.02
_NEAR_ON_A_LEARNT_CHIP = 0.008
# A learnt chip is not exact, so its residuals are more than noise. They count as a misfit only above this variance,
# times the number of modes, which stands for a crosstalk of about −22 dB.
_LEARNT_TOLERANCE = 0.0012


@dataclass(frozen=True)
class Learner:
    """Finds a model for the readings of a `chip`, as it was known before them. `Fit` explains the attributes."""

    chip: Chip
    backwards: bool
    prior_rad: float | None

    def start(self, readings: Readings, estimates: Complex) -> Model:
        """Return a model that is good enough to aim by, from the `estimates` (B, D, D) of H or a better start."""
        model = self._rough_model(readings, self._every_trial, polar(estimates), _NEAR_ON_A_NEW_CHIP)
        fit = self._fit(readings, model)
        fit.take_one_step(self._every_trial, fits_prior=False)
        fit.settle(np.flatnonzero(fit.has_wrong_phases(self._every_trial)))
        return model

    def improve(self, readings: Readings, model: Model, final: bool) -> None:
        """Fit the `model` in place: to the end if the readings are `final`, and else until it is good enough to aim by.

        A trial that may be in a false minimum starts afresh, and keeps the better fit.
        """
        fit = self._fit(readings, model)
        unsettled = self._every_trial
        if not final:
            fit.take_one_step(unsettled, fits_prior=True)
            unsettled = unsettled[fit.has_wrong_phases(unsettled)]
        fit.settle(unsettled)
        poor = unsettled[fit.has_wrong_phases(unsettled)]
        if not len(poor):
            return
        second = self._fit(readings, self._rough_model(readings, poor, None, near_enough=0.0))
        second.take_one_step(poor, fits_prior=False)
        second.settle(poor)
        better = _squares(second.residuals(poor)) < _CLEARLY_BETTER * _squares(fit.residuals(poor))
        model.take(second.model, poor[better])

    def misfits(self, readings: Readings, model: Model) -> Mask:
        """Return whether the fitted `model` leaves more of the readings unexplained than noise would."""
        fit = self._fit(readings, model)
        return fit.has_wrong_phases(self._every_trial) | fit.has_wrong_losses(self._every_trial)

    def lock_again(self, readings: Readings) -> tuple[Model, Mask]:
        """Return a model with the chip as it was learnt, and whether it is a misfit.

        To be quick, it takes a single step from the answer of the projections.
        """
        trials = self._every_trial
        model = self._rough_model(readings, trials, None, _NEAR_ON_A_LEARNT_CHIP)
        fit = self._fit(readings, model)
        fit.take_one_step(trials, fits_prior=False)
        residuals = fit.residuals(trials)
        large = self.chip.modes * variance_left(residuals, model.measured).value > _LEARNT_TOLERANCE
        return model, large & phases_misfit(residuals, model.measured, model.detector_gains)

    @property
    def _every_trial(self) -> Integer:
        return np.arange(self.chip.trials)

    def _fit(self, readings: Readings, model: Model) -> Fit:
        return Fit(self.chip, self.backwards, self.prior_rad, readings, model)

    def _rough_model(self, readings: Readings, trials: Integer, start: Complex | None, near_enough: float) -> Model:
        """Return a model with the chip as it was known. Only the `trials` get a fibre."""
        count, modes = self.chip.trials, self.chip.modes
        matrices = self._matrices(readings)
        detector_gains, input_gains = balance(readings.powers, matrices)
        model = Model(
            channels=np.zeros((count, modes, modes), complex),
            lossy=np.zeros(count, bool),
            detector_gains=detector_gains,
            input_gains=input_gains,
            errors=ChipErrors(*(array.copy() for array in self.chip.errors)),
            prior_variances=np.tile(first_prior_variances(self.prior_rad or 0.0), (count, 1)),
            measured=np.zeros(count),
        )
        powers = readings.powers / model.gains[:, None]
        projections = Projections(matrices.reshape(count, -1, modes), powers.reshape(count, -1, modes))
        model.channels[trials] = polar(projections.of(trials).search(start, near_enough))
        operations.add(len(trials) * readings.count * self.chip.matrix_operations)
        return model

    def _matrices(self, readings: Readings) -> Complex:
        """Return the W (B, S, D, D) of the settings, as the bench shows them."""
        matrices = np.stack([self.chip.matrices(phases) for phases in readings.settings.swapaxes(0, 1)], axis=1)
        return matrices.swapaxes(2, 3) if self.backwards else matrices


def _squares(residuals: Real) -> Real:
    return np.sum(residuals**2, axis=(1, 2, 3))
