"""One block of trials for many points, from the link to their tallies."""

import traceback
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdmsim.errors import BadResult
from mdmsim.estimators.protocol import Fit
from mdmsim.link.ber import crosstalk
from mdmsim.link.pipeline import run_link
from mdmsim.link.point import Point
from mdmsim.link.sharing import SharedWork, family_of, stop_of
from mdmsim.link.survey import Survey
from mdmsim.link.tally import Tally


@dataclass(frozen=True)
class Failure:
    """A component raised, or its process died. That is no result, and it is never stored."""

    message: str


def run_block(points: Sequence[Point], index: int, count: int) -> list[Tally | Failure]:
    """Run the first `count` trials of block `index` for points of one scene.

    A point's tally is the same to the last bit whichever other points come with it.
    """
    block, shared = points[0].scene.block(index, count), SharedWork(points[0])
    survey = Survey(block) if index == 0 else None
    families: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for position, point in enumerate(points):
        families[family_of(point)].append(position)

    results: dict[int, Tally | Failure] = {}
    for _, members in sorted(families.items()):
        own = [points[position] for position in members]
        stops = sorted({stop for point in own for stop in (stop_of(point), *(survey.stops(point) if survey else ()))})
        fits: dict[int, Fit] = {}
        for position, point in zip(members, own, strict=True):
            try:
                with np.errstate(all="ignore"):  # a diverged estimate is a bad link, not a warning
                    link = shared.link(point, stops, fits)
                    passage = run_link(link, block)
                    tally = Tally.of(passage.errors.rates, crosstalk(passage.end_to_end), *passage.errors[1:])
                    results[position] = (
                        replace(tally, survey=survey.of(point, link, passage, fits)) if survey else tally
                    )
            except (Exception, SystemExit) as error:
                results[position] = _failure(error)
    return [results[position] for position in range(len(points))]


def _failure(error: BaseException) -> Failure:
    if isinstance(error, BadResult):
        return Failure(str(error))
    frames = traceback.extract_tb(error.__traceback__)
    # A user's own line says more than the library's line that it led to.
    own = [frame for frame in frames if frame.name in ("estimate", "draw", "matrix")]
    place = (own or frames)[-1]
    return Failure(f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
