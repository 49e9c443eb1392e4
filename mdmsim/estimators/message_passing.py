"""Message passing: the method for few measurements per input."""

from dataclasses import replace

import numpy as np

from mdmsim.cost import Cost
from mdmsim.estimators.conjugate_gradient import refit_rows
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.propagation import Propagation
from mdmsim.estimators.protocol import Fit, IterationsOrConverged
from mdmsim.estimators.settling import CAP, Progress, SettlingSolver, run_out
from mdmsim.estimators.whitening import Rows, passes_cost
from mdmsim.kernels.compile import Complex, Real


def _passes(rows: Rows, propagation: Propagation) -> Progress:
    for live in propagation.run():
        yield lambda: rows.to_matrices(propagation.coefficients()), rows.trials[live]


class MessagePassing(SettlingSolver):
    """Expectation propagation on each row, by matrix products alone: it needs about three measurements per input.

    It approximates the posterior mean of a Gaussian row, and learns each detector's noise from its readings;
    `propagation` gives the recursion. Rows stop by themselves, most within 50 iterations.
    """

    kind = "message_passing"

    iterations: IterationsOrConverged = 500

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        rows = Rows(known, intensities)
        return _passes(rows, Propagation(rows))

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        rows = Rows(known, intensities)
        propagation = Propagation(rows)
        fit = run_out(_passes(rows, propagation), known.trials, CAP)
        # No row outlasts the cap, but each attempt has one of its own.
        return replace(fit, unconverged=np.isin(np.arange(known.trials), rows.trials[propagation.unsettled]))

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return refit_rows(inputs, intensities, start)

    def cost(self, modes: int, length: int) -> Cost:
        return passes_cost(modes, length, min(self.stop or CAP, 10 + 90 * min(modes / length, 0.5)))
