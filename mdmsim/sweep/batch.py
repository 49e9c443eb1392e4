"""One block of trials for many points, from the link to their tallies."""

import os
import traceback
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.analysis.tally import KEPT_TRIALS, Failure, Tally
from mdmsim.errors import BadResult
from mdmsim.link.pipeline import Passage, run_link
from mdmsim.link.point import Point
from mdmsim.link.receiver.ber import crosstalks
from mdmsim.sweep.sharing import Family, SharedWork, family_of, stop_of
from mdmsim.sweep.survey import Survey

_USERS_METHODS, _PACKAGE = ("estimate", "draw", "matrix"), f"{Path(__file__).parents[1]}{os.sep}"


def run_block(points: Sequence[Point], index: int, count: int) -> list[Tally | Failure]:
    """Run the first `count` trials of block `index` for points of one scene.

    A point's tally is the same to the last bit whichever other points come with it.
    """
    block, shared = points[0].scene.block(index, count), SharedWork(points[0])
    survey = Survey(block, points[0].scene) if index == 0 else None
    families: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for position, point in enumerate(points):
        families[family_of(point)].append(position)

    results: dict[int, Tally | Failure] = {}
    for _, members in sorted(families.items()):
        stops = {stop_of(points[position]) for position in members}
        family = Family(sorted(stops | survey.further_stops(stops) if survey else stops))
        for position in members:
            try:
                with np.errstate(all="ignore"):  # a diverged estimate is a bad link, not a warning
                    link = shared.link(points[position], family)
                    passage = run_link(link, block)
                    found = survey.of(points[position], link, passage, family) if survey else {}
                    results[position] = tally_of(passage, block.first, found)
            except (Exception, SystemExit) as error:
                results[position] = _failure(error)
    return [results[position] for position in range(len(points))]


def tally_of(passage: Passage, first: int, survey: dict[str, Any]) -> Tally:
    """For the trials from number `first` on."""
    (rates, bits, wrong), shares, fit = passage.errors, crosstalks(passage.end_to_end), passage.fit
    return replace(
        Tally.of(rates, float(shares.mean()), bits, wrong),
        survey=survey,
        iterated=0 if fit.iterations is None else len(rates),
        iterations=0 if fit.iterations is None else int(fit.iterations.sum()),
        unconverged=None if fit.unconverged is None else int(fit.unconverged.sum()),
        kept=np.column_stack([rates, shares.mean(axis=1)])[: max(0, KEPT_TRIALS - first)].astype("<f8").tobytes(),
    )


def _failure(error: BaseException) -> Failure:
    if isinstance(error, BadResult):
        return Failure(str(error))
    frames = traceback.extract_tb(error.__traceback__)
    # A user's own line says more than the library's line that it led to.
    own = [frame for frame in frames if frame.name in _USERS_METHODS and not frame.filename.startswith(_PACKAGE)]
    place = (own or frames)[-1]
    return Failure(f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
