"""What is measured once for a point, on its first block: bounds, convergence, cost, mesh settings and the eye."""

from dataclasses import replace
from math import log10
from typing import Any

import numpy as np

from mdmsim.analysis.bounds import affordable, crosstalk_bounds
from mdmsim.array_types import Complex
from mdmsim.kernels import operations
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws, Family
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import BlockResult, find_compensator
from mdmsim.link.pipeline.state import LinkState, TrainingRecord
from mdmsim.link.receiver.ber import crosstalk, crosstalks
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.sweep.eyes import kept_eye

LOOK_AHEAD = 3  # convergence is judged by running on to this multiple of a point's iterations
_MESH_LIMIT = 32  # modes; a larger mesh for every point would swamp the store
_COUNTED = 8  # trials on which operations are counted
_CHEAP_BLOCK = 8  # trials; a link with smaller blocks is large, and is checked on a share of its rows


class Survey:
    def __init__(self, draws: Draws) -> None:
        self._draws, self._cheap = draws, draws.scene.block_trials >= _CHEAP_BLOCK
        self._gaps, self._solves = dict[Family, dict[int, float]](), dict[Family, float]()

    def further_stops(self, stops: set[int]) -> set[int]:
        """The iteration counts at which it needs the whole estimate too."""
        return {LOOK_AHEAD * stop for stop in stops if self._cheap}

    def of(self, point: Point, result: BlockResult) -> dict[str, Any]:
        link, control, found = point.link, result.state, dict[str, Any]()
        if link.timed:
            found["crosstalk_by_slot"] = crosstalks(result.end_to_end).mean(axis=0).tolist()
        if result.spectra:
            found["eye"] = kept_eye(link, self._draws.block, result)
        if not point.compensation.trained:
            return found
        if link.timed:
            found["operations"] = self._update_operations(point, link, control)
        if control.phases:
            found["mesh_settings"] = control.mesh_settings
        if point.compensation.optical and point.scene.modes <= _MESH_LIMIT:
            found["mesh"] = self._mesh(point, link, control)
        if not (training := control.training):
            return found
        if point.processing == "full" and not point.refinement.active and not point.tracking:
            found["bound_free"], found["bound_unitary"] = self._bounds(link, training)
            if point.solver and found["bound_free"]:  # what the bound is for, without the mesh, loss or drift
                rows = control.estimates[:, : point.scene.modes]  # an equalizer has a detector more
                found["estimate_error"] = _misalignment(rows, self._draws.channels) / rows[..., 0].size
        if link.retrieval and (family := self._draws.family):
            found |= self._convergence(link, link.retrieval, training, family)
        return found

    def _mesh(self, point: Point, link: Link, control: LinkState) -> list[dict[str, object]]:
        chips = Draws(point.scene, replace(self._draws.block, trials=1)).chips(link)
        # Where the rows' phases change nothing, these settings undo the channel's own phases too.
        exact = not point.solver and point.mesh.ideal and not point.refinement.active
        rows = control.training.fit.matrices if exact and control.training else control.estimates
        return chips.table(control.phases or chips.program(link.compensator.unscaled(rows[:1])))

    def _bounds(self, link: Link, training: TrainingRecord) -> tuple[float | None, float | None]:
        """On a large link, only those that cost little beside the trial that they describe."""
        scene, equalizer = link.scene, link.detectors.combined
        for unitary in dict.fromkeys([self._draws.lossless, False]):
            size = scene.modes, scene.length, scene.block_trials
            if self._cheap or affordable(*size, unitary, equalizer, solved=link.retrieval is not None):
                arguments = self._draws.channels, training.inputs, link.training_noise, equalizer, unitary
                return self._draws.once(crosstalk_bounds, *arguments, keep=64)
        return None, None

    def _convergence(
        self, link: Link, retrieval: Retrieval, training: TrainingRecord, family: Family
    ) -> dict[str, float]:
        if (stop := retrieval.solver.stop) and self._cheap:
            now, later = (self._crosstalk_db(link, family.fits[k].matrices) for k in (stop, LOOK_AHEAD * stop))
            return {"convergence_gap_db": now - later}
        if stop:
            if family not in self._gaps:
                self._gaps[family] = _gaps_of_some_rows(retrieval, training, family, self._draws)
            return {"convergence_gap_db": self._gaps[family][stop]}
        if not retrieval.solver.counted or training.fit.unconverged is None:
            return {}
        if family not in self._solves:
            inputs, intensities = training.inputs[:_COUNTED], training.intensities[:_COUNTED]
            with operations.counting() as counter:  # with no work shared between points
                retrieval.estimate(inputs, intensities)
            self._solves[family] = counter.operations / len(inputs)
        return {"solve_operations": self._solves[family]}

    def _crosstalk_db(self, link: Link, estimates: Complex) -> float:
        """The crosstalk that the estimates leave by themselves: no mesh errors, drift or refinement."""
        draws, compensator = self._draws, link.compensator
        estimates = with_phases(estimates, draws.phase_references(link.detectors))
        undo = compensator.unscaled(estimates)
        return 10 * log10(crosstalk(compensator.compensation.end_to_end(undo, draws.channels)) + 1e-30)

    def _update_operations(self, point: Point, link: Link, done: LinkState) -> float | None:
        """For one update interval of one channel, with no work shared between points."""
        if not (point.solver and point.solver.counted and point.setup.counted):
            return None if point.solver else done.tracking_operations or None
        draws = Draws(point.scene, replace(self._draws.block, trials=min(self._draws.block.trials, _COUNTED)))
        fibre = draws.fibre(link)
        with operations.counting() as counter:
            find_compensator(link, draws, fibre)
        return done.tracking_operations + counter.operations / draws.block.trials


def _gaps_of_some_rows(
    retrieval: Retrieval, training: TrainingRecord, family: Family, draws: Draws
) -> dict[int, float]:
    """At each stop, the dB by which running on lowers the rows' error, which is a digital precoder's crosstalk.
    It takes one row in `LOOK_AHEAD`, so it costs no more than the estimate that it checks."""
    detectors, errors = retrieval.detectors, np.full((2, len(family.stops)), 1e-30)
    for number, (known, readings) in enumerate(draws.problems(detectors, training.inputs, training.intensities)):
        group = detectors.groups[number]
        rows = max(1, (group.stop - group.start) // LOOK_AHEAD)
        further = [LOOK_AHEAD * stop for stop in family.stops]
        path = retrieval.solver.path(known, np.ascontiguousarray(readings[..., :rows]), further)
        truth = draws.channels[:, group, group][:, :rows]
        for index, (stop, later) in enumerate(zip(family.stops, path, strict=True)):
            now = detectors.split(family.fits[stop].matrices)[number][:, :rows]
            errors[:, index] += _misalignment(now, truth), _misalignment(later, truth)
    return dict(zip(family.stops, (10 * np.log10(errors[0] / errors[1])).tolist(), strict=True))


def _misalignment(rows: Complex, truth: Complex) -> float:
    """The shares of the rows' power that do not lie along the true rows, summed. A failed row counts in full."""
    along = truth * (np.vecdot(truth, rows) / np.vecdot(truth, truth))[..., None]
    return float(np.nan_to_num(np.vecdot(rows - along, rows - along).real / np.vecdot(rows, rows).real, nan=1.0).sum())
