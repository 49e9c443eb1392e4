"""How a sweep is cut into pieces for the workers. The cutting never changes a result.

A job is one block of trials for some points, or the measurement of their cost. A task is the jobs that are sent to a
worker together.
"""

import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

from mdmsim import __version__
from mdmsim.analysis.statistics import Cost, Failure, TrialStatistics
from mdmsim.link.pipeline.point import Point
from mdmsim.store.revisions import REVISIONS
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.cost import has_cost, measure_costs
from mdmsim.sweep.plan import Plan

_TASK_SECONDS = 0.5  # This is long enough to hide dispatch and commit, and short enough to lose little in a crash.
_SPLIT_SECONDS = 10.0  # A job that takes longer is shared out by SNR, at the price of repeating its draws.


class Job(NamedTuple):
    block: int | None  # The number of the block. None asks for the points' cost.
    trials: int
    keys: list[str]


class PointResult(NamedTuple):
    """What a job gave for one of its points."""

    key: str
    block: int | None
    value: TrialStatistics | Cost | Failure


class TaskResult(NamedTuple):
    results: list[PointResult]
    seconds: float


@dataclass
class Batch:
    """The keys of points that share their draws and factorisations."""

    keys: list[str]
    seconds: float | None = None  # What one block of one point took when it was last timed.


@dataclass
class Task:
    batch: Batch
    jobs: list[Job]
    deaths: int = 0  # How often a worker died while this task was out.

    def points(self, plan: Plan) -> dict[str, Point]:
        return {key: plan.points[key] for job in self.jobs for key in job.keys}


def execute(points: dict[str, Point], jobs: list[Job]) -> TaskResult:
    start = perf_counter()
    results = []
    for job in jobs:
        chosen = [points[key] for key in job.keys]
        values: Sequence[TrialStatistics | Cost | Failure]
        values = measure_costs(chosen, job.trials) if job.block is None else run_block(chosen, job.block, job.trials)
        results += [PointResult(key, job.block, value) for key, value in zip(job.keys, values, strict=True)]
    return TaskResult(results, perf_counter() - start)


def release() -> str:
    """Return the versions that a worker must have in common with the run."""
    return f"mdmsim {__version__} (model {len(REVISIONS)}) on Python {sys.version_info[0]}.{sys.version_info[1]}"


def lacks_cost(point: Point, total: RunningTotal) -> bool:
    return has_cost(point) and total.cost is None and total.failure is None


def has_work(plan: Plan, totals: dict[str, RunningTotal]) -> bool:
    return any(total.open or lacks_cost(plan.points[key], total) for key, total in totals.items())


class TaskSource:
    """Hands out the missing blocks, batch by batch in turn, so that a stopped sweep has a little of everything.

    Once a batch has all its trials, it hands out the measurements of the batch's costs.
    """

    def __init__(self, plan: Plan, totals: dict[str, RunningTotal]) -> None:
        self._plan = plan
        self._totals = totals
        self._batches = deque(Batch(keys) for keys in plan.batches.values())
        self._next_block = dict.fromkeys(totals, 0)  # Each point's first block that is neither done nor out.
        self._costs_to_hand_out = {key for key, total in totals.items() if lacks_cost(plan.points[key], total)}

    def take(self) -> Task | None:
        """Return the next task, or None if there is nothing to start until more results are in."""
        for _ in range(len(self._batches)):
            batch = self._batches.popleft()
            open_keys = [key for key in batch.keys if self._totals[key].open]
            jobs = self._block_jobs(batch, open_keys) if open_keys else self._cost_jobs(batch)
            if open_keys or jobs:
                self._batches.append(batch)
            if jobs:
                return Task(batch, jobs)
        return None

    def _block_jobs(self, batch: Batch, open_keys: list[str]) -> list[Job]:
        """Hand out the earliest missing blocks of a batch, until they are expected to fill one task's time."""
        jobs = []
        seconds = 0.0
        seconds_each = batch.seconds or _SPLIT_SECONDS
        while seconds < _TASK_SECONDS:
            waiting = [key for key in open_keys if self._wants_block(key)]
            if not waiting:
                break
            block = min(self._next_block[key] for key in waiting)
            keys = self._for_one_job((key for key in waiting if self._next_block[key] == block), seconds_each)
            for key in keys:
                self._next_block[key] += 1
            jobs.append(Job(block, self._totals[keys[0]].count(block), keys))
            seconds += seconds_each * len(keys)
        return jobs

    def _cost_jobs(self, batch: Batch) -> list[Job]:
        waiting = [key for key in batch.keys if key in self._costs_to_hand_out and not self._totals[key].failure]
        if not waiting:
            return []
        keys = self._for_one_job(waiting, batch.seconds or _SPLIT_SECONDS)
        self._costs_to_hand_out.difference_update(keys)
        return [Job(None, self._totals[keys[0]].cost_trials, keys)]

    def _wants_block(self, key: str) -> bool:
        """Move the point's next block past those that are done, and return whether it is worth starting."""
        total = self._totals[key]
        self._next_block[key] = max(self._next_block[key], total.blocks)
        while self._next_block[key] in total.early:
            self._next_block[key] += 1
        return total.worth_starting(self._next_block[key])

    def _for_one_job(self, keys: Iterable[str], seconds_each: float) -> list[str]:
        """Return the keys at the first SNR, and at as many more SNRs as fit in `_SPLIT_SECONDS`."""
        by_snr = defaultdict[float, list[str]](list)
        for key in keys:
            point = self._plan.points[key]
            # A setup through the mesh is most of the work, and serves all the SNRs of the data.
            noise = point.noise if point.setup.sends_training else point.training_noise
            by_snr[noise.snr_db].append(key)
        chosen: list[str] = []
        for keys_at_snr in by_snr.values():
            if not chosen or (len(chosen) + len(keys_at_snr)) * seconds_each <= _SPLIT_SECONDS:
                chosen += keys_at_snr
        return chosen
