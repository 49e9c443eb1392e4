"""Checks around an estimator: its inputs, its convergence and its assumptions."""

import warnings

from scipy.special import fdtri

from mdmsim.array_types import Complex, Real
from mdmsim.errors import ModelWarning
from mdmsim.estimators.ambiguity import CONJUGATION, ambiguities
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.nonconvex.settling import SettlingSolver
from mdmsim.estimators.nonconvex.unitary_ml import misfit
from mdmsim.estimators.protocol import Solver


def open_questions(method: Solver, inputs: Complex) -> list[str]:
    """The `ambiguities` of the inputs (N, D), with a word more if they defeat this method."""
    found = ambiguities(inputs)
    # A user's own estimator is not `row_wise` or `unitary`, and nothing is known of it.
    if CONJUGATION in found and (method.row_wise or method.unitary) and not isinstance(method, SettlingSolver):
        found[found.index(CONJUGATION)] += (
            f". On real inputs {method.kind} finds neither of the two; use maximum_likelihood, which finds one"
        )
    return found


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
