"""All rows fitted together, over unitary matrices."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import Field
from scipy.special import fdtri

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.cost import RATE, Cost
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import STEPS
from mdmsim.estimators.nonconvex.gauss_newton import descent
from mdmsim.estimators.nonconvex.maximum_likelihood import MOST_LIFTED, PASSES
from mdmsim.estimators.nonconvex.propagation import rough_start
from mdmsim.estimators.nonconvex.settling import CAP, Progress, in_rounds, run_out
from mdmsim.estimators.nonconvex.unitary_descent import descend_unitary
from mdmsim.estimators.nonconvex.unitary_model import UnitaryMatrices, mixing, phased_unitary
from mdmsim.estimators.nonconvex.whitening import Rows, passes_cost
from mdmsim.estimators.protocol import Fit, IterationsOrConverged, Solver
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.parameters import Iterations

_SHORT = 5  # training symbols per mode
_FEW = 100  # symbols, which tell the noise to about 15 %
_KICK = 2.0  # in row lengths: enough to leave a basin, yet it keeps a trace of the best fit


def misfit(inputs: Complex, intensities: Real, matrices: Complex) -> Real:
    """Σ (|H x|² − d)² for each trial, (B,)."""
    return np.sum((intensities_of(inputs, matrices) - intensities) ** 2, axis=(1, 2))


def _is_short(modes: int, length: int) -> bool:
    return length <= min(_SHORT * modes, _FEW)


def _poor_fit(inputs: Complex, intensities: Real, costs: Real) -> Mask:
    """Whether each trial's residual may be more than its noise accounts for.

    Any unitary matrix conserves power, so Σ_l d_l − ‖x‖² is pure noise whatever the fit: N samples of it.
    An F test sets the rest of the residual against that. With very short training a wrong minimum passes
    the test too often, so there every fit is suspect unless it is exact.
    """
    _, length, modes = inputs.shape
    inexact = costs > (1e-12 if modes <= MOST_LIFTED else 1e-10 * length * modes)  # double or single precision
    if _is_short(modes, length):
        return inexact
    excess = intensities[..., :modes].sum(axis=2) - np.vecdot(inputs, inputs).real
    noise = np.sum(excess**2, axis=1) / modes
    freedom = max(1, length * (intensities.shape[2] - 1) - modes * (modes - 1))
    return inexact & ((costs - noise) / freedom > fdtri(freedom, length, 0.99) * noise / length)


def _descents(known: KnownInputs, intensities: Real) -> Callable[[Integer, Complex], Progress]:
    """The descent of some trials from their unitary starts, by the method that suits the size."""

    def lifted(trials: Integer, start: Complex) -> Progress:
        steps = descent(UnitaryMatrices(), start, known.inputs[trials], intensities[trials])
        return ((matrices.copy, live) for matrices, live in steps)

    def unlifted(rows: Rows, trials: Integer, start: Complex) -> Progress:
        return in_rounds(((matrices.copy, live) for matrices, live in descend_unitary(rows, trials, start)), STEPS)

    return lifted if known.modes <= MOST_LIFTED else partial(unlifted, Rows(known, intensities, as_given=True))


class UnitaryMl(Solver):
    """Maximum likelihood over unitary matrices: the best use of short training on a lossless fibre.

    Minimises Σ_n Σ_l (|(H x_n)_l|² − d_nl)², with the equalizer's extra detector in the same sum. It starts from the
    polar factor of `maximum_likelihood`'s start, and an iteration is of the same kind as there. A trial that fits
    poorly is started again, up to `restarts` times, from its best fit so far under a random kick.
    """

    kind = "unitary_ml"
    unitary = True
    counted = True

    iterations: IterationsOrConverged = 30
    start_iterations: Iterations = 20
    restarts: int = Field(default=20, ge=0, le=10_000)

    def _start(self, known: KnownInputs, intensities: Real) -> Complex:
        if known.modes <= MOST_LIFTED:
            return Admm(iterations=self.start_iterations).fit(known, intensities)
        rows = Rows(known, intensities)
        start = rows.to_matrices(rough_start(rows, PASSES * self.start_iterations))
        # The covariance keeps the directions that were hardly sent, and are mostly noise, out of the polar factor.
        start[:, : known.modes] @= rows.white.covariance.conj()
        return start

    def solve(self, known: KnownInputs, intensities: Real) -> Fit:
        """With `converged`, a trial's iterations are those of all its starts."""
        start = self._start(known, intensities)
        detectors, descend = mixing(known.modes, intensities.shape[2] > known.modes), _descents(known, intensities)
        iterations, cap = np.zeros(known.trials, np.int64), CAP if self.iterations == "converged" else self.iterations

        def polish(start: Complex, chosen: Mask | slice) -> tuple[Complex, Real, Mask]:
            found = run_out(descend(np.arange(known.trials)[chosen], phased_unitary(start)), len(start), cap)
            iterations[chosen] += np.asarray(found.iterations)
            fit = detectors @ found.matrices
            return fit, misfit(known.inputs[chosen], intensities[chosen], fit), np.asarray(found.unconverged)

        best, costs, capped = polish(start, slice(None))
        # Every trial gets the same kicks, so that its estimate does not depend on the rest of the batch.
        rng = np.random.default_rng(0)
        for _ in range(self.restarts):
            if not (poor := _poor_fit(known.inputs, intensities, costs)).any():
                break
            kick = _KICK * complex_normals(rng, *detectors.shape) / np.sqrt(known.modes)
            fit, cost, cut = polish(best[poor] + kick, poor)
            better = cost < costs[poor]
            won = np.flatnonzero(poor)[better]
            best[won], costs[won], capped[won] = fit[better], cost[better], cut[better]
        return Fit(best, iterations, capped) if self.iterations == "converged" else Fit(best)

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        return self.solve(known, intensities).matrices

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        progress = _descents(KnownInputs(inputs), intensities)(np.arange(len(start)), phased_unitary(start))
        return run_out(progress, len(start), 10).matrices

    def memory(self, modes: int, length: int) -> float:
        if modes > MOST_LIFTED:
            return Rows.memory(modes, length) + 3 * length * modes + 30 * modes**2
        return Admm().memory(modes, length) + 4 * (modes**4 + length * modes)

    def cost(self, modes: int, length: int) -> Cost:
        restarts = self.restarts * _is_short(modes, length)
        if modes > MOST_LIFTED:
            steps = 5 + 60 * min(modes / length, 0.5) + 25 * restarts
            small = Cost(steps * (1e-5 + 100 * modes**3 / RATE), 0.0, 3 * length * modes + 30 * modes**2)
            return passes_cost(modes, length, 6 + 60 * min(modes / length, 0.5) + 1.4 * steps) + small
        # One trial in a hundred takes all its restarts even on long training.
        steps = 6 + 30 * max(restarts, self.restarts / 100)
        newton = steps * (6e-7 * modes**2 + (12 * length * modes**3 + modes**6) / RATE)
        return Admm(iterations=self.start_iterations).cost(modes, length) + Cost(
            newton, 0.0, 4 * (modes**4 + length * modes)
        )
