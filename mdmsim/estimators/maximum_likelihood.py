"""Each row fitted to its intensities by least squares: the maximum likelihood under thermal noise."""

from collections.abc import Iterator

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.admm import Admm
from mdmsim.estimators.gauss_newton import FreeRows, descend
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import IterativeSolver, Reader
from mdmsim.kernels.compile import Real
from mdmsim.parameters import Iterations


class MaximumLikelihood(IterativeSolver):
    """A Gauss-Newton polish of each row of ADMM's estimate.

    Minimises Σ_n (|h · x_n|² − d_n)² over h, from `start_iterations` of ADMM.
    """

    kind = "maximum_likelihood"

    iterations: Iterations = 10
    start_iterations: Iterations = 20

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        start = Admm(iterations=self.start_iterations).fit(known, intensities)
        for matrices in descend(FreeRows(), start, known.inputs, intensities):
            yield matrices.copy

    def cost(self, modes: int, length: int) -> Cost:
        steps = Cost(6 * (3e-6 + 12 * length * modes**3 / RATE))
        return Admm(iterations=self.start_iterations).cost(modes, length) + steps
