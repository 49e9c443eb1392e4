"""The random draws of one block, and the work that its points share."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit
from mdmsim.kernels.normals import complex_normals, normals
from mdmsim.link.channel.drift import Drift, MovingFibre
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.block import Block
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.gains import Gains

_Result = TypeVar("_Result")


@dataclass(eq=False)
class Family:
    """Points that differ only in their iteration count, or after the estimate, and so can share one solve.

    `stops` are the iteration counts that they need, in ascending order; 0 stands for the solver's own end. `fits` holds
    the estimate at each stop, and was made from `inputs` and `intensities`.
    """

    stops: Sequence[int]
    inputs: Complex | None = None
    intensities: Real | None = None
    fits: dict[int, Fit] = field(default_factory=dict)


class Draws:
    """One block of a scene: its random draws, and other work that the scene's points have in common.

    Each draw has a named stream of its own, so that a new stage moves no other draw. Whoever runs several points sets
    `family` to that of the point in hand. Nobody may write to a shared array.
    """

    def __init__(self, scene: Scene, block: Block) -> None:
        self.scene = scene
        self.block = block
        self.family: Family | None = None
        self._calls = defaultdict[object, deque[tuple[tuple[Any, ...], Any]]](deque)

    @cached_property
    def channels(self) -> Complex:
        """The channels (B, D, D), before the fibre has moved."""
        block = self.block
        return self.scene.channel.draw_at_unit_gain(block.rng("channel"), block.trials, block.modes, block.first)

    @cached_property
    def inputs(self) -> Complex:
        """The training symbols (B, N, D)."""
        block = self.block
        return self.scene.training.draw_at_unit_power(block.rng("training"), block.trials, block.modes)

    @cached_property
    def lossless(self) -> bool:
        """Whether the scene's channels have no mode-dependent loss."""
        return self.scene.channel.is_lossless(self.scene.modes)

    def fibre(self, link: Link) -> MovingFibre:
        """Return the fibre at time 0, ready to move."""
        return self.once(_start_fibre, self.block, link.drift, self.channels, link.mode_groups, link.tracked, keep=16)

    def chips(self, link: Link) -> Chips:
        """Return the chip of each group. Every point gets the same errors, scaled by its own deviations."""
        return self.once(_draw_chips, self.block, link.mesh, link.detectors.groups, keep=16)

    def gains(self, link: Link) -> Gains:
        """Return the unknown gains in a setup's readings."""
        return self.once(_draw_gains, self.block, link.controller.gain_error_db)

    def unit_noise(self, detectors: Detectors) -> Real:
        """Return standard normal draws (B, N, L), one for each reading of the training."""
        return self.once(_draw_unit_noise, self.block, detectors, self.scene.length)

    def phase_references(self, detectors: Detectors) -> Complex:
        """Return the random vectors (B, L, D) by which `with_phases` turns the rows of an estimate."""
        return self.once(_draw_phase_references, self.block, detectors, keep=16)

    def estimate(self, retrieval: Retrieval, inputs: Complex, intensities: Real) -> Fit:
        """Return the retrieval's estimate. It comes from the family's solve, if that had the very same arrays."""
        stop = retrieval.solver.stop
        family = self.family or Family([stop])
        if family.inputs is not inputs or family.intensities is not intensities:
            problems = list(self.problems(retrieval.detectors, inputs, intensities))
            family.fits = retrieval.solve(problems, family.stops)
            family.inputs = inputs
            family.intensities = intensities
        return family.fits[stop]

    def problems(self, detectors: Detectors, inputs: Complex, intensities: Real) -> Iterator[tuple[KnownInputs, Real]]:
        """Yield each group's inputs and readings. All points share the inputs, and so their factorisations."""
        for group, readings in zip(detectors.groups, detectors.readings_by_group(intensities), strict=True):
            yield self.once(_inputs_of_group, inputs, group, keep=self.scene.modes + 1), readings

    def once(self, function: Callable[..., _Result], *arguments: Any, keep: int = 4) -> _Result:
        """Return `function(*arguments)`, or the result of one of its last `keep` calls that had the same arguments.

        Arrays count as the same only if they are the very same object. So a stage that makes an array of its own can
        cost the points their sharing, but never their correctness.
        """
        calls = self._calls[function]
        for earlier_arguments, result in calls:
            if all(map(_are_same, earlier_arguments, arguments)):
                return result
        if len(calls) >= keep:
            calls.popleft()
        result = function(*arguments)
        calls.append((arguments, result))
        return result


def _are_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    return not isinstance(one, np.ndarray) and one == other


def _start_fibre(block: Block, drift: Drift, channels: Complex, groups: list[slice], tracked: bool) -> MovingFibre:
    return drift.start(block.rng("drift"), channels, groups, watched=tracked, rate_rng=block.rng("drift_rate"))


def _draw_chips(block: Block, mesh: Mesh, groups: list[slice]) -> Chips:
    rng = block.rng("mesh")
    splitter_rng = block.rng("splitters")
    chips = [mesh.draw(rng, block.trials, group.stop - group.start, splitter_rng=splitter_rng) for group in groups]
    return Chips(groups, chips)


def _draw_gains(block: Block, deviation_db: float) -> Gains:
    return Gains.draw(block.rng("gains"), block.trials, block.modes, deviation_db)


def _draw_unit_noise(block: Block, detectors: Detectors, length: int) -> Real:
    noise = normals(block.rng("noise"), block.trials, length, block.modes)
    if not detectors.combined:
        return noise
    streams = [block.rng(f"combined {group.start} {group.stop}") for group in detectors.groups]
    combined_noise = [normals(stream, block.trials, length, 1) for stream in streams]
    return np.concatenate([noise, *combined_noise], axis=2)


def _draw_phase_references(block: Block, detectors: Detectors) -> Complex:
    references = []
    for group in detectors.groups:
        size = group.stop - group.start
        shape = (size + 1 if detectors.combined else size), size
        references.append(complex_normals(block.rng(f"phases {group.start} {shape}"), block.trials, *shape))
    return detectors.join(references)


def _inputs_of_group(inputs: Complex, group: slice) -> KnownInputs:
    return KnownInputs(inputs[..., group])
