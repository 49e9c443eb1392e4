"""The alternating direction method of multipliers, Section V of the paper."""

from functools import partial

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.estimators.convex.problem import principal_rows
from mdmsim.estimators.convex.stopping import FirstOrderSolver, Recursion
from mdmsim.estimators.known_inputs import KnownInputs, uses_small_system
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.parameters import Positive


@kernel
def _next_side(linear: Real, shift: float, free: Real, feasible: Real, dual: Real) -> Real:
    """Update the dual by (19) and return the right-hand side of (20), in one pass over the arrays."""
    side = np.empty_like(linear)
    for k in range(linear.size):
        dual.flat[k] += 0.5 * (feasible.flat[k] - free.flat[k])
        side.flat[k] = linear.flat[k] + shift * (dual.flat[k] + feasible.flat[k])
    return side


class Admm(FirstOrderSolver):
    """ADMM on the convex problem: the paper's fastest solver.

    C and D are two copies of a lifted row, and P removes negative eigenvalues. With the Gram matrix G, the cost (4) is
    λ (CᵀG C − 2 bᵀC) plus a constant. From D = E = 0:

        C <- (λG + ρI)⁻¹ (λb + E/2 + ρD)      (20), with the sign of the last two terms corrected
        D <- P(C − E/2ρ)                      (27)
        E <- E + ρ (D − C)                    (19)

    ρ is `rho` if that is given, and `rho_scale` λ N if not.
    """

    kind = "admm"
    misfit_share = 0.025  # tight, because the multiplier's slow approach adds to the noise's own error

    iterations: IterationsOrConverged = Field(
        default=5,
        description="The number of iterations, or `converged` to run each trial until more would not change its "
        "crosstalk.",
    )
    rho: Positive | None = Field(
        default=None,
        description="The penalty ρ on the distance between ADMM's two copies of the lifted row. It overrides "
        "`rho_scale`.",
    )
    rho_scale: Positive = Field(
        default=0.2, description="Sets ρ to `rho_scale` × λ × N, for N training symbols, unless `rho` is given."
    )

    def _shift(self, length: int) -> float:
        """ρ / λ."""
        return self.rho / self.lambda_ if self.rho else self.rho_scale * length

    def _lag(self, length: int) -> float:
        return length / max(self._shift(length), 1e-100)

    def _uses_gram(self, known: KnownInputs) -> bool:
        return not uses_small_system(known.modes, known.length)

    def _recursion(self, known: KnownInputs, linear: Real, apart: bool) -> Recursion:
        shift = self._shift(known.length)
        ridge, cone = known.ridge(shift), Cone(linear.shape)
        free, dual = ridge.solve(linear), np.zeros_like(linear)  # C and E / 2ρ
        while True:
            feasible = cone.project(free - dual)
            if (keep := (yield partial(principal_rows, cone))) is not None:
                ridge, cone = ridge.subset(keep), cone.subset(keep)
                linear, free, feasible, dual = (part[keep] for part in (linear, free, feasible, dual))
            free = ridge.solve(_next_side(linear, shift, free, feasible, dual))

    def memory(self, modes: int, length: int) -> float:
        return length**2 + 24 * modes**3 if uses_small_system(modes, length) else super().memory(modes, length)
