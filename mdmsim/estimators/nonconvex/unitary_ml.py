"""All rows fitted together, over unitary matrices."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import Field
from scipy.special import fdtri

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.errors import ModelWarning
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import STEPS
from mdmsim.estimators.nonconvex.gauss_newton import descent
from mdmsim.estimators.nonconvex.maximum_likelihood import PASSES, MaximumLikelihood, StartIterations
from mdmsim.estimators.nonconvex.message_passing import rough_start
from mdmsim.estimators.nonconvex.stopping import CAP, Progress, in_rounds, run_to_end
from mdmsim.estimators.nonconvex.unitary_descent import UnitaryMatrices, descend_unitary
from mdmsim.estimators.nonconvex.unitary_model import mixing, phased_unitary
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.estimators.protocol import Fit, IterationsOrConverged, Solver
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.intensities import intensities_of

_MOST_LIFTED = 7  # Up to so many modes, the fit starts from ADMM. The benchmark's part `paths` times both ways.
# Training is too short for an F test with at most so many symbols per mode, and so many in all. A hundred symbols tell
# the noise to about 15 %.
_SHORT_PER_MODE = 5
_SHORT_IN_ALL = 100
# A restart adds a random vector of this length to each row. That leaves the basin, yet keeps a trace of the best fit.
_KICK = 2.0


def misfit(inputs: Complex, intensities: Real, matrices: Complex) -> Real:
    """Return Σ (|H x|² − d)² for each trial, (B,)."""
    return np.sum((intensities_of(inputs, matrices) - intensities) ** 2, axis=(1, 2))


def _fits_poorly(inputs: Complex, intensities: Real, costs: Real) -> Mask:
    """Return which trials' residuals may be more than their noise accounts for.

    Any unitary matrix conserves power, so Σ_l d_l − ‖x‖² is pure noise whatever the fit, and gives N samples of it.
    An F test compares the rest of the residual with that. With very short training a wrong minimum passes the test too
    often, so there every fit is suspect unless it is exact.
    """
    _, length, modes = inputs.shape
    # Small links are fitted in double precision, and the others in single precision.
    rounding = 1e-12 if modes <= _MOST_LIFTED else 1e-10 * length * modes
    inexact = costs > rounding
    if length <= min(_SHORT_PER_MODE * modes, _SHORT_IN_ALL):
        return inexact

    excess_powers = intensities[..., :modes].sum(axis=2) - np.vecdot(inputs, inputs).real
    noise_costs = np.sum(excess_powers**2, axis=1) / modes
    degrees_of_freedom = max(1, length * (intensities.shape[2] - 1) - modes * (modes - 1))
    largest_ratio = fdtri(degrees_of_freedom, length, 0.99)
    return inexact & ((costs - noise_costs) / degrees_of_freedom > largest_ratio * noise_costs / length)


def _descent_for(known: KnownInputs, intensities: Real) -> Callable[[Integer, Complex], Progress]:
    """Return the function that descends from the unitary starts of some trials, by the method that suits the size."""

    def by_gauss_newton(trials: Integer, start: Complex) -> Progress:
        steps = descent(UnitaryMatrices(), start, known.inputs[trials], intensities[trials])
        return ((matrices.copy, live) for matrices, live in steps)

    def by_conjugate_gradients(rows: Rows, trials: Integer, start: Complex) -> Progress:
        steps = ((matrices.copy, live) for matrices, live in descend_unitary(rows, trials, start))
        return in_rounds(steps, STEPS)

    if known.modes <= _MOST_LIFTED:
        return by_gauss_newton
    return partial(by_conjugate_gradients, Rows(known, intensities, as_given=True))


class UnitaryMl(Solver):
    """Maximum likelihood over unitary matrices: the best use of short training on a lossless fibre.

    Minimises Σ_n Σ_l (|(H x_n)_l|² − d_nl)², with the equalizer's extra detector in the same sum. Up to 7 modes an
    iteration is a Gauss-Newton step, from the unitary matrix nearest ADMM's estimate. With more it is ten
    conjugate-gradient steps, from that nearest the estimate of message passing. A trial that fits poorly is started
    again, up to `restarts` times, from its best fit so far under a random kick.
    """

    kind = "unitary_ml"
    unitary = True
    needs_complex_inputs = True
    counted = True

    iterations: IterationsOrConverged = Field(
        default=30,
        description="The most iterations of the descent for each start, which stops sooner once it settles; "
        "`converged` allows 2,000.",
    )
    start_iterations: StartIterations = 20
    restarts: int = Field(
        default=20,
        ge=0,
        le=10_000,
        description="The most further starts for a trial whose residual is more than its noise explains.",
    )

    def _start(self, known: KnownInputs, intensities: Real) -> Complex:
        if known.modes <= _MOST_LIFTED:
            return Admm(iterations=self.start_iterations).fit(known, intensities)
        rows = Rows(known, intensities)
        start = rows.to_matrices(rough_start(rows, PASSES * self.start_iterations))
        # The covariance keeps the directions that were hardly sent, and are mostly noise, out of the polar factor.
        start[:, : known.modes] @= rows.white.covariance.conj()
        return start

    def solve(self, known: KnownInputs, intensities: Real) -> Fit:
        """Fit the matrices. With `converged`, a trial's iterations are added up over all its starts."""
        first_start = self._start(known, intensities)
        descend = _descent_for(known, intensities)
        detector_rows = mixing(known.modes, combined=intensities.shape[2] > known.modes)
        most_iterations = CAP if self.iterations == "converged" else self.iterations
        iterations = np.zeros(known.trials, np.int64)

        def fit_from(start: Complex, trials: Integer) -> tuple[Complex, Real, Mask]:
            """Return these trials' rows and costs after one descent, and which of them ran out of iterations."""
            found = run_to_end(descend(trials, phased_unitary(start)), len(start), most_iterations)
            iterations[trials] += np.asarray(found.iterations)
            rows = detector_rows @ found.matrices
            return rows, misfit(known.inputs[trials], intensities[trials], rows), np.asarray(found.unconverged)

        best, best_costs, unconverged = fit_from(first_start, np.arange(known.trials))
        # Every trial gets the same kicks, so that its estimate does not depend on the rest of the batch.
        rng = np.random.default_rng(0)
        for _ in range(self.restarts):
            poor = np.flatnonzero(_fits_poorly(known.inputs, intensities, best_costs))
            if not len(poor):
                break
            kick = _KICK * complex_normals(rng, *detector_rows.shape) / np.sqrt(known.modes)
            rows, costs, ran_out = fit_from(best[poor] + kick, poor)
            better = costs < best_costs[poor]
            best[poor[better]] = rows[better]
            best_costs[poor[better]] = costs[better]
            unconverged[poor[better]] = ran_out[better]
        if self.iterations == "converged":
            return Fit(best, iterations, unconverged)
        return Fit(best)

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        return self.solve(known, intensities).matrices

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        descend = _descent_for(KnownInputs(inputs), intensities)
        progress = descend(np.arange(len(start)), phased_unitary(start))
        return run_to_end(progress, len(start), most_iterations=10).matrices

    def memory(self, modes: int, length: int) -> float:
        if modes > _MOST_LIFTED:
            return Rows.memory(modes, length) + 3 * length * modes + 30 * modes**2
        return Admm().memory(modes, length) + 4 * (modes**4 + length * modes)


def warn_unless_unitary(known: KnownInputs, intensities: Real, unitary: Complex) -> None:
    """Warn if free rows fit the first few trials so much better than `unitary` that noise cannot explain it.

    An F test compares what the free rows' extra parameters gain with the residual that they leave.
    """
    inputs, intensities, unitary = known.inputs[:8], intensities[:8], unitary[:8]
    trials, length, modes = inputs.shape
    extra_parameters = trials * modes * modes
    spare_readings = trials * modes * (length - 2 * modes + 1)
    if spare_readings < 1:
        return
    free = MaximumLikelihood().refit(inputs, intensities, unitary)
    unitary_cost = misfit(inputs, intensities, unitary).sum()
    free_cost = misfit(inputs, intensities, free).sum()
    largest_ratio = fdtri(extra_parameters, spare_readings, 1 - 1e-6)
    if (unitary_cost - free_cost) / extra_parameters > largest_ratio * free_cost / spare_readings + 1e-9:
        warnings.warn(
            "unitary_ml assumes a unitary matrix, but a free matrix fits these data far better. The link probably has "
            "mode-dependent loss or unequal detector gains. Use maximum_likelihood.",
            ModelWarning,
            stacklevel=3,
        )
