"""Iterative solvers whose rows settle by themselves, and so can say when each trial has converged."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, IterativeSolver, Reader
from mdmsim.kernels.compile import Integer, Real

# After each iteration: a reader of all the matrices, and the trials that go on, perhaps with repeats.
Progress = Iterator[tuple[Reader, Integer]]

CAP = 2000  # iterations of `converged`


def run_out(progress: Progress, trials: int, cap: int) -> Fit:
    """Iterate until no trial goes on, or `cap` times."""
    iterations, moving = np.zeros(trials, np.int64), np.arange(trials)
    for count, step in enumerate(islice(progress, cap), 1):
        iterations[moving] = count
        read, moving = step
    unconverged = np.zeros(trials, bool)
    unconverged[moving] = True
    return Fit(read(), iterations, unconverged)


def in_rounds(progress: Progress, steps: int) -> Progress:
    """So many steps as one iteration."""
    while taken := list(islice(progress, steps)):
        yield taken[-1]


class SettlingSolver(IterativeSolver):
    """All of them fit the rows themselves, so real inputs give each row or its conjugate."""

    @abstractmethod
    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        """It ends once every trial has settled. A settled row no longer changes."""

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        return (read for read, _ in self._progress(known, intensities))

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        return run_out(self._progress(known, intensities), known.trials, CAP)
