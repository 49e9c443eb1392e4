"""What one estimate costs, in operations and in seconds.

A point's trials share factorisations and solves with other points, so their time says little about the estimator. The
cost therefore comes from a solve of its own, on the point's first few trials. It is stored apart from the trials, and
so can be added to a point that is already finished.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from mdmsim.analysis.statistics import Cost, Failure
from mdmsim.array_types import Complex
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.plugin import PluginSolver
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.kernels import operations
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.state import TrainingRecord
from mdmsim.link.pipeline.training import train
from mdmsim.sweep.batch import failure_from, families_of, stop_of
from mdmsim.sweep.stopwatch import Stopwatch, running_stopwatch
from mdmsim.sweep.survey import LOOK_AHEAD, crosstalk_of_estimates_db, is_small


def has_cost(point: Point) -> bool:
    """Return whether the point estimates its channel from the paper's training."""
    return point.solver is not None and point.setup.sends_training


def measure_costs(points: Sequence[Point], trials: int) -> list[Cost | Failure]:
    """Return the cost of each point, from its first `trials` trials. The points have one scene and one estimator.

    A point's count of operations is the same to the last bit whichever other points come with it.
    """
    scene = points[0].scene
    draws = Draws(scene, scene.block(0, trials))
    costs: dict[int, Cost | Failure] = {}
    with running_stopwatch() as stopwatch, np.errstate(all="ignore"):
        for positions in families_of(points):
            family = [points[position] for position in positions]
            try:
                by_stop = _costs_of_family(family, draws, stopwatch, first_call=not costs)
                costs |= {position: by_stop[stop_of(points[position])] for position in positions}
            except (Exception, SystemExit) as error:
                costs |= dict.fromkeys(positions, failure_from(error))
    return [costs[position] for position in range(len(points))]


@dataclass
class _Work:
    """The operations and the seconds that some steps took."""

    operations: float = 0.0
    seconds: float = 0.0

    @contextmanager
    def adding(self, stopwatch: Stopwatch) -> Iterator[None]:
        """Add the work that is done inside the `with` block."""
        with operations.counting() as counter:
            counter.operations = self.operations  # One running sum rounds alike, however the steps are divided.
            start = stopwatch.seconds
            yield
            self.seconds += stopwatch.seconds - start
        self.operations = counter.operations


def _costs_of_family(family: list[Point], draws: Draws, stopwatch: Stopwatch, first_call: bool) -> dict[int, Cost]:
    """Return the cost at each iteration count of some points that can share one solve."""
    link = family[0].link
    retrieval = link.retrieval
    assert retrieval is not None
    training = train(replace(link, retrieval=None), draws, draws.fibre(link)).training
    assert training is not None
    solver = retrieval.solver
    stops = sorted({stop_of(point) for point in family})

    work, estimates = _solve(retrieval, training, stops, stopwatch)
    # A first call is slower. That shows on a small link, and in a plug-in that compiles itself unseen by the stopwatch.
    if first_call and (is_small(draws.scene) or isinstance(solver, PluginSolver)):
        work, estimates = _solve(retrieval, training, stops, stopwatch)

    gap_db = _convergence_gap_of_plugin(family[0], draws, training, estimates)
    trials = draws.block.trials
    return {
        stop: Cost(work[stop].operations / trials if solver.counted else None, work[stop].seconds / trials, gap_db)
        for stop in stops
    }


def _solve(
    retrieval: Retrieval, training: TrainingRecord, stops: list[int], stopwatch: Stopwatch
) -> tuple[dict[int, _Work], Complex]:
    """Return the work that a solve would take if it ended at each of the `stops`, and the estimates at the last."""
    solver, detectors = retrieval.solver, retrieval.detectors
    if not (isinstance(solver, IterativeSolver) and solver.stop):
        whole = _Work()
        with whole.adding(stopwatch):
            fit = retrieval.estimate(training.inputs, training.intensities)
        return {0: whole}, fit.matrices

    iterating, work = _Work(), {}
    with iterating.adding(stopwatch):
        readings_by_group = detectors.readings_by_group(training.intensities)
        solves = [
            solver.readers(KnownInputs(training.inputs[..., group]), readings, stops)
            for group, readings in zip(detectors.groups, readings_by_group, strict=True)
        ]
    for stop in stops:
        with iterating.adding(stopwatch):
            readers = [next(solve) for solve in solves]
        # Reading the estimate at one stop is no part of the work for the later stops.
        work[stop] = replace(iterating)
        with work[stop].adding(stopwatch):
            estimates = detectors.join([read() for read in readers])
    return work, estimates


def _convergence_gap_of_plugin(
    point: Point, draws: Draws, training: TrainingRecord, estimates: Complex
) -> float | None:
    """Return the dB by which `LOOK_AHEAD` times a plug-in's `iterations` lower the crosstalk, if it has that
    parameter. A built-in estimator is checked in the survey, where it only has to run on."""
    if not isinstance(point.solver, PluginSolver):
        return None
    longer = point.solver.with_iterations_times(LOOK_AHEAD)
    if longer is None:
        return None
    link = point.link
    try:
        later = Retrieval(longer, link.detectors).estimate(training.inputs, training.intensities).matrices
    except Exception:  # The plug-in need not bear an iteration count that the user never gave it.
        return None
    return crosstalk_of_estimates_db(link, draws, estimates) - crosstalk_of_estimates_db(link, draws, later)
