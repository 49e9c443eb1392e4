"""Many points through the link at once. Stand-ins for its stages remember the work that the points have in common."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit
from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.assembly import Link, assemble
from mdmsim.link.point import Point

# The stages that points share, and how many results of each method are kept. Readings are large, and the points
# that need the same ones come in a row.
_KEPT = {"channel": 4, "training": 1, "detectors": 4, "training_noise": 1, "drift": None}


def _same(one: Any, other: Any) -> bool:
    return one is other or (not isinstance(one, np.ndarray) and one == other)


class _Remembering:
    """Stands in for a stage. A method that an equal stage has run on the same arguments is not run again."""

    def __init__(self, stage: Any, memory: dict[str, deque[tuple[tuple[Any, ...], Any]]]) -> None:
        self._stage, self._memory = stage, memory

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._stage, name)
        return partial(self._call, name) if callable(member) else member

    def _call(self, name: str, *arguments: Any) -> Any:
        for key, result in self._memory[name]:
            if all(map(_same, key, (self._stage, *arguments))):
                return result
        result = getattr(self._stage, name)(*arguments)
        self._memory[name].append(((self._stage, *arguments), result))
        return result


@dataclass(frozen=True, eq=False)
class Family:
    """Points that read their estimates from one solve. It fills `fits` at each of the ascending `stops`."""

    stops: Sequence[int]
    fits: dict[int, Fit] = field(default_factory=dict)


@dataclass(frozen=True)
class _SharedRetrieval(Retrieval):
    family: Family
    factorised: dict[tuple[int, int], KnownInputs]

    def known(self, inputs: Complex, group: slice) -> KnownInputs:
        if (group.start, group.stop) not in self.factorised:
            self.factorised[group.start, group.stop] = super().known(inputs, group)
        return self.factorised[group.start, group.stop]

    def estimate(self, inputs: Complex, intensities: Real) -> Fit:
        stops, fits = self.family.stops, self.family.fits
        if not fits and self.solver.stop:
            path = zip(stops, self.path(inputs, intensities, stops), strict=True)
            fits |= {stop: Fit(matrices, np.full(len(inputs), stop)) for stop, matrices in path}
        elif not fits:
            fits[0] = super().estimate(inputs, intensities)
        return fits[self.solver.stop]


def stop_of(point: Point) -> int:
    """The iteration at which the point reads its estimate; 0 if there is none to be read along the way."""
    return point.solver.stop if point.solver else 0


def family_of(point: Point) -> tuple[object, ...]:
    """Equal for those points of a scene that differ only in iterations, or in what follows the estimate."""
    readings = point.compensation.at_receiver, point.processing, point.training_noise.snr_db, point.noise.shot
    if not point.solver:
        return *readings, ""
    settings = point.solver.model_dump(exclude={"iterations"} if stop_of(point) else None, serialize_as_any=True)
    return *readings, repr((point.solver.kind, id(type(getattr(point.solver, "plugin", point.solver))), settings))


class SharedWork:
    """Links for the points of one scene, in one block."""

    def __init__(self, first: Point) -> None:
        self._scene, self._factorised = first.scene, dict[tuple[int, int], KnownInputs]()
        self._memory = {name: defaultdict[str, Any](partial(deque, maxlen=kept)) for name, kept in _KEPT.items()}

    def link(self, point: Point, family: Family) -> Link:
        link = assemble(replace(point, scene=self._scene))
        stages: dict[str, Any] = {name: _Remembering(getattr(link, name), self._memory[name]) for name in _KEPT}
        solver = point.solver
        retrieval = _SharedRetrieval(solver, link.detectors, family, self._factorised) if solver else None
        return replace(link, retrieval=retrieval, **stages)
