"""Message passing as an estimator, and as the start of the fits that do not lift. propagation.py has the method."""

from functools import partial
from itertools import islice

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import descend_rows, polish, refit_rows
from mdmsim.estimators.nonconvex.propagation import Propagation
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, split_by_inputs
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.kernels.normals import complex_normals

# Message passing relies on there being many inputs. With only so few real ones, it may take a wrong minimum for a fit.
_FEW_INPUTS = 10
_OTHER_STARTS = 8  # So many random starts are then tried as well.


class MessagePassing(SettlingSolver):
    """Expectation propagation on each row, by matrix products alone: it needs about three measurements per input.

    It approximates the posterior mean of a Gaussian row, and learns each detector's noise from its readings.
    Rows stop by themselves, most within 50 iterations.

    The messages take a field's error to be circular, which with real inputs it is not, and they can stall short of
    the fit. There they give the start, and the iterations are conjugate-gradient steps.
    """

    kind = "message_passing"

    iterations: IterationsOrConverged = Field(
        default=1000,
        description="The most passes of messages for a row, which stops sooner once it settles; `converged` allows "
        "2,000.",
    )

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        return split_by_inputs(known, intensities, for_real=fit_rows, for_complex=_passes)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return refit_rows(inputs, intensities, start)

    def memory(self, modes: int, length: int) -> float:
        return Rows.memory(modes, length)


def _passes(known: KnownInputs, intensities: Real) -> Progress:
    rows = Rows(known, intensities)
    propagation = Propagation(rows)

    def read() -> Complex:
        return rows.to_matrices(propagation.coefficients())

    for live in propagation.run():
        yield read, rows.trials[live]


def rough_start(rows: Rows, passes: int) -> Complex:
    """Return coefficients (B L, D) in the basin of each row's best fit, after at most so many passes."""
    propagation = Propagation(rows, rough=True)
    for _ in islice(propagation.run(), passes):
        pass
    return propagation.coefficients()


def fit_rows(known: KnownInputs, intensities: Real, passes: int = 500, real: bool = True) -> Progress:
    """Start each row by at most so many `passes` of message passing, and then yield the steps of its descent.

    If the inputs are `real` and few, random starts are tried too.
    """
    rows = Rows(known, intensities)
    coefficients = rough_start(rows, passes)
    if real and rows.modes <= _FEW_INPUTS:
        _try_other_starts(rows, coefficients)
    read = partial(rows.to_matrices, coefficients)
    return ((read, rows.trials[live]) for live in descend_rows(rows, coefficients))


def _try_other_starts(rows: Rows, coefficients: Complex) -> None:
    """Replace each row by the end of a descent from a random start, where that fits plainly better."""
    lowest_costs = polish(rows, coefficients)
    starts = complex_normals(np.random.default_rng(0), _OTHER_STARTS, rows.modes) / np.sqrt(rows.modes)
    for start in starts:
        candidates = np.tile(start, (rows.count, 1))
        costs = polish(rows, candidates)
        better = costs < 0.98 * lowest_costs - 1e-10
        coefficients[better] = candidates[better]
        lowest_costs[better] = costs[better]
