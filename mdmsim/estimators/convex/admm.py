"""The alternating direction method of multipliers, Section V of the paper."""

from functools import partial

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.estimators.convex.problem import iterate_memory, principal_rows
from mdmsim.estimators.convex.stopping import FirstOrderSolver, Recursion
from mdmsim.estimators.known_inputs import KnownInputs, uses_small_system
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.parameters import Positive


@kernel
def _next_right_side(linear: Real, shift: float, free: Real, feasible: Real, dual: Real) -> Real:
    """Update the `dual` in place by (19), and return the right-hand side of (20) over λ, in a single pass."""
    right_side = np.empty_like(linear)
    for k in range(linear.size):
        dual.flat[k] += 0.5 * (feasible.flat[k] - free.flat[k])
        right_side.flat[k] = linear.flat[k] + shift * (dual.flat[k] + feasible.flat[k])
    return right_side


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
    misfit_share = 0.025  # This is tight, because the multiplier's slow approach adds to the error from noise.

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
        """Return ρ / λ, which (20) adds to the diagonal of G once it is divided by λ."""
        return self.rho / self.lambda_ if self.rho else self.rho_scale * length

    def _lag(self, length: int) -> float:
        return length / max(self._shift(length), 1e-100)

    def _uses_gram(self, known: KnownInputs) -> bool:
        return not uses_small_system(known.modes, known.length)

    def _recursion(self, known: KnownInputs, linear: Real, independent_trials: bool) -> Recursion:
        # In the paper's letters, `free` is C, `feasible` is D, and `dual` is E / 2ρ.
        shift = self._shift(known.length)
        ridge = known.ridge(shift)
        cone = Cone(linear.shape)
        free = ridge.solve(linear)
        dual = np.zeros_like(linear)
        while True:
            feasible = cone.project(free - dual)
            keep = yield partial(principal_rows, cone)
            if keep is not None:
                ridge, cone = ridge.subset(keep), cone.subset(keep)
                linear, free, feasible, dual = linear[keep], free[keep], feasible[keep], dual[keep]
            free = ridge.solve(_next_right_side(linear, shift, free, feasible, dual))

    def memory(self, modes: int, length: int) -> float:
        if uses_small_system(modes, length):
            return length**2 + iterate_memory(modes)
        return super().memory(modes, length)
