"""What is measured once for a point, on its first block: bounds, convergence, the mesh's settings and the eye."""

from dataclasses import replace
from math import log10
from typing import Any

import numpy as np

from mdmsim.analysis.bounds import affordable, crosstalk_bounds
from mdmsim.analysis.interference import interference
from mdmsim.analysis.statistics import COST_TRIALS
from mdmsim.array_types import Complex
from mdmsim.kernels import operations
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws, Family
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import BlockResult, find_compensator
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.pipeline.state import LinkState, TrainingRecord
from mdmsim.link.receiver.ber import crosstalk, crosstalks
from mdmsim.link.receiver.detectors import with_phases
from mdmsim.sweep.eyes import kept_eye

LOOK_AHEAD = 3  # Convergence is judged by running on to this multiple of a point's iterations.
_MOST_MESH_MODES = 32  # The settings of a larger mesh, kept for every point, would swamp the store.
_SMALL_LINK_TRIALS = 8  # A link with fewer trials in a block is large, and gets cheaper checks.
_TINY = 1e-30  # It keeps the logarithm of an exact estimate's error finite.


def is_small(scene: Scene) -> bool:
    return scene.block_trials >= _SMALL_LINK_TRIALS


class Survey:
    """Surveys the points of one block. The names of its findings are stored, and so must stay as they are."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        self._small_link = is_small(draws.scene)
        self._gaps_by_family: dict[Family, dict[int, float]] = {}

    def further_stops(self, stops: set[int]) -> set[int]:
        """Return the iteration counts at which the survey needs estimates, to check the estimates at `stops`."""
        if not self._small_link:
            return set()
        return {LOOK_AHEAD * stop for stop in stops}

    def of(self, point: Point, result: BlockResult) -> dict[str, Any]:
        """Return what is recorded once for a point, from its first block, such as its bounds and its eye diagram."""
        link, state = point.link, result.state
        findings: dict[str, Any] = {"interference": interference(link, result)}
        if link.timed:
            findings["crosstalk_by_slot"] = crosstalks(result.end_to_end).mean(axis=0).tolist()
        if result.spectra:
            findings["eye"] = kept_eye(link, self._draws.block, result)
        if not point.compensation.trained:
            return findings
        if link.timed:
            findings["operations"] = self._operations_per_interval(point, link, state)
            if link.controller.takes_time:
                findings["setup_ms"] = state.setup_ms
        if state.phases:
            findings["mesh_settings"] = state.mesh_settings
        if point.compensation.optical and point.scene.modes <= _MOST_MESH_MODES:
            findings["mesh"] = self._mesh_table(point, link, state)
        if state.training:
            findings |= self._of_training(point, link, state, state.training)
        return findings

    def _of_training(self, point: Point, link: Link, state: LinkState, training: TrainingRecord) -> dict[str, Any]:
        """Return the Cramér–Rao bounds, the estimate's error and the convergence gap, each where it applies."""
        findings: dict[str, Any] = {}
        if point.processing == "full" and not point.refinement.active and not point.tracking:
            findings["bound_free"], findings["bound_unitary"] = self._bounds(link, training)
            if point.solver and findings["bound_free"] and not link.controller.gain_error_db:
                # This is the error that the bound speaks of, without the mesh, loss or drift. It knows no gains.
                rows = state.estimates[:, : point.scene.modes]  # An equalizer has one more detector.
                findings["estimate_error"] = _misalignment(rows, self._draws.channels) / rows[..., 0].size
        family = self._draws.family
        if link.retrieval and link.retrieval.solver.stop and family:
            findings["convergence_gap_db"] = self._convergence_gap_db(link, link.retrieval, training, family)
        return findings

    def _mesh_table(self, point: Point, link: Link, state: LinkState) -> list[dict[str, object]]:
        """Return the setting of each element of the mesh in the first trial."""
        first_trial = Draws(point.scene, replace(self._draws.block, trials=1))
        chips = first_trial.chips(link)
        if state.phases:
            return chips.table(state.phases)
        # With a perfect estimate on an ideal mesh the rows' phases change nothing, so the table undoes them too.
        exact = not point.solver and point.mesh.ideal and not point.refinement.active
        rows = state.training.fit.matrices if exact and state.training else state.estimates
        return chips.table(chips.program(link.compensator.unscaled(rows[:1])))

    def _bounds(self, link: Link, training: TrainingRecord) -> tuple[float | None, float | None]:
        """Return the Cramér–Rao bounds for a free and for a unitary channel.

        A large link gets only those that cost little beside the trial that they describe.
        """
        draws, scene = self._draws, link.scene
        equalizer = link.detectors.combined
        solved = link.retrieval is not None
        for unitary in (True, False) if draws.lossless else (False,):
            if self._small_link or affordable(
                scene.modes, scene.length, scene.block_trials, unitary, equalizer, solved=solved
            ):
                return draws.once(
                    crosstalk_bounds, draws.channels, training.inputs, link.training_noise, equalizer, unitary, keep=64
                )
        return None, None

    def _convergence_gap_db(self, link: Link, retrieval: Retrieval, training: TrainingRecord, family: Family) -> float:
        """Return the dB by which `LOOK_AHEAD` times the iterations lower the crosstalk."""
        stop = retrieval.solver.stop
        if self._small_link:
            now = crosstalk_of_estimates_db(link, self._draws, family.fits[stop].matrices)
            later = crosstalk_of_estimates_db(link, self._draws, family.fits[LOOK_AHEAD * stop].matrices)
            return now - later
        if family not in self._gaps_by_family:
            self._gaps_by_family[family] = _gaps_of_some_rows(retrieval, training, family, self._draws)
        return self._gaps_by_family[family][stop]

    def _operations_per_interval(self, point: Point, link: Link, state: LinkState) -> float | None:
        """Return the operations for one update interval of one channel, with no work shared between points."""
        if point.solver and not (point.solver.counted and point.setup.counted):
            return None
        if not point.solver and (point.setup.uses_estimator or not point.setup.counted):
            return state.tracking_operations or None  # The setup has no count, or is given the true channel.
        trials = min(self._draws.block.trials, COST_TRIALS)
        draws = Draws(point.scene, replace(self._draws.block, trials=trials))
        fibre = draws.fibre(link)
        with operations.counting() as counter:
            find_compensator(link, draws, fibre)
        return state.tracking_operations + counter.operations / trials


