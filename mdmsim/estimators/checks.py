"""Checks around an estimator: its convergence and its assumptions."""

import warnings

import numpy as np
from scipy.special import fdtri

from mdmsim.errors import ModelWarning
from mdmsim.estimators.gauss_newton import FreeRows, descend, finish
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.estimators.unitary_ml import misfit
from mdmsim.kernels.compile import Complex, Real

_CONVERGED = 1e-4  # relative change of a row while the iteration count doubles
_DOUBLINGS = 10


def converge(estimator: IterativeSolver, known: KnownInputs, intensities: Real) -> Complex:
    """Double the iteration count until no row changes, phase aside. The data must be at unit power."""
    stops = [16 << doubling for doubling in range(_DOUBLINGS + 1)]
    path = estimator.path(known, intensities, stops)
    last = next(path)
    for new in path:
        turn = np.exp(1j * np.angle(np.vecdot(last, new)))
        change = np.linalg.norm(new - turn[..., None] * last, axis=-1)
        if not (unsettled := int(np.sum(change > _CONVERGED))):
            return new
        last = new
    warnings.warn(
        f"{estimator.kind} had not converged on {unsettled} of {change.size} rows after {stops[-1]} iterations "
        f"(they still changed by up to {np.nanmax(change):.0e} of their length)",
        ModelWarning,
        3,
    )
    return last


def warn_unless_unitary(known: KnownInputs, intensities: Real, unitary: Complex) -> None:
    """Warn if free rows fit the first few trials far better than noise explains (an F test)."""
    inputs, intensities, unitary = known.inputs[:8], intensities[:8], unitary[:8]
    trials, length, modes = inputs.shape
    extra, left = trials * modes * modes, trials * modes * (length - 2 * modes + 1)
    if left < 1:
        return
    free = finish(descend(FreeRows(), unitary, inputs, intensities), 10)
    tied_cost, free_cost = (misfit(inputs, intensities, fit).sum() for fit in (unitary, free))
    if (tied_cost - free_cost) / extra > fdtri(extra, left, 1 - 1e-6) * free_cost / left + 1e-9:
        warnings.warn(
            "unitary_ml assumes a unitary matrix, but these data fit one far worse than they fit a free "
            "matrix: there is mode-dependent loss or unequal detector gain. Use maximum_likelihood",
            ModelWarning,
            3,
        )
