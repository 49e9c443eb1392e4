"""Message passing: the method for few measurements per input."""

from mdmsim.array_types import Complex, Real
from mdmsim.cost import Cost
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import fit_rows, refit_rows
from mdmsim.estimators.nonconvex.propagation import Propagation
from mdmsim.estimators.nonconvex.settling import CAP, Progress, SettlingSolver, by_inputs
from mdmsim.estimators.nonconvex.whitening import Rows, passes_cost
from mdmsim.estimators.protocol import IterationsOrConverged


def _passes(known: KnownInputs, intensities: Real) -> Progress:
    rows = Rows(known, intensities)
    propagation = Propagation(rows)
    for live in propagation.run():
        yield lambda: rows.to_matrices(propagation.coefficients()), rows.trials[live]


class MessagePassing(SettlingSolver):
    """Expectation propagation on each row, by matrix products alone: it needs about three measurements per input.

    It approximates the posterior mean of a Gaussian row, and learns each detector's noise from its readings;
    `propagation` gives the recursion. Rows stop by themselves, most within 50 iterations.

    The messages take a field's error to be circular, which with real inputs it is not, and they can stall short of
    the fit. There they give the start, and the iterations are conjugate-gradient steps.
    """

    kind = "message_passing"

    iterations: IterationsOrConverged = 1000

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        return by_inputs(known, intensities, real=fit_rows, others=_passes)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return refit_rows(inputs, intensities, start)

    def memory(self, modes: int, length: int) -> float:
        return Rows.memory(modes, length)

    def cost(self, modes: int, length: int) -> Cost:
        return passes_cost(modes, length, min(self.stop or CAP, 10 + 90 * min(modes / length, 0.5)))
