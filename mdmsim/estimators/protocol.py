"""What an estimator is."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from mdmsim.estimators.gauss_newton import FreeRows, descend, finish
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels.compile import Complex, Real
from mdmsim.parameters import Iterations, Parameters

Reader = Callable[[], Complex]


class Estimator(Parameters):
    """Subclass this, declare parameters as annotated attributes, and write `estimate`.

    Parameters are validated by pydantic, and a config can sweep each of them. `estimate` is the whole
    public protocol; the names that start with an underscore are the built-in estimators' own.
    """

    _row_wise: ClassVar[bool] = False  # each detector is fitted alone, so each can have its own scale
    _unitary: ClassVar[bool] = False  # the channel is taken to be unitary
    _counted: ClassVar[bool] = False  # all the heavy steps report to `kernels.operations`
    _max_modes: ClassVar[int | None] = None

    @abstractmethod
    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        """Inputs (B, N, D) and intensities (B, N, L) -> H (B, L, D), with intensities ≈ |inputs @ Hᵀ|².

        Both have a mean power near 1. The phase of each row of H is free. L is D + 1
        for the optical equalizer. Return NaN for a trial that fails: it counts as a dead link.
        """

    def _fit(self, known: KnownInputs, intensities: Real) -> Complex:
        """`estimate`, with access to the work that estimators and SNR points share.

        A plug-in gets a copy of the inputs, so that it cannot disturb that work, and its result is checked.
        """
        matrices = np.asarray(self.estimate(known.inputs.copy(), intensities), complex)
        if matrices.shape != (expected := (known.trials, intensities.shape[2], known.modes)):
            raise ValueError(f"estimate() returned the shape {matrices.shape}; it must be (B, L, D) = {expected}")
        return matrices

    def _refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve `start` (B, D, D) on more measurements, for decision-directed refinement."""
        return finish(descend(FreeRows(), start, inputs, intensities), 10)


class BuiltInEstimator(Estimator):
    """An estimator that is written against `KnownInputs`."""

    @abstractmethod
    def _fit(self, known: KnownInputs, intensities: Real) -> Complex: ...

    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        return self._fit(KnownInputs(inputs), np.ascontiguousarray(intensities, float))


class IterativeEstimator(BuiltInEstimator):
    """An estimator whose k-th iterate does not depend on how many more will follow."""

    _row_wise = True
    _counted = True

    iterations: Iterations

    @abstractmethod
    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        """After each iteration, yield a function that reads the estimate without changing the solver.
        The iterator may end once nothing changes any more."""

    def _path(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        """The estimates after each of the ascending iteration counts `stops`, from one solve."""
        steps, done = self._iterate(known, intensities), 1
        read = next(steps)
        for stop in stops:
            for _ in range(stop - done):
                read = next(steps, read)
            done = stop
            yield read()

    def _fit(self, known: KnownInputs, intensities: Real) -> Complex:
        return next(self._path(known, intensities, [self.iterations]))
