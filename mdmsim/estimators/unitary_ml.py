"""All rows fitted together, over unitary matrices."""

import numpy as np
from pydantic import Field
from scipy.special import fdtri

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.admm import Admm
from mdmsim.estimators.gauss_newton import descend, finish
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.unitary_model import UnitaryMatrices, mixing, phased_unitary
from mdmsim.kernels.compile import Complex, Mask, Real
from mdmsim.kernels.intensities import intensities_of
from mdmsim.kernels.normals import complex_normals
from mdmsim.parameters import Iterations

_SHORT = 5  # training symbols per mode
_KICK = 2.0  # in row lengths: enough to leave a basin, yet it keeps a trace of the best fit


def misfit(inputs: Complex, intensities: Real, matrices: Complex) -> Real:
    """Σ (|H x|² − d)² for each trial, (B,)."""
    return np.sum((intensities_of(inputs, matrices) - intensities) ** 2, axis=(1, 2))


def _poor_fit(inputs: Complex, intensities: Real, costs: Real) -> Mask:
    """Whether each trial's residual may be more than its noise accounts for.

    Any unitary matrix conserves power, so Σ_l d_l − ‖x‖² is pure noise whatever the fit: N samples of it.
    An F test sets the rest of the residual against that. With very short training a wrong minimum passes
    the test too often, so there every fit is suspect unless it is exact.
    """
    _, length, modes = inputs.shape
    inexact = costs > 1e-12
    if length <= _SHORT * modes:
        return inexact
    excess = intensities[..., :modes].sum(axis=2) - np.vecdot(inputs, inputs).real
    noise = np.sum(excess**2, axis=1) / modes
    freedom = max(1, length * (intensities.shape[2] - 1) - modes * (modes - 1))
    return inexact & ((costs - noise) / freedom > fdtri(freedom, length, 0.99) * noise / length)


class UnitaryMl(Solver):
    """Maximum likelihood over unitary matrices: the best use of short training on a lossless fibre.

    Minimises Σ_n Σ_l (|(H x_n)_l|² − d_nl)² by Gauss-Newton steps H <- exp(iA) H, from the polar factor
    of ADMM's estimate. The equalizer's extra detector joins the same sum. A trial that fits poorly is
    started again, up to `restarts` times, from its best fit so far under a random kick.
    """

    kind = "unitary_ml"
    unitary = True
    counted = True
    max_modes = 64

    iterations: Iterations = 30
    start_iterations: Iterations = 20
    restarts: int = Field(default=20, ge=0, le=10_000)

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        detectors = mixing(known.modes, intensities.shape[2] > known.modes)

        def polish(start: Complex, trials: Mask | slice) -> tuple[Complex, Real]:
            data = known.inputs[trials], intensities[trials]
            fit = detectors @ finish(descend(UnitaryMatrices(), phased_unitary(start), *data), self.iterations)
            return fit, misfit(*data, fit)

        best, costs = polish(Admm(iterations=self.start_iterations).fit(known, intensities), slice(None))
        # Every trial gets the same kicks, so that its estimate does not depend on the rest of the batch.
        rng = np.random.default_rng(0)
        for _ in range(self.restarts):
            if not (poor := _poor_fit(known.inputs, intensities, costs)).any():
                break
            kick = _KICK * complex_normals(rng, *detectors.shape) / np.sqrt(known.modes)
            fit, cost = polish(best[poor] + kick, poor)
            best[poor] = np.where((cost < costs[poor])[:, None, None], fit, best[poor])
            costs[poor] = np.minimum(cost, costs[poor])
        return best

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return finish(descend(UnitaryMatrices(), phased_unitary(start), inputs, intensities), 10)

    def cost(self, modes: int, length: int) -> Cost:
        descents = 1 + 5 * self.restarts * (length <= _SHORT * modes)
        steps = Cost(6 * descents * (3e-6 + (12 * length * modes**3 + modes**6) / RATE), 0.0, 4 * modes**4)
        return Admm(iterations=self.start_iterations).cost(modes, length) + steps
