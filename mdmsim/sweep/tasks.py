"""A task is some blocks of some points of one scene. How work is cut into tasks never changes a result."""

import sys
from collections import deque
from dataclasses import dataclass
from time import perf_counter

from mdmsim import __version__
from mdmsim.analysis.statistics import Failure, TrialStatistics
from mdmsim.link.pipeline.point import Point
from mdmsim.store.revisions import REVISIONS
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import Plan

_TASK_SECONDS = 0.5  # long enough to hide dispatch and commit, short enough to lose little in a crash
_SPLIT_SECONDS = 10.0  # a block that takes longer is shared out by SNR, at the price of repeating its set-up

Job = tuple[int, int, list[str]]  # block number, trials in it, and the keys of the points that need it
Outcome = tuple[list[tuple[str, int, TrialStatistics | Failure]], float]  # (key, block number, result), and seconds


@dataclass
class Batch:
    """Points that share their draws and factorisations."""

    keys: list[str]
    seconds: float | None = None  # for one block of one point, as last seen


@dataclass
class Task:
    batch: Batch
    jobs: list[Job]
    deaths: int = 0  # how often a worker died while this task was out

    def points(self, plan: Plan) -> dict[str, Point]:
        return {key: plan.points[key] for _, _, keys in self.jobs for key in keys}


def execute(points: dict[str, Point], jobs: list[Job]) -> Outcome:
    start, results = perf_counter(), []
    for index, count, keys in jobs:
        tallies = run_block([points[key] for key in keys], index, count)
        results += [(key, index, tally) for key, tally in zip(keys, tallies, strict=True)]
    return results, perf_counter() - start


def release() -> str:
    """What a worker must share with the run."""
    return f"mdmsim {__version__} (model {len(REVISIONS)}) on Python {sys.version_info[0]}.{sys.version_info[1]}"


class TaskSource:
    """Hands out the missing blocks, batch by batch in turn, so that a stopped sweep has a little of everything."""

    def __init__(self, plan: Plan, accounts: dict[str, RunningTotal]) -> None:
        self._plan, self._accounts = plan, accounts
        self._batches = deque(Batch(keys) for keys in plan.batches.values())
        self._next = dict.fromkeys(accounts, 0)  # each point's first block that is neither done nor out

    def take(self) -> Task | None:
        """None if there is nothing to start until more results are in."""
        for _ in range(len(self._batches)):
            batch = self._batches.popleft()
            batch.keys = [key for key in batch.keys if self._accounts[key].open]
            if batch.keys:
                self._batches.append(batch)
                if jobs := self._jobs(batch):
                    return Task(batch, jobs)
        return None

    def _wants(self, key: str) -> bool:
        account = self._accounts[key]
        self._next[key] = max(self._next[key], account.blocks)
        while self._next[key] in account.early:
            self._next[key] += 1
        return account.worth_starting(self._next[key])

    def _jobs(self, batch: Batch) -> list[Job]:
        jobs: list[Job] = []
        seconds, each = 0.0, batch.seconds or _SPLIT_SECONDS
        while seconds < _TASK_SECONDS and (waiting := [key for key in batch.keys if self._wants(key)]):
            index = min(self._next[key] for key in waiting)
            by_snr: dict[float, list[str]] = {}
            for key in waiting:
                if self._next[key] == index:
                    # A setup through the mesh is most of the work, and serves all the SNRs of the data.
                    point = self._plan.points[key]
                    noise = point.noise if point.setup.sends_training else point.training_noise
                    by_snr.setdefault(noise.snr_db, []).append(key)
            keys: list[str] = []
            for own in by_snr.values():
                if not keys or (len(keys) + len(own)) * each <= _SPLIT_SECONDS:
                    keys += own
            for key in keys:
                self._next[key] += 1
            jobs.append((index, self._accounts[keys[0]].count(index), keys))
            seconds += each * len(keys)
        return jobs
