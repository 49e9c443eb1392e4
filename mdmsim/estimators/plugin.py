"""A user's estimator behind the interface of the built-in ones."""

from math import inf
from numbers import Real as RealNumber

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.errors import BadResult
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Estimator, Solver
from mdmsim.kernels import operations
from mdmsim.parameters import checked_result


class PluginSolver(Solver):
    """Wraps a plug-in, which inherits nothing from `Solver` and so may use its names for other things."""

    plugin: Estimator

    @property
    def counted(self) -> bool:  # type: ignore[override]
        return type(self.plugin).count_operations is not Estimator.count_operations

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        detectors = intensities.shape[2]
        # The plug-in gets copies, so that it cannot disturb the work that points share. If it calls a built-in
        # estimator, that one's count is discarded, since the plug-in's own count covers it.
        with operations.counting():
            matrices = self.plugin.estimate(known.inputs.copy(), np.array(intensities))
        if self.counted:
            operations.add(known.trials * self._stated_operations(known.length, known.modes, detectors))
        return checked_result(matrices, self.plugin, "estimate", "(B, L, D)", (known.trials, detectors, known.modes))

    def _stated_operations(self, length: int, modes: int, detectors: int) -> float:
        count = self.plugin.count_operations(length, modes, detectors)
        if not isinstance(count, RealNumber) or not 0 < float(count) < inf:
            raise BadResult(
                f"{type(self.plugin).__name__}.count_operations() returned {count!r:.40}. "
                "It must return a positive number."
            )
        return float(count)

    def memory(self, modes: int, length: int) -> float:
        return Admm().memory(modes, length)  # This is a guess, since a plug-in does not say.

    def with_iterations_times(self, factor: int) -> "PluginSolver | None":
        """Return the plug-in with `factor` times its `iterations`, or None if it has no such whole number."""
        iterations = vars(self.plugin).get("iterations")
        if type(iterations) is not int or iterations < 1:
            return None
        return PluginSolver(plugin=self.plugin.model_copy(update={"iterations": factor * iterations}))


def solver_for(estimator: Estimator) -> Solver:
    return estimator if isinstance(estimator, Solver) else PluginSolver(plugin=estimator)
