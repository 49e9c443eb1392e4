"""What is measured once for a point, on its first block: bounds, convergence, cost and mesh settings."""

from dataclasses import replace
from math import log10
from typing import Any

from mdmsim.estimators.protocol import Fit
from mdmsim.kernels import operations
from mdmsim.kernels.compile import Complex
from mdmsim.link.assembly import Link
from mdmsim.link.ber import Analytic, crosstalk
from mdmsim.link.block import Block
from mdmsim.link.bounds import crosstalk_bounds
from mdmsim.link.compensator import block_diagonal
from mdmsim.link.detectors import with_phases
from mdmsim.link.pipeline import Passage, run_link
from mdmsim.link.point import Point
from mdmsim.link.sharing import SharedWork, stop_of

LOOK_AHEAD = 3  # convergence is judged by running on to this multiple of a point's iterations
_MESH_LIMIT = 32  # modes; a larger mesh for every point would swamp the store


class Survey:
    def __init__(self, block: Block) -> None:
        self._block, self._bounds = block, dict[object, tuple[float | None, float | None]]()

    def stops(self, point: Point) -> list[int]:
        """The further iteration counts at which it needs the point's estimate."""
        return [LOOK_AHEAD * stop_of(point)]

    def of(self, point: Point, link: Link, passage: Passage, fits: dict[int, Fit]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if point.processing == "full" and point.compensation.trained and not point.refinement.active:
            arguments = (
                point.training_noise,
                point.compensation.at_receiver,
                link.channel.is_lossless(self._block.modes),
            )
            if arguments not in self._bounds:
                self._bounds[arguments] = crosstalk_bounds(passage.channels, passage.inputs, *arguments)
            found["bound_free"], found["bound_unitary"] = self._bounds[arguments]
        if point.drift.moves and point.compensation.trained:
            found["operations"] = self._operations(point)
        if point.compensation.optical and point.scene.modes <= _MESH_LIMIT:
            parts = zip(link.compensator.parts(passage.estimates[:1]), point.groups, strict=True)
            found["mesh"] = [row for part, group in parts for row in point.mesh.program(part).table(group.start)]
        if stop := stop_of(point):
            now, later = (self._crosstalk_db(link, passage, fits[k].matrices) for k in (stop, LOOK_AHEAD * stop))
            found["convergence_gap_db"] = now - later
        return found

    def _crosstalk_db(self, link: Link, passage: Passage, estimates: Complex) -> float:
        """The crosstalk that the estimates leave by themselves: no mesh errors, drift or refinement."""
        estimates = with_phases(estimates, link.detectors.phase_references(self._block))
        undo = block_diagonal(link.compensator.parts(estimates))
        return 10 * log10(crosstalk(link.compensation.end_to_end(undo, passage.channels)) + 1e-30)

    def _operations(self, point: Point) -> float | None:
        """For one update of one channel, with no work shared between points."""
        if not (point.solver and point.solver.counted):
            return None
        block = replace(self._block, trials=min(self._block.trials, 8))
        link = SharedWork(point).link(replace(point, tally=Analytic(patterns=4)), [stop_of(point)], {})
        # Run ahead, and so remembered: the fibre's own coupling and drifting cost the link nothing.
        link.drift.slots(block, link.channel.for_block(block), link.mode_groups)
        with operations.counting() as counter:
            run_link(link, block)
        return counter.operations / block.trials
