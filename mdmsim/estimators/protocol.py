"""What an estimator is: to a user who writes one, and to the link that runs it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.gauss_newton import FreeRows, fit_from
from mdmsim.parameters import Iterations, Parameters

Reader = Callable[[], Complex]  # It returns the current estimate of a solve, and does not change the solve.


@cache
def _iterations_adapter() -> TypeAdapter[int]:
    return TypeAdapter(Iterations)


def _count_or_word(value: Any) -> Any:
    """Decide whether a number or the word was meant, so that an error speaks of that one alone."""
    if isinstance(value, str) and value.strip().lower() == "converged":
        return "converged"
    if isinstance(value, str) and not any(map(str.isdigit, value)):
        raise ValueError(f"should be a whole number or the word converged, not {value!r:.60}")
    return _iterations_adapter().validate_python(value)


IterationsOrConverged = Annotated[int | Literal["converged"], BeforeValidator(_count_or_word)]


class Estimator(Parameters):
    """A method of phase retrieval: it finds a transfer matrix H from known inputs x and the intensities |H x|².

    A photodiode sees power and not phase, so the phases of H must be inferred from how the known inputs interfere
    in it. To add a method, subclass this, declare its parameters as annotated attributes, and write `estimate`.
    Parameters are validated by pydantic, and a config can sweep each of them. `register` gives the class a name.

    This one takes each row along the top eigenvector of Σ_n d_n x_n x_nᴴ, the spectral estimate:

    >>> import mdmsim
    >>> class Spectral(mdmsim.Estimator):
    ...     ceiling: float = 10.0  # on the readings, in units of their mean
    ...
    ...     def estimate(self, inputs, intensities):
    ...         weights = np.minimum(intensities, self.ceiling)
    ...         sums = np.einsum("bnl,bni,bnk->blik", weights, inputs.conj(), inputs)
    ...         return np.linalg.eigh(sums)[1][..., -1] * np.sqrt(intensities.mean(axis=1))[..., None]
    >>> rng = np.random.default_rng(0)
    >>> inputs = rng.normal(size=(20_000, 2)) + 1j * rng.normal(size=(20_000, 2))
    >>> H = mdmsim.estimate(inputs, abs(inputs @ np.array([[0.6, 0.8j]]).T) ** 2, Spectral(ceiling=5))
    >>> (H / H[0, 0] * abs(H[0, 0])).round(1) == [[0.6, 0.8j]]
    array([[ True,  True]])
    """

    __public__ = ("count_operations",)

    @abstractmethod
    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        """Inputs (B, N, D) and intensities (B, N, L) -> H (B, L, D), with intensities ≈ |inputs @ Hᵀ|².

        There are B trials of N training symbols, on D modes and L detectors. L is D, or D + 1 for the optical
        equalizer. The complex inputs and the real intensities both have a mean power near 1, and noise can make an
        intensity negative. The phase of each row of H is free. Return NaN for a trial that fails: it counts as a
        dead link.
        """

    def count_operations(self, length: int, modes: int, detectors: int) -> float | None:
        """Optionally, return the floating-point operations of one trial's estimate, for N, D and L as in `estimate`.

        A real addition, multiplication, division or square root is one operation, so a complex product takes six.
        With this method, a run gives `operations_per_estimate`, and `controller.gflops` can give the method its time.
        """
        return None


@dataclass(frozen=True)
class Fit:
    """The estimated `matrices` (B, L, D), with the `iterations` (B,) that each trial took if the solver reports them.

    For a solver that stops by itself, `unconverged` (B,) marks the trials that reached its cap on the iterations.
    """

    matrices: Complex
    iterations: Integer | None = None
    unconverged: Mask | None = None


class Solver(Estimator):
    """An estimator that shares work through `KnownInputs`, and states its own limits and memory."""

    row_wise: ClassVar[bool] = False  # Each detector is fitted alone, so each can have its own scale.
    unitary: ClassVar[bool] = False  # The channel is taken to be unitary.
    needs_complex_inputs: ClassVar[bool] = False  # From real inputs it finds neither a row nor its conjugate.
    counted: ClassVar[bool] = False  # All the heavy steps report to `kernels.operations`.
    max_modes: ClassVar[int | None] = None

    @abstractmethod
    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        """Return the estimate (B, L, D). `known` holds the inputs, and the work on them that points share."""

    @abstractmethod
    def memory(self, modes: int, length: int) -> float:
        """Return the doubles held at the peak, for one trial with D detectors and N symbols."""

    def estimate(self, inputs: Complex, intensities: Real) -> Complex:
        return self.fit(KnownInputs(inputs), np.ascontiguousarray(intensities, float))

    def solve(self, known: KnownInputs, intensities: Real) -> Fit:
        """Return the estimate, together with what is known of its convergence."""
        return Fit(self.fit(known, intensities))

    @property
    def stop(self) -> int:
        """The iteration at which `path` gives this estimate; 0 if it cannot be read along the way."""
        return 0

    def path(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        """Yield the estimates after each of the ascending iteration counts `stops`, from one solve."""
        raise NotImplementedError(f"{self.kind} cannot be read along the way")

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve `start` (B, D, D) on more measurements, for decision-directed refinement."""
        return fit_from(FreeRows(), start, inputs, intensities, 10)


class IterativeSolver(Solver):
    """A solver whose k-th iterate does not depend on how many more will follow."""

    row_wise = True
    counted = True

    iterations: IterationsOrConverged

    @abstractmethod
    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        """After each iteration, yield a function that reads the estimate without changing the solver.
        The iterator may end once nothing changes any more."""

    @abstractmethod
    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        """Stop each trial by a rule that sees only its own data, which must be at unit power."""

    @property
    def stop(self) -> int:
        return 0 if self.iterations == "converged" else self.iterations

    def readers(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Reader]:
        """Iterate up to each of the ascending counts `stops` in turn, and yield a reader of the estimate there."""
        steps = self._iterate(known, intensities)
        read = next(steps)
        done = 1
        for stop in stops:
            for _ in range(stop - done):
                read = next(steps, read)
            done = stop
            yield read

    def path(self, known: KnownInputs, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        for read in self.readers(known, intensities, stops):
            yield read()

    def solve(self, known: KnownInputs, intensities: Real) -> Fit:
        if not self.stop:
            return self.converge(known, intensities)
        return Fit(next(self.path(known, intensities, [self.stop])))

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        return self.solve(known, intensities).matrices
