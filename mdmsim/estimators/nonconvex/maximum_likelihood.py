"""Each row fitted to its intensities by least squares: the maximum likelihood under thermal noise."""

from functools import partial
from typing import Annotated

from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import STEPS, refit_rows
from mdmsim.estimators.nonconvex.gauss_newton import FreeRows, descent
from mdmsim.estimators.nonconvex.message_passing import fit_rows
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, in_rounds, split_by_inputs
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.parameters import Iterations

PASSES = 25  # Message passing may take so many passes for each of `start_iterations`.
StartIterations = Annotated[
    Iterations,
    Field(
        description="The work spent on the starting point: so many iterations of ADMM, or up to 25 times as many "
        "passes of message passing."
    ),
]


def _lifts(modes: int, length: int) -> bool:
    """Return whether to start from the lifted problem. The benchmark's part `paths` times both ways.

    Message passing needs many passes on short training, and on a few modes the lifted start is then the surer one.
    """
    return modes < 8 or (modes <= 10 and length < 10 * modes)


class MaximumLikelihood(SettlingSolver):
    """Least squares on each row's intensities: the best general method.

    Minimises Σ_n (|h · x_n|² − d_n)² over h. On a small link an iteration is a Gauss-Newton step, from
    `start_iterations` of ADMM. Otherwise it is ten conjugate-gradient steps, from up to 25 × `start_iterations` of
    message passing: above 10 modes, from 8 modes with at least 10 symbols per mode, and for real inputs.
    """

    kind = "maximum_likelihood"

    iterations: IterationsOrConverged = Field(
        default=10,
        description="The most iterations of the descent for a row, which stops sooner once it settles; `converged` "
        "allows 2,000.",
    )
    start_iterations: StartIterations = 20

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        for_complex = self._lifted if _lifts(known.modes, known.length) else self._unlifted
        # With real inputs, the lifted solution lies halfway between a row and its conjugate, so it is a poor start.
        for_real = partial(self._unlifted, real=True)
        return split_by_inputs(known, intensities, for_real, for_complex)

    def _lifted(self, known: KnownInputs, intensities: Real) -> Progress:
        start = Admm(iterations=self.start_iterations).fit(known, intensities)
        return ((matrices.copy, live) for matrices, live in descent(FreeRows(), start, known.inputs, intensities))

    def _unlifted(self, known: KnownInputs, intensities: Real, real: bool = False) -> Progress:
        steps = fit_rows(known, intensities, PASSES * self.start_iterations, real)
        return in_rounds(steps, STEPS)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        _, length, modes = inputs.shape
        if _lifts(modes, length):
            return super().refit(inputs, intensities, start)
        return refit_rows(inputs, intensities, start)

    def memory(self, modes: int, length: int) -> float:
        if not _lifts(modes, length):
            return Rows.memory(modes, length)
        return Admm().memory(modes, length) + 3 * length * modes
