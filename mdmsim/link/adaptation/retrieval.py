"""Phase retrieval: an estimator applied to each group of modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import is_
from typing import TYPE_CHECKING

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, Solver
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.parameters import Parameters

if TYPE_CHECKING:
    from mdmsim.link.scene import Draws


class Perfect(Parameters):
    """The true channel in place of an estimate: the link's own reference."""

    kind = "perfect"


@dataclass(eq=False)
class Family:
    """Points that read their estimates from one solve, at the ascending iteration counts `stops`; 0 is its end."""

    stops: Sequence[int]
    data: tuple[object, object] = None, None  # the inputs and the intensities that `fits` are of
    fits: dict[int, Fit] = field(default_factory=dict)


@dataclass(frozen=True)
class Retrieval:
    solver: Solver
    detectors: Detectors

    def estimate(self, inputs: Complex, intensities: Real, draws: "Draws | None" = None) -> Fit:
        """Inputs (B, N, D) and intensities (B, N, L) -> rows (B, L, D). Through `draws` it shares work with other
        points: the solve itself with those of its family, if they have the very same arrays."""
        family = (draws and draws.family) or Family([self.solver.stop])
        if not all(map(is_, family.data, (inputs, intensities))):
            family.fits = self._solve(list(self.by_group(inputs, intensities, draws)), family.stops)
            family.data = inputs, intensities
        return family.fits[self.solver.stop]

    def _solve(self, data: list[tuple[KnownInputs, Real]], stops: Sequence[int]) -> dict[int, Fit]:
        if self.solver.stop:
            paths = zip(stops, *(self.solver.path(*own, stops) for own in data), strict=True)
            return {stop: Fit(self.detectors.join(rows), np.full(len(rows[0]), stop)) for stop, *rows in paths}
        # A trial takes as long as its slowest group.
        fits = [self.solver.solve(*own) for own in data]
        counts = [fit.iterations for fit in fits if fit.iterations is not None]
        flags = [fit.unconverged for fit in fits if fit.unconverged is not None]
        rows = self.detectors.join([fit.matrices for fit in fits])
        return {0: Fit(rows, np.max(counts, axis=0) if counts else None, np.any(flags, axis=0) if flags else None)}

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        """Improve the rows `start` (B, D, D) on more measurements."""
        parts = zip(self.detectors.groups, self.detectors.split(np.nan_to_num(start)), strict=True)
        return self.detectors.join([self.solver.refit(inputs[..., g], intensities[..., g], own) for g, own in parts])

    def by_group(self, inputs: Complex, intensities: Real, draws: "Draws | None") -> Iterator[tuple[KnownInputs, Real]]:
        for group, readings in zip(self.detectors.groups, self.detectors.readings_by_group(intensities), strict=True):
            known = draws.once(_known, inputs, group, keep=inputs.shape[2] + 1) if draws else _known(inputs, group)
            yield known, readings

    def check(self) -> None:
        size = self.detectors.largest
        if size > (most := self.solver.max_modes or size):
            raise ValueError(f"{self.solver.kind} serves up to {most} modes, not {size}; use maximum_likelihood")

    def memory(self, length: int) -> float:
        return sum(self.solver.memory(group.stop - group.start, length) for group in self.detectors.groups)


def _known(inputs: Complex, group: slice) -> KnownInputs:
    return KnownInputs(inputs[..., group])
