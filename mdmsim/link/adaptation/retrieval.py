"""Phase retrieval: an estimator applied to each group of modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.cost import Cost
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, Solver
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.parameters import Parameters


class Perfect(Parameters):
    """The true channel in place of an estimate: the link's own reference."""

    kind = "perfect"


@dataclass(frozen=True)
class Retrieval:
    solver: Solver
    detectors: Detectors

    def estimate(self, inputs: Complex, intensities: Real) -> Fit:
        """Inputs (B, N, D) and intensities (B, N, L) -> rows (B, L, D). A trial takes as long as its slowest group."""
        fits = [self.solver.solve(*data) for data in self._by_group(inputs, intensities)]
        counts = [fit.iterations for fit in fits if fit.iterations is not None]
        flags = [fit.unconverged for fit in fits if fit.unconverged is not None]
        return Fit(
            self.detectors.join([fit.matrices for fit in fits]),
            np.max(counts, axis=0) if counts else None,
            np.any(flags, axis=0) if flags else None,
        )

    def path(self, inputs: Complex, intensities: Real, stops: Sequence[int]) -> Iterator[Complex]:
        """The rows after each of the ascending iteration counts `stops`, from one solve."""
        paths = [self.solver.path(*data, stops) for data in self._by_group(inputs, intensities)]
        return map(self.detectors.join, zip(*paths, strict=True))

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve the rows `start` (B, D, D) on more measurements."""
        parts = zip(self.detectors.groups, self.detectors.split(np.nan_to_num(start)), strict=True)
        return self.detectors.join([self.solver.refit(inputs[..., g], intensities[..., g], own) for g, own in parts])

    def known(self, inputs: Complex, group: slice) -> KnownInputs:
        return KnownInputs(inputs[..., group])

    def _by_group(self, inputs: Complex, intensities: Real) -> list[tuple[KnownInputs, Real]]:
        parts = zip(self.detectors.groups, self.detectors.readings_by_group(intensities), strict=True)
        return [(self.known(inputs, group), readings) for group, readings in parts]

    def check(self) -> None:
        size = max(group.stop - group.start for group in self.detectors.groups)
        if size > (most := self.solver.max_modes or size):
            raise ValueError(f"{self.solver.kind} serves up to {most} modes, not {size}; use maximum_likelihood")

    def cost(self, length: int) -> Cost:
        return sum((self.solver.cost(group.stop - group.start, length) for group in self.detectors.groups), Cost())
