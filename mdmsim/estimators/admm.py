"""The alternating direction method of multipliers, Section V of the paper."""

from collections.abc import Iterator

import numpy as np

from mdmsim.estimators.convex import ConvexEstimator
from mdmsim.estimators.known_inputs import KnownInputs, uses_small_system
from mdmsim.estimators.protocol import IterativeEstimator, Reader
from mdmsim.kernels.compile import Real
from mdmsim.kernels.cone import Cone
from mdmsim.parameters import Iterations, Positive


class Admm(ConvexEstimator, IterativeEstimator):
    """ADMM on the convex problem: the paper's fastest solver.

    From D = E = 0, with G and b as in `convex`:

        C <- (λG + ρI)⁻¹ (λb + E/2 + ρD)      (20), with the sign of the last two terms corrected
        D <- P(C − E/2ρ)                      (27)
        E <- E + ρ (D − C)                    (19)

    ρ is `rho` if that is given, and `rho_scale` λ N if not.
    """

    kind = "admm"

    iterations: Iterations = 5
    rho: Positive | None = None
    rho_scale: Positive = 0.2

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        shift = self.rho / self.lambda_ if self.rho else self.rho_scale * known.length  # ρ / λ
        linear = self._linear_term(known, intensities, not uses_small_system(known.modes, known.length))
        solve, cone = known.ridge_solver(shift), Cone(linear.shape)
        feasible, dual = np.zeros_like(linear), np.zeros_like(linear)  # D and E / 2ρ
        while True:
            free = solve(linear + shift * (dual + feasible))
            feasible = cone.project(free - dual)
            dual += 0.5 * (feasible - free)
            yield lambda: cone.principal().conj()
