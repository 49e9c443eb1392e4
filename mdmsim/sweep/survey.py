"""What is measured once for a point, on its first block: bounds, convergence, cost and mesh settings."""

from dataclasses import replace
from math import log10
from typing import Any

import numpy as np

from mdmsim.analysis.bounds import bound_cost, crosstalk_bounds
from mdmsim.array_types import Complex
from mdmsim.cost import Cost
from mdmsim.kernels import operations
from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.assembly import Link, costs
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.pipeline import Passage, run_link
from mdmsim.link.point import Point, Scene
from mdmsim.link.receiver.ber import Analytic, crosstalk, crosstalks
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.sweep.sharing import Family, SharedWork, stop_of

LOOK_AHEAD = 3  # convergence is judged by running on to this multiple of a point's iterations
_MESH_LIMIT = 32  # modes; a larger mesh for every point would swamp the store
_MOMENT = 0.05  # seconds that a bound may always take
_COUNTED = 8  # trials on which operations are counted
_CHEAP_BLOCK = 8  # trials; a link with smaller blocks is large, and is checked on a share of its rows


class Survey:
    def __init__(self, block: Block, scene: Scene) -> None:
        self._block, self._cheap = block, scene.block_trials >= _CHEAP_BLOCK
        self._bounds = dict[object, tuple[float | None, float | None]]()
        self._gaps, self._solves = dict[Family, dict[int, float]](), dict[Family, float]()

    def further_stops(self, stops: set[int]) -> set[int]:
        """The iteration counts at which it needs the whole estimate too."""
        return {LOOK_AHEAD * stop for stop in stops if self._cheap}

    def of(self, point: Point, link: Link, passage: Passage, family: Family) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if (
            point.processing == "full"
            and point.compensation.trained
            and not (point.refinement.active or point.tracking)
        ):
            found["bound_free"], found["bound_unitary"] = self._bounds_of(point, link, passage)
            if point.solver and found["bound_free"]:  # what the bound is for, without the mesh, loss or drift
                rows = passage.estimates[:, : point.scene.modes]  # an equalizer has a detector more
                found["estimate_error"] = _misalignment(rows, passage.channels) / rows[..., 0].size
        if point.solver and point.solver.counted and passage.fit.unconverged is not None:
            if family not in self._solves:
                alone = Retrieval(point.solver, link.compensator.detectors)
                self._solves[family] = self._solve_operations(alone, passage)
            found["solve_operations"] = self._solves[family]
        if point.timed and point.compensation.trained:
            found["operations"] = self._update_operations(point, passage)
        if point.timed:
            found["crosstalk_by_slot"] = crosstalks(passage.end_to_end).mean(axis=0).tolist()
        if point.compensation.optical and point.scene.modes <= _MESH_LIMIT:
            # Where the rows' phases change nothing, these settings undo the channel's own phases too.
            exact = not point.solver and point.mesh.ideal and not point.refinement.active
            parts = link.compensator.parts((passage.fit.matrices if exact else passage.estimates)[:1])
            chips = point.mesh.chips(replace(self._block, trials=1), point.groups)
            found["mesh"] = chips.table(chips.program(block_diagonal(parts)))
        if (stop := stop_of(point)) and self._cheap:
            now, later = (self._crosstalk_db(link, passage, family.fits[k].matrices) for k in (stop, LOOK_AHEAD * stop))
            found["convergence_gap_db"] = now - later
        elif stop and link.retrieval:
            if family not in self._gaps:
                self._gaps[family] = _gaps_of_some_rows(link.retrieval, passage, family)
            found["convergence_gap_db"] = self._gaps[family][stop]
        return found

    def _bounds_of(self, point: Point, link: Link, passage: Passage) -> tuple[float | None, float | None]:
        """On a large link, only those that cost less than the trial that they describe."""
        modes, length, equalizer = point.scene.modes, point.scene.length, point.compensation.at_receiver
        trial = sum(costs(point), Cost())
        budget = max(trial.seconds + trial.shared_seconds, _MOMENT / point.scene.block_trials)
        for unitary in dict.fromkeys([link.channel.is_lossless(modes), False]):
            if self._cheap or bound_cost(modes, length, unitary, equalizer).seconds <= budget:
                if (arguments := (point.training_noise, equalizer, unitary)) not in self._bounds:
                    self._bounds[arguments] = crosstalk_bounds(passage.channels, passage.inputs, *arguments)
                return self._bounds[arguments]
        return None, None

    def _crosstalk_db(self, link: Link, passage: Passage, estimates: Complex) -> float:
        """The crosstalk that the estimates leave by themselves: no mesh errors, drift or refinement."""
        estimates = with_phases(estimates, link.detectors.phase_references(self._block))
        undo = block_diagonal(link.compensator.parts(estimates))
        return 10 * log10(crosstalk(link.compensation.end_to_end(undo, passage.channels)) + 1e-30)

    def _solve_operations(self, alone: Retrieval, passage: Passage) -> float:
        """For one estimate of one channel, with no work shared between points."""
        inputs, intensities = passage.inputs[:_COUNTED], passage.intensities[:_COUNTED]
        with operations.counting() as counter:
            alone.estimate(inputs, intensities)
        return counter.operations / len(inputs)

    def _update_operations(self, point: Point, passage: Passage) -> float | None:
        """For one update interval of one channel, with no work shared between points."""
        tracking = (
            passage.tracked.operations_per_second * point.drift.update_interval_ms / 1e3 if passage.tracked else 0
        )
        if not (point.solver and point.solver.counted):
            return None if point.solver else tracking or None
        block = replace(self._block, trials=min(self._block.trials, _COUNTED))
        bare = replace(point, tally=Analytic(patterns=4), threshold="mean", waveform=None, tracking=None)
        link = SharedWork(point).link(replace(bare, drift=Drift()) if tracking else bare, Family([stop_of(point)]))
        # Run ahead, and so remembered: the fibre's own coupling and drifting cost the link nothing.
        link.drift.slots(block, link.channel.for_block(block), link.mode_groups)
        with operations.counting() as counter:
            run_link(link, block)
        return tracking + counter.operations / block.trials


