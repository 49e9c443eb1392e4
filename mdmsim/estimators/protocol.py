"""What an estimator is: to a user who writes one, and to the link that runs it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdmsim.cost import Cost
from mdmsim.estimators.gauss_newton import FreeRows, descend, finish
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels.compile import Complex, Integer, Mask, Real
from mdmsim.parameters import Iterations, Parameters

Reader = Callable[[], Complex]


class Estimator(Parameters):
    """Subclass this, declare parameters as annotated attributes, and write `estimate`.

    Parameters are validated by pydantic, and a config can sweep each of them.
    """

    @abstractmethod
    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        """Inputs (B, N, D) and intensities (B, N, L) -> H (B, L, D), with intensities ≈ |inputs @ Hᵀ|².

        Both have a mean power near 1. The phase of each row of H is free. L is D + 1
        for the optical equalizer. Return NaN for a trial that fails: it counts as a dead link.
        """


@dataclass(frozen=True)
class Fit:
    """Matrices (B, L, D). Where each trial stops by itself: its iterations (B,), and whether a cap ended it (B,)."""

    matrices: Complex
    iterations: Integer | None = None
    unconverged: Mask | None = None


class Solver(Estimator):
    """An estimator that shares work through `KnownInputs`, and states its own limits and cost."""

    row_wise: ClassVar[bool] = False  # each detector is fitted alone, so each can have its own scale
    unitary: ClassVar[bool] = False  # the channel is taken to be unitary
    counted: ClassVar[bool] = False  # all the heavy steps report to `kernels.operations`
    max_modes: ClassVar[int | None] = None

    @abstractmethod
    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        """`estimate`, with access to the work that estimators and SNR points share."""

    @abstractmethod
    def cost(self, modes: int, length: int) -> Cost:
        """For one trial with D detectors."""

    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        return self.fit(KnownInputs(inputs), np.ascontiguousarray(intensities, float))

    def solve(self, known: KnownInputs, intensities: Real) -> Fit:
        """`fit`, with the account of its convergence."""
        return Fit(self.fit(known, intensities))

    @property
    def stop(self) -> int:
        """The iteration at which `path` gives this estimate; 0 if it cannot be read along the way."""
        return 0

    def path(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        """The estimates after each of the ascending iteration counts `stops`, from one solve."""
        raise NotImplementedError(f"{self.kind} cannot be read along the way")

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve `start` (B, D, D) on more measurements, for decision-directed refinement."""
        return finish(descend(FreeRows(), start, inputs, intensities), 10)

    def revision(self, modes: int, length: int) -> int:
        """Part of a stored point's key. It rises at those sizes where a release corrects this method's numbers."""
        return 0


class IterativeSolver(Solver):
    """A solver whose k-th iterate does not depend on how many more will follow."""

    row_wise = True
    counted = True

    iterations: Iterations

    @abstractmethod
    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        """After each iteration, yield a function that reads the estimate without changing the solver.
        The iterator may end once nothing changes any more."""

    @property
    def stop(self) -> int:
        return self.iterations

    def path(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        steps, done = self._iterate(known, intensities), 1
        read = next(steps)
        for stop in stops:
            for _ in range(stop - done):
                read = next(steps, read)
            done = stop
            yield read()

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        return next(self.path(known, intensities, [self.iterations]))
