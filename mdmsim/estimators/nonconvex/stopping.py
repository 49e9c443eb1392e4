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

# After each iteration, a solver yields a function that returns all its matrices, and the trials that go on. A trial may
# be listed once for each of its rows.
Progress = Iterator[tuple[Reader, Integer]]
Method = Callable[[KnownInputs, Real], Progress]

CAP = 2000  # `iterations: converged` allows at most so many.


def run_to_end(progress: Progress, trials: int, most_iterations: int) -> Fit:
    """Iterate until no trial goes on, or until `most_iterations` are done."""
    iterations = np.zeros(trials, np.int64)
    live = np.arange(trials)
    for count, step in enumerate(islice(progress, most_iterations), 1):
        iterations[live] = count
        read, live = step
    unconverged = np.zeros(trials, bool)
    unconverged[live] = True
    return Fit(read(), iterations, unconverged)


def in_rounds(progress: Progress, steps: int) -> Progress:
    """Count so many steps as one iteration."""
    while taken := list(islice(progress, steps)):
        yield taken[-1]


def _side_by_side(parts: list[tuple[Integer, Progress]], shape: tuple[int, ...]) -> Progress:
    """Run several solvers in step, each on its own trials, as if one solver ran on them all."""

    def merge(readers: list[Reader]) -> Complex:
        matrices = np.empty(shape, complex)
        for (trials, _), read in zip(parts, readers, strict=True):
            matrices[trials] = read()
        return matrices

    latest: tuple[tuple[Reader, Integer], ...] = ()
    for steps in zip_longest(*(progress for _, progress in parts)):
        # A solver that has ended keeps its last step.
        latest = tuple(step or latest[index] for index, step in enumerate(steps))
        moving = [trials[live] for (trials, _), (_, live) in zip(parts, latest, strict=True)]
        readers = [read for read, _ in latest]
        yield partial(merge, readers), np.concatenate(moving)


def split_by_inputs(known: KnownInputs, intensities: Real, for_real: Method, for_complex: Method) -> Progress:
    """Use one method for the trials whose inputs are real, and another for the rest."""
    is_real = real_trials(known.inputs)
    if is_real.all():
        return for_real(known, intensities)
    if not is_real.any():
        return for_complex(known, intensities)
    parts = []
    for chosen, method in (is_real, for_real), (~is_real, for_complex):
        progress = method(KnownInputs(known.inputs[chosen]), intensities[chosen])
        parts.append((np.flatnonzero(chosen), progress))
    return _side_by_side(parts, (known.trials, intensities.shape[2], known.modes))


class SettlingSolver(IterativeSolver):
    """A solver whose rows stop one by one as they settle.

    It fits the rows themselves and not their lifted matrices, so real inputs give each row or its conjugate.
    """

    @abstractmethod
    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        """Iterate until every trial has settled. A row that has settled stays as it is."""

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        return (read for read, _ in self._progress(known, intensities))

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        return run_to_end(self._progress(known, intensities), known.trials, CAP)