def _gaps_of_some_rows(retrieval: Retrieval, passage: Passage, family: Family) -> dict[int, float]:
    """At each stop, the dB by which running on lowers the rows' error, which is a digital precoder's crosstalk.
    It takes one row in `LOOK_AHEAD`, so it costs no more than the estimate that it checks."""
    detectors, errors = retrieval.detectors, np.full((2, len(family.stops)), 1e-30)
    for number, readings in enumerate(detectors.readings_by_group(passage.intensities)):
        group = detectors.groups[number]
        rows = max(1, (group.stop - group.start) // LOOK_AHEAD)
        data = retrieval.known(passage.inputs, group), np.ascontiguousarray(readings[..., :rows])
        path = retrieval.solver.path(*data, [LOOK_AHEAD * stop for stop in family.stops])
        truth = passage.channels[:, group, group][:, :rows]
        for index, (stop, later) in enumerate(zip(family.stops, path, strict=True)):
            now = detectors.split(family.fits[stop].matrices)[number][:, :rows]
            errors[:, index] += _misalignment(now, truth), _misalignment(later, truth)
    return dict(zip(family.stops, (10 * np.log10(errors[0] / errors[1])).tolist(), strict=True))


def _misalignment(rows: Complex, truth: Complex) -> float:
    """The shares of the rows' power that do not lie along the true rows, summed. A failed row counts in full."""
    along = truth * (np.vecdot(truth, rows) / np.vecdot(truth, truth))[..., None]
    return float(np.nan_to_num(np.vecdot(rows - along, rows - along).real / np.vecdot(rows, rows).real, nan=1.0).sum())
