"""One block of trials for many points, from the link to their tallies."""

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
from mdmsim.estimators.protocol import Fit
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.pipeline.draws import Draws, Family
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import BlockResult, run_link
from mdmsim.link.receiver.ber import crosstalks
from mdmsim.sweep.survey import Survey

_USERS_METHODS, _PACKAGE = ("estimate", "draw", "matrix", "configure"), f"{Path(__file__).parents[1]}{os.sep}"


def run_block(points: Sequence[Point], index: int, count: int) -> list[TrialStatistics | Failure]:
    """Run the first `count` trials of block `index` for points of one scene.

    A point's tally is the same to the last bit whichever other points come with it.
    """
    scene = points[0].scene
    draws = Draws(scene, scene.block(index, count))
    survey = Survey(draws) if index == 0 else None
    points = [point if point.solver else replace(point, estimator=Perfect()) for point in points]  # nothing to solve
    families: dict[str, list[int]] = defaultdict(list)
    for position, point in enumerate(points):
        families[family_of(point)].append(position)
    results: dict[int, TrialStatistics | Failure] = {}
    for _, members in sorted(families.items()):
        stops = {solver.stop if (solver := points[position].solver) else 0 for position in members}
        draws.family = Family(sorted(stops | survey.further_stops(stops) if survey else stops))
        for position in members:
            try:
                with np.errstate(all="ignore"):  # a diverged estimate is a bad link, not a warning
                    result = run_link(points[position], draws)
                    found = survey.of(points[position], result) if survey else {}
                    results[position] = statistics_of(result, draws.block.first, found)
            except (Exception, SystemExit) as error:
                results[position] = _failure(error)
    return [results[position] for position in range(len(points))]


def family_of(point: Point) -> str:
    """Equal for the points of a scene that can share one solve. Every field of the point counts, unless it is declared
    to act after the estimate. In sorted order, the families that need the same readings come in a row."""
    solver: Any = point.solver
    if solver:  # a user's estimator may hold anything, so only the very same one is known to be equal
        settings = solver.model_dump(exclude={"plugin", *["iterations"] * bool(solver.stop)})
        solver = solver.kind, settings, bool(solver.stop), id(getattr(solver, "plugin", None))
    point = replace(point, noise=point.training_noise, training_snr_db=None)
    counted = [own.name for own in fields(point) if not own.metadata.get("after_estimate")]
    values = [getattr(point, name) for name in counted if name not in ("scene", "estimator")]
    return repr((point.link.detectors, values, solver))


def statistics_of(result: BlockResult, first: int, survey: dict[str, Any]) -> TrialStatistics:
    """For the trials from number `first` on."""
    errors, shares, training = result.errors, crosstalks(result.end_to_end), result.state.training
    rates, fit = errors.rates, training.fit if training else Fit(result.state.estimates)
    kept = max(0, KEPT_TRIALS - first)
    return replace(
        TrialStatistics.of(rates, float(shares.mean()), errors.bits, errors.wrong),
        survey=survey,
        iterated=0 if fit.iterations is None else len(rates),
        iterations=0 if fit.iterations is None else int(fit.iterations.sum()),
        unconverged=None if fit.unconverged is None else int(fit.unconverged.sum()),
        kept=np.column_stack([rates, shares.mean(axis=1)])[:kept].astype("<f8").tobytes(),
        lost=result.state.lost,
        kept_slots=_some_slots(errors.by_slot[:kept], first).astype("<f8").tobytes(),
    )


def _some_slots(rates: Real, first: int) -> Real:
    """Evenly spaced slots of (B, slots), from a start that moves with the trial, so that all count alike."""
    trials, slots = rates.shape
    if slots <= KEPT_SLOTS:
        return rates[:, : slots * (slots > 1)]
    starts = (first + np.arange(trials)[:, None]) * 0.618034 % 1
    return np.take_along_axis(rates, ((starts + np.arange(KEPT_SLOTS)) * slots / KEPT_SLOTS).astype(int), axis=1)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, BadResult):
        return Failure(str(error))
    frames = traceback.extract_tb(error.__traceback__)
    # A user's own line says more than the library's line that it led to.
    own = [frame for frame in frames if frame.name in _USERS_METHODS and not frame.filename.startswith(_PACKAGE)]
    place = (own or frames)[-1]
    return Failure(f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
