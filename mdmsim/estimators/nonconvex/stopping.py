"""When the non-convex solvers stop: each row settles by itself, and a trial has converged once all have."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, zip_longest

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.ambiguity import real_trials
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, IterativeSolver, Reader

# After each iteration: a reader of all the matrices, and the trials that go on, perhaps with repeats.
Progress = Iterator[tuple[Reader, Integer]]
Method = Callable[[KnownInputs, Real], Progress]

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


def by_inputs(known: KnownInputs, intensities: Real, real: Method, others: Method) -> Progress:
    """One method for the trials with real inputs, and another for the rest."""
    chosen = real_trials(known.inputs)
    if chosen.all() or not chosen.any():
        return (real if chosen.all() else others)(known, intensities)
    parts = [
        (np.flatnonzero(own), method(KnownInputs(known.inputs[own]), intensities[own]))
        for own, method in ((chosen, real), (~chosen, others))
    ]
    return _side_by_side(parts, (known.trials, intensities.shape[2], known.modes))


class SettlingSolver(IterativeSolver):
    """All of them fit the rows themselves, so real inputs give each row or its conjugate."""

    @abstractmethod
    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        """It ends once every trial has settled. A settled row no longer changes."""

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        return (read for read, _ in self._progress(known, intensities))

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        return run_out(self._progress(known, intensities), known.trials, CAP)
