"""Projected gradient descent and its Nesterov acceleration, Sections III and IV of the paper."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise, repeat
from math import sqrt

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.estimators.convex.problem import iterate_memory, principal_rows
from mdmsim.estimators.convex.stopping import FirstOrderSolver, Recursion
from mdmsim.estimators.known_inputs import KnownInputs, uses_gram
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.kernels.lifted.cone import Cone


def gammas() -> Iterator[float]:
    """Yield γ[0] = 1, γ[1], ... of equation (12), which Fig. 1 shows."""
    gamma = 1.0
    while True:
        yield gamma
        gamma = 1 / (0.5 + sqrt(0.25 + 1 / gamma**2))


class ProjectedGradient(FirstOrderSolver):
    """Projected gradient descent on the convex problem.

    C is a lifted row, g its cost (4) and G the Gram matrix; P removes negative eigenvalues. From C = K = 0 and t = 1:

        C' <- P(K − t ∇g(K))                  (5), (11)
        K  <- C' + β (C' − C)                 (13); β = 0 here

    t shrinks by `tau` until g(C') <= g(K) + ⟨∇g(K), C' − K⟩ + ‖C' − K‖² / 2t, and carries over. That
    replaces (6), which diverges under momentum. As g is quadratic, the test is 2λt ΔᵀGΔ <= ΔᵀΔ for
    Δ = C' − K.
    """

    kind = "projected_gradient"
    misfit_share = 0.04

    iterations: IterationsOrConverged = Field(
        default=70,
        description="The number of iterations, or `converged` to run each trial until more would not change its "
        "crosstalk.",
    )
    tau: float = Field(
        default=0.3,
        gt=0,
        le=0.99,
        description="The factor τ by which the line search shortens a step that is too long.",
    )

    def _momenta(self) -> Iterator[float]:
        """Yield the momentum β of each iteration."""
        return repeat(0.0)

    def _uses_gram(self, known: KnownInputs) -> bool:
        return uses_gram(known.modes, known.length)

    def _recursion(self, known: KnownInputs, linear: Real, independent_trials: bool) -> Recursion:
        # In the paper's letters, `point` is C and `ahead` is K. A slope is ∇g / 2λ = G c − b, and a step is 2λt.
        # Slopes are linear in c, so one product with G serves both the line search and the next gradient.
        slope = -linear
        point = np.zeros_like(slope)
        ahead, ahead_slope = point, slope
        cone = Cone(slope.shape)
        step = np.full(slope.shape[:-1], 2 * self.lambda_)
        for momentum in self._momenta():
            new_point = np.empty_like(point)
            too_long = None  # The first try projects every row, and later ones only those whose step was too long.
            while too_long is None or too_long.any():
                cone.project(
                    ahead - step[..., None] * ahead_slope, new_point, only=too_long, independent=independent_trials
                )
                move = new_point - ahead
                slope_change = known.gram_times(move)
                too_long = step * np.vecdot(move, slope_change) > np.vecdot(move, move)
                step[too_long] *= self.tau
            new_slope = ahead_slope + slope_change

            if momentum:
                ahead = new_point + momentum * (new_point - point)
                ahead_slope = new_slope + momentum * (new_slope - slope)
            else:
                ahead, ahead_slope = new_point, new_slope
            point, slope = new_point, new_slope

            keep = yield partial(principal_rows, cone)
            if keep is not None:
                known, cone, step = known.subset(keep), cone.subset(keep), step[keep]
                point, slope = point[keep], slope[keep]
                ahead, ahead_slope = ahead[keep], ahead_slope[keep]

    def memory(self, modes: int, length: int) -> float:
        return super().memory(modes, length) if uses_gram(modes, length) else iterate_memory(modes)


class Nesterov(ProjectedGradient):
    """Projected gradient descent with Nesterov's momentum.

    The recursion is that of `projected_gradient`, with β = γ[k+1] (1 − γ[k]) / γ[k] from (12) and (13).
    """

    kind = "nesterov"
    misfit_share = 0.08  # Momentum overshoots, so the latest change overstates what is left.

    iterations: IterationsOrConverged = Field(
        default=30,
        description="The number of iterations, or `converged` to run each trial until more would not change its "
        "crosstalk.",
    )

    def _momenta(self) -> Iterator[float]:
        return (new * (1 - old) / old for old, new in pairwise(gammas()))