def crosstalk_of_estimates_db(link: Link, draws: Draws, estimates: Complex) -> float:
    """Return the crosstalk that the estimates leave by themselves, with no mesh errors, drift or refinement."""
    estimates = with_phases(estimates, draws.phase_references(link.detectors))
    end_to_end = link.compensation.end_to_end(link.compensator.unscaled(estimates), draws.channels)
    return 10 * log10(crosstalk(end_to_end) + _TINY)


def _gaps_of_some_rows(
    retrieval: Retrieval, training: TrainingRecord, family: Family, draws: Draws
) -> dict[int, float]:
    """Return, for each stop, the dB by which running on lowers the rows' error: a digital precoder's crosstalk.

    It solves for one row in `LOOK_AHEAD`, so it costs no more than the estimate that it checks.
    """
    detectors = retrieval.detectors
    later_stops = [LOOK_AHEAD * stop for stop in family.stops]
    errors_now = np.full(len(family.stops), _TINY)
    errors_later = np.full(len(family.stops), _TINY)
    problems = draws.problems(detectors, training.inputs, training.intensities)
    for number, (known, readings) in enumerate(problems):
        group = detectors.groups[number]
        rows = max(1, (group.stop - group.start) // LOOK_AHEAD)
        truth = draws.channels[:, group, group][:, :rows]
        path = retrieval.solver.path(known, np.ascontiguousarray(readings[..., :rows]), later_stops)
        for index, (stop, later) in enumerate(zip(family.stops, path, strict=True)):
            now = detectors.split(family.fits[stop].matrices)[number][:, :rows]
            errors_now[index] += _misalignment(now, truth)
            errors_later[index] += _misalignment(later, truth)
    gaps_db = 10 * np.log10(errors_now / errors_later)
    return dict(zip(family.stops, gaps_db.tolist(), strict=True))


def _misalignment(rows: Complex, truth: Complex) -> float:
    """Return the sum over the rows of the share of a row's power that does not lie along the true row.

    A failed row counts in full.
    """
    projections = truth * (np.vecdot(truth, rows) / np.vecdot(truth, truth))[..., None]
    errors = rows - projections
    shares = np.vecdot(errors, errors).real / np.vecdot(rows, rows).real
    return float(np.nan_to_num(shares, nan=1.0).sum())
