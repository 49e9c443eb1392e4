"""One block of trials for many points, from the link to their statistics."""

import os
import traceback
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.analysis.statistics import KEPT_SLOTS, KEPT_TRIALS, Failure, TrialStatistics
from mdmsim.array_types import Real
from mdmsim.errors import BadResult
from mdmsim.estimators.plugin import PluginSolver
from mdmsim.estimators.protocol import Fit
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws, Family
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import BlockResult, run_link
from mdmsim.link.receiver.ber import crosstalks
from mdmsim.sweep.survey import Survey

_PLUGIN_METHODS = ("estimate", "count_operations", "draw", "matrix", "configure")
_PACKAGE_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
_GOLDEN_FRACTION = 0.618034  # Its multiples spread evenly between 0 and 1.


def run_block(points: Sequence[Point], index: int, count: int) -> list[TrialStatistics | Failure]:
    """Run the first `count` trials of block `index` for points of one scene.

    A point's statistics are the same to the last bit whichever other points come with it.
    """
    scene = points[0].scene
    draws = Draws(scene, scene.block(index, count))
    survey = Survey(draws) if index == 0 else None
    # Where the estimate is not used, nothing needs to be solved.
    points = [point if point.solver else replace(point, estimator=Perfect()) for point in points]
    results: dict[int, TrialStatistics | Failure] = {}
    for positions in families_of(points):
        stops = {stop_of(points[position]) for position in positions}
        if survey:
            stops |= survey.further_stops(stops)
        draws.family = Family(sorted(stops))
        for position in positions:
            results[position] = _run_point(points[position], draws, survey)
    return [results[position] for position in range(len(points))]


def _run_point(point: Point, draws: Draws, survey: Survey | None) -> TrialStatistics | Failure:
    try:
        with np.errstate(all="ignore"):  # A diverged estimate shows as a bad link, and needs no warning.
            result = run_link(point, draws)
            findings = survey.of(point, result) if survey else {}
            return statistics_of(point.link, result, draws.block.first, findings)
    except (Exception, SystemExit) as error:
        return failure_from(error)


def stop_of(point: Point) -> int:
    """Return the iteration count at which the point reads its estimate from a shared solve, or else 0."""
    return point.solver.stop if point.solver else 0


def families_of(points: Sequence[Point]) -> list[list[int]]:
    """Group the positions of the points that can share one solve. Families with the same readings come in a row."""
    families = defaultdict[str, list[int]](list)
    for position, point in enumerate(points):
        families[_describe_solve(point)].append(position)
    return [families[description] for description in sorted(families)]


def _describe_solve(point: Point) -> str:
    """Return a text that holds every field of the point, except those that are declared to act after the estimate."""
    solver = point.solver
    method: Any = None
    if isinstance(solver, PluginSolver):
        method = id(solver.plugin)  # A plug-in may hold anything, so only the very same one is known to be equal.
    elif solver and solver.stop:
        method = solver.kind, solver.model_dump(exclude={"iterations"})
    elif solver:
        method = solver.kind, solver.model_dump()
    point = replace(point, noise=point.training_noise, training_snr_db=None)
    names = [field.name for field in fields(point) if not field.metadata.get("after_estimate")]
    values = [getattr(point, name) for name in names if name not in ("scene", "estimator")]
    return repr((point.link.detectors, values, method))


def statistics_of(link: Link, result: BlockResult, first: int, survey: dict[str, Any]) -> TrialStatistics:
    """Return the statistics of a block whose first trial has the number `first`."""
    errors, state = result.errors, result.state
    crosstalk_by_slot = crosstalks(result.end_to_end)
    fit = state.training.fit if state.training else Fit(state.estimates)
    kept_trials = max(0, KEPT_TRIALS - first)
    per_trial = np.column_stack([errors.rates, crosstalk_by_slot.mean(axis=1)])
    return replace(
        TrialStatistics.of(errors.rates, float(crosstalk_by_slot.mean()), errors.bits, errors.wrong),
        survey=survey,
        iterated=0 if fit.iterations is None else len(errors.rates),
        iterations=0 if fit.iterations is None else int(fit.iterations.sum()),
        unconverged=None if fit.unconverged is None else int(fit.unconverged.sum()),
        kept=per_trial[:kept_trials].astype("<f8").tobytes(),
        lost=state.lost,
        kept_slots=_slots_to_keep(errors.by_slot[:kept_trials], first).astype("<f8").tobytes(),
        downtime=_float_or_none(state.downtime(link)),
        resets_per_ms=_float_or_none(state.resets_per_ms),
        misfit=_float_or_none(state.misfit),
    )


def _float_or_none(number: float | None) -> float | None:
    return None if number is None else float(number)


def _slots_to_keep(rates: Real, first: int) -> Real:
    """Return the BERs of at most `KEPT_SLOTS` evenly spaced slots of `rates` (B, slots).

    The first slot moves with the trial's number, so that all slots count alike.
    """
    trials, slots = rates.shape
    if slots == 1:
        return rates[:, :0]  # The trial's own BER says it all.
    if slots <= KEPT_SLOTS:
        return rates
    offsets = (first + np.arange(trials)[:, None]) * _GOLDEN_FRACTION % 1
    chosen = ((offsets + np.arange(KEPT_SLOTS)) * slots / KEPT_SLOTS).astype(int)
    return np.take_along_axis(rates, chosen, axis=1)


def failure_from(error: BaseException) -> Failure:
    """Describe an exception. A line of the user's plug-in says more than the library's line that it led to."""
    if isinstance(error, BadResult):
        return Failure(str(error))
    frames = traceback.extract_tb(error.__traceback__)
    plugin_frames = [
        frame for frame in frames if frame.name in _PLUGIN_METHODS and not frame.filename.startswith(_PACKAGE_FOLDER)
    ]
    frame = (plugin_frames or frames)[-1]
    return Failure(f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})")
