"""All rows fitted together, over unitary matrices."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from pydantic import Field
from scipy.special import fdtri

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.errors import ModelWarning
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import STEPS, has_settled, lengths_of, next_direction
from mdmsim.estimators.nonconvex.gauss_newton import descent
from mdmsim.estimators.nonconvex.maximum_likelihood import PASSES, MaximumLikelihood, StartIterations
from mdmsim.estimators.nonconvex.message_passing import rough_start
from mdmsim.estimators.nonconvex.stopping import CAP, Progress, in_rounds, run_out
from mdmsim.estimators.nonconvex.unitary_model import joint_equations, mixing, phased_unitary
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.estimators.protocol import Fit, IterationsOrConverged, Solver
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import adjoint, rotate
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.square_law.quartic import lowest_points, quartics, step_fields
from mdmsim.kernels.square_law.residuals import normal_equations

_MOST_LIFTED = 7  # modes, at any length of training; experiments/benchmark/paths.py times both ways
_SHORT = 5  # training symbols per mode
_FEW = 100  # symbols, which tell the noise to about 15 %
_KICK = 2.0  # in row lengths: enough to leave a basin, yet it keeps a trace of the best fit
_FARTHEST = 0.5  # radians, rms over the modes: beyond it the tangent says little of the cost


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
    inexact = costs > (1e-12 if modes <= _MOST_LIFTED else 1e-10 * length * modes)  # double or single precision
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

    return lifted if known.modes <= _MOST_LIFTED else partial(unlifted, Rows(known, intensities, as_given=True))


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
        if modes > _MOST_LIFTED:
            return Rows.memory(modes, length) + 3 * length * modes + 30 * modes**2
        return Admm().memory(modes, length) + 4 * (modes**4 + length * modes)


class UnitaryMatrices:
    """The Gauss-Newton model H <- exp(iA) H. A trial is one part, with the D² parameters of the Hermitian A.
    A (D + 1)-th detector is the combined one."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        trials, modes, _ = matrices.shape
        rows = np.tile(mixing(modes, intensities.shape[2] > modes), (trials, 1, 1))
        operations.add(8 * inputs.size * modes)
        normals, slopes, costs = normal_equations(inputs @ matrices.swapaxes(1, 2), rows, intensities)
        normal, slope = joint_equations(normals, slopes)
        return normal[:, None], slope[:, None], costs.sum(axis=1, keepdims=True)

    def move(self, matrices: Complex, steps: Real) -> Complex:
        return rotate(steps[:, 0], matrices)


def _with_combined(matrices: Complex, detectors: int) -> Complex:
    """(K, D, D) as the detectors' rows, (K L, D)."""
    modes = matrices.shape[2]
    if detectors > modes:
        matrices = np.concatenate([matrices, matrices.sum(axis=1, keepdims=True) / np.sqrt(modes)], axis=1)
    return matrices.reshape(-1, modes)


def descend_unitary(rows: Rows, trials: Integer, start: Complex) -> Iterator[tuple[Complex, Integer]]:
    """From unitary `start` (K, D, D) for the ascending `trials`, yield the matrices after each step, and the
    positions of those that have not settled. A (D + 1)-th detector is the combined one.

    A step is H <- H (I + tΩ/2) (I − tΩ/2)⁻¹ with Ω skew-Hermitian, and t the minimum of the cost's quartic along
    the tangent. In the principal axes of the inputs, of powers λ, the cost curves along Ω_ij as λ_i + λ_j.
    """
    _, detectors, modes = rows.shape
    powers, axes = np.linalg.eigh(rows.white.covariance[trials].conj())
    powers = np.maximum(powers, 1e-6 * powers[:, -1:] + 1e-100)
    to_white, turned, matrices = adjoint(axes) @ rows.white.inverse[trials], start @ axes, start.copy()
    live, fields, room = np.arange(len(trials)), rows.room(), rows.room()
    trust, before, last = np.ones(len(trials)), np.full(len(trials), np.inf), None
    while len(live):
        own = (trials[live, None] * detectors + np.arange(detectors)).ravel()
        now, white, count = turned[live], to_white[live], len(live)
        fields[own] = work = rows.fields(own, _with_combined(now @ white, detectors), room)
        costs = step_fields(rows.readings, own, fields, np.zeros(len(own)), work).reshape(count, -1).sum(axis=1)
        trust[live] *= np.where(costs > 1.0001 * before[live], 0.5, 1.0)
        before[live] = costs

        pulls = rows.coefficients(own, work).reshape(count, detectors, modes) @ adjoint(white)
        pulls = pulls[:, :modes] + pulls[:, modes:].sum(axis=1, keepdims=True) / np.sqrt(modes)
        torques = adjoint(now) @ pulls
        slopes = torques - adjoint(torques)
        scaled = slopes / (powers[live, :, None] + powers[live, None, :])
        if detectors > modes:  # One detector alone sees the rows' phases, so the cost is D times flatter along them.
            phases = modes * np.vecdot(now, pulls).imag / np.vecdot(now, now * powers[live, None, :]).real
            scaled += adjoint(now) @ (1j * phases[..., None] * now)
        slopes, scaled = slopes.reshape(count, -1), scaled.reshape(count, -1)
        direction = next_direction(slopes, scaled, last) if last else scaled
        turn = (direction * (np.sqrt(modes) / lengths_of(direction))).reshape(now.shape)

        work = rows.fields(own, _with_combined(now @ turn @ white, detectors), room)
        quartic = quartics(rows.readings, own, fields, work).reshape(count, detectors, 4).sum(axis=1)
        quartic[:, 1] -= 2 * np.vecdot(torques, turn @ turn).real.sum(axis=1)  # the group bends away from its tangent
        steps, gains = lowest_points(quartic)
        half = (0.5 * trust[live] * np.minimum(steps, _FARTHEST))[:, None, None] * turn
        turned[live] = now @ np.linalg.solve(np.eye(modes) - half, np.eye(modes) + half)
        matrices[live] = turned[live] @ adjoint(axes[live])
        operations.add(84 * now.size * modes)

        going = ~has_settled(trust[live] * gains / detectors, costs / detectors, modes / 2, rows.length)
        live, last = live[going], (slopes[going], scaled[going], direction[going])
        yield matrices, live


def warn_unless_unitary(known: KnownInputs, intensities: Real, unitary: Complex) -> None:
    """Warn if free rows fit the first few trials far better than noise explains (an F test)."""
    inputs, intensities, unitary = known.inputs[:8], intensities[:8], unitary[:8]
    trials, length, modes = inputs.shape
    extra, left = trials * modes * modes, trials * modes * (length - 2 * modes + 1)
    if left < 1:
        return
    free = MaximumLikelihood().refit(inputs, intensities, unitary)
    tied_cost, free_cost = (misfit(inputs, intensities, fit).sum() for fit in (unitary, free))
    if (tied_cost - free_cost) / extra > fdtri(extra, left, 1 - 1e-6) * free_cost / left + 1e-9:
        warnings.warn(
            "unitary_ml assumes a unitary matrix, but these data fit one far worse than they fit a free "
            "matrix: there is mode-dependent loss or unequal detector gain. Use maximum_likelihood",
            ModelWarning,
            3,
        )
