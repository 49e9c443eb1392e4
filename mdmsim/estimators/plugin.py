"""A user's estimator behind the interface of the built-in ones."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Estimator, Solver
from mdmsim.parameters import checked_result


class PluginSolver(Solver):
    """The user's class keeps all names but `estimate` for itself, since it inherits none of `Solver`'s."""

    plugin: Estimator

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        # It gets copies, so that it cannot disturb the work that points share.
        matrices = self.plugin.estimate(known.inputs.copy(), np.array(intensities))
        shape = known.trials, intensities.shape[2], known.modes
        return checked_result(matrices, self.plugin, "estimate", "(B, L, D)", shape)

    def memory(self, modes: int, length: int) -> float:
        return Admm().memory(modes, length)  # a guess, since a plug-in does not say


def solver_for(estimator: Estimator) -> Solver:
    return estimator if isinstance(estimator, Solver) else PluginSolver(plugin=estimator)
