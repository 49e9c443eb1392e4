"""Phase retrieval: an estimator applied to each group of modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, Solver
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.parameters import Parameters

# One group's known inputs (B, N, n), and the intensities (B, N, L) that its detectors read.
Problem = tuple[KnownInputs, Real]


class Perfect(Parameters):
    """The true channel in place of an estimate, which shows what the rest of the link costs."""

    kind = "perfect"


@dataclass(frozen=True)
class Retrieval:
    """An estimator, and the detectors whose groups it is applied to, each by itself."""

    solver: Solver
    detectors: Detectors

    def estimate(self, inputs: Complex, intensities: Real) -> Fit:
        """Estimate the channel's rows (B, L, D) from the inputs (B, N, D) and the intensities (B, N, L)."""
        known_inputs = [KnownInputs(inputs[..., group]) for group in self.detectors.groups]
        problems = list(zip(known_inputs, self.detectors.readings_by_group(intensities), strict=True))
        return self.solve(problems, [self.solver.stop])[self.solver.stop]

    def solve(self, problems: list[Problem], stops: Sequence[int]) -> dict[int, Fit]:
        """Return the estimate after each of the iteration counts `stops`. A solver that stops by itself gives one
        estimate, under the count 0."""
        if not self.solver.stop:
            return {0: self._solve_to_the_end(problems)}
        paths = [self.solver.path(inputs, intensities, stops) for inputs, intensities in problems]
        fits = {}
        for stop, *rows_by_group in zip(stops, *paths, strict=True):
            rows = self.detectors.join(rows_by_group)
            fits[stop] = Fit(rows, iterations=np.full(len(rows), stop))
        return fits

    def _solve_to_the_end(self, problems: list[Problem]) -> Fit:
        """A trial counts the iterations of its slowest group, and has not converged if any group has not."""
        fits = [self.solver.solve(inputs, intensities) for inputs, intensities in problems]
        iterations = [fit.iterations for fit in fits if fit.iterations is not None]
        unconverged = [fit.unconverged for fit in fits if fit.unconverged is not None]
        return Fit(
            self.detectors.join([fit.matrices for fit in fits]),
            iterations=np.max(iterations, axis=0) if iterations else None,
            unconverged=np.any(unconverged, axis=0) if unconverged else None,
        )

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve the rows `start` (B, D, D) by a least-squares fit to more measurements."""
        starts = self.detectors.split(np.nan_to_num(start))
        rows_by_group = [
            self.solver.refit(inputs[..., group], intensities[..., group], group_start)
            for group, group_start in zip(self.detectors.groups, starts, strict=True)
        ]
        return self.detectors.join(rows_by_group)

    def check(self) -> None:
        """Raise ValueError if a group is too large for the estimator."""
        size, limit = self.detectors.largest_group_size, self.solver.max_modes
        if limit and size > limit:
            raise ValueError(
                f"The estimator {self.solver.kind} serves up to {limit} modes, not {size}. Use maximum_likelihood."
            )

    def memory(self, length: int) -> float:
        """Return the doubles that one trial's solve holds at its peak, for a training of `length` symbols."""
        return sum(self.solver.memory(group.stop - group.start, length) for group in self.detectors.groups)
