"""What is measured once for a point, on its first block: bounds, convergence, cost and mesh settings."""

from math import log10
from typing import Any

from mdmsim.estimators.protocol import Solver
from mdmsim.kernels import operations
from mdmsim.kernels.compile import Complex
from mdmsim.link.ber import crosstalk
from mdmsim.link.bounds import crosstalk_bounds
from mdmsim.link.compensation import block_diagonal, invert
from mdmsim.link.draws import Draws
from mdmsim.link.point import Point
from mdmsim.link.refinement import NoRefinement
from mdmsim.link.retrieval import retrieve, stop_of
from mdmsim.link.transmission import transfers

LOOK_AHEAD = 3  # convergence is judged by running on to this multiple of a point's iterations
_MESH_LIMIT = 32  # modes; a larger mesh for every point would swamp the store


def survey(point: Point, draws: Draws, estimates: list[Complex]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if point.processing == "full" and point.compensation != "none" and isinstance(point.refinement, NoRefinement):
        arguments = point.noise, point.equalizer, draws.once("lossless", lambda: point.scene.channel.lossless)
        bounds = draws.once(arguments, lambda: crosstalk_bounds(draws.channels, draws.inputs, *arguments))
        found["bound_free"], found["bound_unitary"] = bounds
    if point.drift.moves and point.compensation != "none":
        found["operations"] = _operations(point, draws)
    if point.optical and point.scene.modes <= _MESH_LIMIT:
        found["mesh"] = [
            row
            for estimate, group in zip(estimates, point.groups, strict=True)
            for row in point.mesh.program(invert(point.compensation, estimate[:1])).table(group.start)
        ]
    return found


def training_crosstalk_db(point: Point, draws: Draws, estimates: list[Complex]) -> float:
    """The crosstalk that the estimates leave by themselves: no mesh errors, drift or refinement."""
    undo = block_diagonal([invert(point.compensation, estimate) for estimate in estimates])
    return 10 * log10(crosstalk(undo @ draws.channels if point.equalizer else draws.channels @ undo) + 1e-30)


def _operations(point: Point, draws: Draws) -> float | None:
    """Operations for one update of one channel, with no work shared between points."""
    if not (isinstance(point.estimator, Solver) and point.estimator.counted):
        return None
    fresh = Draws(point.scene, draws.index, min(draws.count, 8))
    fresh.slots(point.drift)  # the fibre's own drifting costs the link nothing
    with operations.counting() as counter:
        transfers(point, fresh, next(retrieve(point, fresh, [stop_of(point)])))
    return counter.operations / fresh.count
