"""One block of trials, from random draws to tallies."""

import traceback
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdmsim.link.ber import crosstalk
from mdmsim.link.draws import Draws
from mdmsim.link.point import Point
from mdmsim.link.retrieval import family_of, retrieve, stop_of
from mdmsim.link.survey import LOOK_AHEAD, survey, training_crosstalk_db
from mdmsim.link.tally import Tally
from mdmsim.link.transmission import transfers


@dataclass(frozen=True)
class Failure:
    """An estimator raised, or its process died. That is no result, and it is never stored."""

    message: str


def run_block(points: Sequence[Point], index: int, count: int) -> list[Tally | Failure]:
    """Run the first `count` trials of block `index` for points of one scene.

    A point's tally is the same to the last bit whichever other points come with it.
    """
    draws = Draws(points[0].scene, index, count)
    families: dict[object, list[int]] = defaultdict(list)
    for position, point in enumerate(points):
        families[family_of(point)].append(position)

    results: dict[int, Tally | Failure] = {}
    for members in families.values():
        try:
            with np.errstate(all="ignore"):  # a diverged estimate is a bad link, not a warning
                results |= zip(members, _run_family([points[m] for m in members], draws), strict=True)
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            failure = Failure(f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
            results |= dict.fromkeys(members, failure)
    return [results[position] for position in range(len(points))]


def _run_family(points: list[Point], draws: Draws) -> Iterator[Tally]:
    """Train, retrieve once, then compensate and tally each point."""
    first_block = draws.index == 0
    stops = {stop_of(point) for point in points}
    stops |= {LOOK_AHEAD * stop for stop in stops if first_block}
    estimates = dict(zip(sorted(stops), retrieve(points[0], draws, sorted(stops)), strict=True))

    for point in points:
        stop = stop_of(point)
        end_to_end, in_use = transfers(point, draws, estimates[stop])
        rates, bits, errors = point.tally.measure(
            lambda: draws.stream("data"), end_to_end, point.modulation, point.noise
        )
        tally = Tally.of(rates, crosstalk(end_to_end), bits, errors)
        if first_block:
            found = survey(point, draws, in_use)
            if stop:
                now, later = (training_crosstalk_db(point, draws, estimates[k]) for k in (stop, LOOK_AHEAD * stop))
                found["convergence_gap_db"] = now - later
            tally = replace(tally, survey=found)
        yield tally
