"""Each row fitted to its intensities by least squares: the maximum likelihood under thermal noise."""

from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.cost import RATE, Cost
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import STEPS, refit_rows
from mdmsim.estimators.nonconvex.gauss_newton import FreeRows, descent
from mdmsim.estimators.nonconvex.message_passing import fit_rows
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, by_inputs, in_rounds
from mdmsim.estimators.nonconvex.whitening import Rows, passes_cost
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.parameters import Iterations

MOST_LIFTED = 10  # modes; up to here the lifted kernels are about as fast on long training, and faster on short
PASSES = 25  # of message passing, for each of `start_iterations`


class MaximumLikelihood(SettlingSolver):
    """Least squares on each row's intensities: the best general method.

    Minimises Σ_n (|h · x_n|² − d_n)² over h. Up to 10 modes an iteration is a Gauss-Newton step, from
    `start_iterations` of ADMM. With more modes, or real inputs, it is ten conjugate-gradient steps, from up to
    25 × `start_iterations` of message passing.
    """

    kind = "maximum_likelihood"

    iterations: IterationsOrConverged = Field(
        default=10,
        description="The most iterations of the descent for a row, which stops sooner once it settles; `converged` "
        "allows 2,000.",
    )
    start_iterations: Iterations = Field(
        default=20,
        description="The work spent on the starting point: so many iterations of ADMM, or up to 25 times as many "
        "passes of message passing.",
    )

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        if known.modes > MOST_LIFTED:
            return self._unlifted(known, intensities)
        # For real inputs the lifted solution is the mean of a row's and its conjugate's, which starts neither.
        return by_inputs(known, intensities, real=self._unlifted, others=self._lifted)

    def _lifted(self, known: KnownInputs, intensities: Real) -> Progress:
        start = Admm(iterations=self.start_iterations).fit(known, intensities)
        return ((matrices.copy, live) for matrices, live in descent(FreeRows(), start, known.inputs, intensities))

    def _unlifted(self, known: KnownInputs, intensities: Real) -> Progress:
        return in_rounds(fit_rows(known, intensities, PASSES * self.start_iterations), STEPS)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return (refit_rows if inputs.shape[2] > MOST_LIFTED else super().refit)(inputs, intensities, start)

    def memory(self, modes: int, length: int) -> float:
        if modes > MOST_LIFTED:
            return Rows.memory(modes, length)
        return Admm().memory(modes, length) + 3 * length * modes

    def cost(self, modes: int, length: int) -> Cost:
        if modes > MOST_LIFTED:
            return passes_cost(modes, length, 8 + 150 * min(modes / length, 0.5))
        steps = Cost(6 * (3e-6 + 12 * length * modes**3 / RATE), 0.0, 3 * length * modes)
        return Admm(iterations=self.start_iterations).cost(modes, length) + steps
