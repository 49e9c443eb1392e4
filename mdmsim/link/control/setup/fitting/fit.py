"""The most probable fibre, gains and chip for the readings of known settings, by Gauss-Newton steps.

A step solves (JᵀJ + Λ) x = Jᵀr − Λe. The residuals r and their derivatives J are in units of the noise, e holds the
chip's errors so far, and the diagonal Λ holds the precisions of their Gaussian prior. The noise and the widths of the
prior are fitted along the way. Arm losses are not fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mdmsim.array_types import Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.setup.fitting.derivatives import linearise
from mdmsim.link.control.setup.fitting.model import Model, Readings
from mdmsim.link.control.setup.fitting.residuals import (
    Variance,
    losses_misfit,
    phases_misfit,
    shows_loss,
    sums_variance,
)
from mdmsim.link.control.setup.fitting.unknowns import Unknowns

MOST_DERIVATIVES = 2**18  # So many are held at once, unless one setting of one trial has more.

_MOST_STEPS = 16
_PRIOR_STEPS = 2  # The first steps also fit the widths of the prior.
_SETTLED = 0.3  # A step's square for each unknown, in variances of the estimate.
_STRIDE = 0.5  # This damps the steps of H and of the gains, in directions that the readings hardly show.
_SLOPE_PRIOR = 0.02
_CROSSTALK_PRIOR = 0.03
_LEAST_VARIANCE = 1e-11  # With this much noise assumed, an error that no reading shows stays at its prior.
_LEAST_FREEDOM = 0.2  # At least this share of the noise is taken to be left in the residuals.


def first_prior_variances(prior_rad: float) -> Real:
    """Return a trial's `Model.prior_variances` before any reading."""
    return np.array([prior_rad, prior_rad, _SLOPE_PRIOR]) ** 2


