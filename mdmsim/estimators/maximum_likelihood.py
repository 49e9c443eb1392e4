"""Each row fitted to its intensities by least squares: the maximum likelihood under thermal noise."""

from functools import partial
from itertools import zip_longest

import numpy as np

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.admm import Admm
from mdmsim.estimators.ambiguity import real_trials
from mdmsim.estimators.conjugate_gradient import STEPS, descend_rows, refit_rows
from mdmsim.estimators.gauss_newton import FreeRows, descent
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.propagation import rough_start
from mdmsim.estimators.protocol import IterationsOrConverged, Reader
from mdmsim.estimators.settling import Progress, SettlingSolver, in_rounds
from mdmsim.estimators.whitening import Rows, passes_cost
from mdmsim.kernels.compile import Complex, Integer, Real
from mdmsim.parameters import Iterations

MOST_LIFTED = 10  # modes; up to here the lifted kernels are about as fast on long training, and faster on short
PASSES = 25  # of message passing, for each of `start_iterations`


def _side_by_side(parts: list[tuple[Integer, Progress]], shape: tuple[int, ...]) -> Progress:
    """One progress from those of some trials each."""

    def merge(readers: list[Reader]) -> Complex:
        matrices = np.empty(shape, complex)
        for (trials, _), read in zip(parts, readers, strict=True):
            matrices[trials] = read()
        return matrices

    latest: tuple[tuple[Reader, Integer], ...] = ()
    for steps in zip_longest(*(progress for _, progress in parts)):
        latest = tuple(step or latest[k] for k, step in enumerate(steps))
        moving = [trials[live] for (trials, _), (_, live) in zip(parts, latest, strict=True)]
        yield partial(merge, [read for read, _ in latest]), np.concatenate(moving)


class MaximumLikelihood(SettlingSolver):
    """Least squares on each row's intensities: the best general method.

    Minimises Σ_n (|h · x_n|² − d_n)² over h. Up to 10 modes an iteration is a Gauss-Newton step, from
    `start_iterations` of ADMM. With more modes, or real inputs, it is ten conjugate-gradient steps, from up to
    25 × `start_iterations` of message passing.
    """

    kind = "maximum_likelihood"

    iterations: IterationsOrConverged = 10
    start_iterations: Iterations = 20

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        # For real inputs the lifted solution is the mean of a row's and its conjugate's, which starts neither.
        if known.modes > MOST_LIFTED or (real := real_trials(known.inputs)).all():
            return self._unlifted(known, intensities)
        if not real.any():
            return self._lifted(known, intensities)
        parts = [
            (np.flatnonzero(chosen), method(KnownInputs(known.inputs[chosen]), intensities[chosen]))
            for chosen, method in ((real, self._unlifted), (~real, self._lifted))
        ]
        return _side_by_side(parts, (known.trials, intensities.shape[2], known.modes))

    def _lifted(self, known: KnownInputs, intensities: Real) -> Progress:
        start = Admm(iterations=self.start_iterations).fit(known, intensities)
        return ((matrices.copy, live) for matrices, live in descent(FreeRows(), start, known.inputs, intensities))

    def _unlifted(self, known: KnownInputs, intensities: Real) -> Progress:
        rows = Rows(known, intensities)
        coefficients = rough_start(rows, PASSES * self.start_iterations)
        read = partial(rows.to_matrices, coefficients)
        return in_rounds(((read, rows.trials[live]) for live in descend_rows(rows, coefficients)), STEPS)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return (refit_rows if inputs.shape[2] > MOST_LIFTED else super().refit)(inputs, intensities, start)

    def revision(self, modes: int, length: int) -> int:
        return int(modes > MOST_LIFTED)

    def cost(self, modes: int, length: int) -> Cost:
        if modes > MOST_LIFTED:
            return passes_cost(modes, length, 8 + 150 * min(modes / length, 0.5))
        steps = Cost(6 * (3e-6 + 12 * length * modes**3 / RATE))
        return Admm(iterations=self.start_iterations).cost(modes, length) + steps