@dataclass(frozen=True)
class Fit:
    """Fits a `model` to the `readings`, in place.

    Attributes:
        chip: The chip as it was known before the readings. The prior is centred on its errors.
        backwards: Whether the mesh is a precoder.
        prior_rad: The deviation that is first expected of a phase's or a splitter's error. With None, the chip's
            errors are not fitted.
    """

    chip: Chip
    backwards: bool
    prior_rad: float | None
    readings: Readings
    model: Model

    def take_one_step(self, trials: Integer, fits_prior: bool) -> None:
        """Take a single step, which is often enough to aim by."""
        for some, unknowns in self._batches(trials):
            self._step(some, unknowns, fits_prior=fits_prior and unknowns.has_chip)

    def settle(self, trials: Integer) -> None:
        """Take steps until they are small beside the uncertainty that the noise leaves."""
        for live, unknowns in self._batches(trials):
            prior_steps = _PRIOR_STEPS if unknowns.has_chip else 0
            for number in range(1, _MOST_STEPS + 1):
                squares = self._step(live, unknowns, fits_prior=number <= prior_steps)
                if number >= prior_steps:
                    live = live[squares > _SETTLED * unknowns.size]
                if not len(live):
                    break

    def residuals(self, trials: Integer) -> Real:
        """Return the readings (T, S, D, D) less those that the model predicts."""
        powers = self.readings.powers[trials]
        no_derivatives = np.zeros((len(trials), 0, 0))
        unknowns = self._unknowns(lossy=False)
        predicted = self._predict(trials, slice(None), np.ones(powers.shape[:2]), unknowns, no_derivatives)
        return powers - predicted.reshape(powers.shape)

    def has_wrong_phases(self, trials: Integer) -> Mask:
        """Return whether the model misses how the light is shared out, as it does in a false minimum."""
        return phases_misfit(self.residuals(trials), self.model.measured[trials], self.model.detector_gains[trials])

    def has_wrong_losses(self, trials: Integer) -> Mask:
        """Return whether the residuals look like the work of unknown losses inside the mesh.

        This is a score test. With the derivatives J by such losses, they would explain rᵀJ (JᵀJ)⁻¹ Jᵀr of the squares.
        """
        unknowns = Unknowns.of(self.chip.modes, lossy=False, chip=True, backwards=self.backwards)
        count = 2 * self.chip.interferometers
        wrong = []
        for some in self._split(trials, unknowns):
            residuals = self.residuals(some)
            scales = np.ones(residuals.shape[:2])
            normal, gradient = self._equations(some, residuals, scales, unknowns, rows=unknowns.phases, direction=1j)
            steps, _ = _solve(normal + 1e-9 * np.eye(count), gradient, with_variances=False)
            explained = Variance(np.vecdot(steps, gradient) / count, count)
            wrong.append(losses_misfit(residuals, self.model.measured[some], explained))
        return np.concatenate(wrong)

    def _batches(self, trials: Integer) -> Iterator[tuple[Integer, Unknowns]]:
        """Yield a few trials at a time that have the same unknowns. Loss is fitted once the readings have shown it."""
        model = self.model
        model.lossy[trials] |= shows_loss(
            self.residuals(trials), model.detector_gains[trials], model.input_gains[trials]
        )
        for lossy in (False, True):
            unknowns = self._unknowns(lossy)
            for some in self._split(trials[model.lossy[trials] == lossy], unknowns):
                yield some, unknowns

    def _split(self, trials: Integer, unknowns: Unknowns) -> list[Integer]:
        together = max(MOST_DERIVATIVES // (unknowns.size * self.readings.powers[0].size), 1)
        return [trials[start : start + together] for start in range(0, len(trials), together)]

    def _unknowns(self, lossy: bool) -> Unknowns:
        return Unknowns.of(self.chip.modes, lossy=lossy, chip=self.prior_rad is not None, backwards=self.backwards)

    def _step(self, trials: Integer, unknowns: Unknowns, fits_prior: bool) -> Real:
        """Take one step, and return its square (T,) in variances of the estimate."""
        residuals = self.residuals(trials)
        scales = 1 / np.sqrt(self._noise_variances(trials, residuals))
        normal, gradient = self._equations(trials, residuals, scales, unknowns)

        precisions = self._precisions(trials, unknowns)
        errors = unknowns.vector(self.model.errors, trials) - unknowns.vector(self.chip.errors, trials)
        diagonal = np.arange(unknowns.size)
        normal[:, diagonal, diagonal] += precisions
        gradient -= precisions * errors
        steps, variances = _solve(normal, gradient, with_variances=fits_prior)

        unknowns.move(self.model, trials, steps)
        if fits_prior:
            self._fit_prior(trials, unknowns, errors + steps, measured=1 - precisions * variances)
        if not unknowns.has_chip:
            self.model.measured[trials] = unknowns.size - 1  # Only the products of the gains are seen.
        return np.vecdot(steps, gradient)

    def _noise_variances(self, trials: Integer, residuals: Real) -> Real:
        """Return the variance (T, S) that each setting's readings are taken to have.

        It is at least the present misfit, which keeps the chip's errors from making up for a poor H. Where the aimed
        settings fit better than the random ones, they count for more: the model is then wrong far from the answer, or
        the fibre has moved.
        """
        random = self.readings.random
        squares = np.mean(residuals**2, axis=(2, 3))
        overall = squares.mean(axis=1, keepdims=True)
        variances = np.repeat(overall, self.readings.count, axis=1)
        if random < self.readings.count:
            variances[:, :random] = np.maximum(squares[:, :random].mean(axis=1, keepdims=True), overall)
            variances[:, random:] = np.minimum(squares[:, random:].mean(axis=1, keepdims=True), overall)

        freedom = np.maximum(1 - self.model.measured[trials] / residuals[0].size, _LEAST_FREEDOM)
        # With few readings the fit could explain them all. Their sums show the noise even then, though only roughly.
        least = sums_variance(residuals, self.model.detector_gains[trials]).value / 2 + _LEAST_VARIANCE
        return np.maximum(variances / freedom[:, None], least[:, None])

    def _precisions(self, trials: Integer, unknowns: Unknowns) -> Real:
        variances = np.full((len(trials), unknowns.size), _STRIDE**2)
        for place, kind in enumerate(unknowns.with_fitted_prior):
            variances[:, kind] = self.model.prior_variances[trials, place, None]
        variances[:, unknowns.heater_crosstalk] = _CROSSTALK_PRIOR**2
        return 1 / variances

    def _fit_prior(self, trials: Integer, unknowns: Unknowns, errors: Real, measured: Real) -> None:
        """Apply MacKay's rule: a kind's variance is the sum of its squared `errors` (T, P), over the sum of the shares
        (T, P) of them that the readings have `measured`. The first prior counts as one more error."""
        assert self.prior_rad is not None
        first_variances = first_prior_variances(self.prior_rad)
        measured = np.clip(measured, 0, 1)
        self.model.measured[trials] = measured.sum(axis=1)
        for place, kind in enumerate(unknowns.with_fitted_prior):
            squares = np.sum(errors[:, kind] ** 2, axis=1) + first_variances[place]
            self.model.prior_variances[trials, place] = squares / (measured[:, kind].sum(axis=1) + 1)

    def _equations(
        self,
        trials: Integer,
        residuals: Real,
        scales: Real,
        unknowns: Unknowns,
        rows: slice = slice(None),
        direction: complex = 1 + 0j,
    ) -> tuple[Real, Real]:
        """Return JᵀJ and Jᵀr for some `rows` of the unknowns, with each setting multiplied by its one of `scales`."""
        size = len(range(unknowns.size)[rows])
        normal = np.zeros((len(trials), size, size))
        gradient = np.zeros((len(trials), size))
        scaled = residuals * scales[:, :, None, None]
        together = max(MOST_DERIVATIVES // (unknowns.size * self.chip.modes**2), 1)
        for start in range(0, self.readings.count, together):
            settings = slice(start, start + together)
            these = scaled[:, settings].reshape(len(trials), 1, -1)
            derivatives = np.zeros((len(trials), unknowns.size, these.shape[2]))
            self._predict(trials, settings, scales[:, settings], unknowns, derivatives, direction)
            derivatives = derivatives[:, rows]
            gradient += np.vecdot(derivatives, these)
            operations.add(2 * derivatives.size)
            normal += _gram(derivatives) if unknowns.has_chip else self._gram_by_inputs(derivatives, unknowns)
        return normal, gradient

    def _gram_by_inputs(self, derivatives: Real, unknowns: Unknowns) -> Real:
        """Return JᵀJ for the fibre and the gains alone. The readings of one input depend on only a few of those."""
        modes = self.chip.modes
        gram = np.zeros((len(derivatives), unknowns.size, unknowns.size))
        for lit in range(modes):
            shown = unknowns.shown_by_input(lit, modes)
            gram[:, shown[:, None], shown] += _gram(derivatives[:, shown, lit::modes])
        return gram

    def _predict(
        self,
        trials: Integer,
        settings: slice,
        scales: Real,
        unknowns: Unknowns,
        derivatives: Real,
        direction: complex = 1 + 0j,
    ) -> Real:
        """Return the readings that the model predicts for some trials and settings, and fill in their `derivatives`."""
        model = self.model
        operations.add(scales.size * self.chip.matrix_operations + 6 * derivatives.size)
        return linearise(
            self.chip.design,
            model.errors,
            model.channels,
            model.gains,
            np.ascontiguousarray(self.readings.settings[:, settings]),
            trials,
            np.ascontiguousarray(scales),
            self.backwards,
            unknowns.first_rows,
            direction,
            derivatives,
        )


def _gram(derivatives: Real) -> Real:
    """Return JᵀJ (T, P, P) for the `derivatives` (T, P, N). BLAS computes only one triangle of it."""
    operations.add(derivatives.size * (derivatives.shape[1] + 1))
    return derivatives @ derivatives.swapaxes(1, 2)


def _solve(normal: Real, gradient: Real, with_variances: bool) -> tuple[Real, Real]:
    """Return the solutions (T, P), and perhaps the diagonals (T, P) of the inverses. `normal` is overwritten.

    A trial whose matrix is not positive definite to working precision gets zeros.
    """
    steps, variances = np.zeros((2, *gradient.shape))
    for trial, matrix in enumerate(normal):
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            continue
        steps[trial], _ = lapack.dpotrs(factor, gradient[trial], lower=True)
        if with_variances:
            inverse, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
            variances[trial] = np.vecdot(inverse.T, inverse.T)
    triangular_passes = 2 if with_variances else 1
    operations.add(triangular_passes * normal.size * normal.shape[1] / 3)
    return steps, variances
