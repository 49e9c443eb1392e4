"""How long a plan will take, from timing a little of it, and how many workers fit in memory."""

import ctypes
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import ceil, log
from typing import Any

from mdmsim.analysis.statistics import Failure
from mdmsim.errors import ModelWarning
from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.link.pipeline.point import Point
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.cost import has_cost
from mdmsim.sweep.machine import job_cores, usable_bytes, usable_cores
from mdmsim.sweep.plan import Plan
from mdmsim.sweep.stopwatch import Stopwatch, running_stopwatch

_PROCESS_BYTES = 300 * 2**20  # Python, the libraries and the compiled kernels take this much.
TIMING_SECONDS = 10.0  # All the timing may take this long, with compilation left out.
_SAMPLED_SNRS = 3  # A batch is timed on at most this many SNRs, and this many points.
_SAMPLED_POINTS = 32


def worker_bytes(plan: Plan) -> int:
    return _PROCESS_BYTES + max(point.block_bytes for point in plan.points.values())


def default_workers(plan: Plan) -> int:
    """Return the number of usable cores, or of the workers that fit in memory if those are fewer."""
    cores = usable_cores()
    bytes_each = worker_bytes(plan)
    workers = max(1, min(cores, usable_bytes() // bytes_each))
    allocated = job_cores()
    if 2 * workers < allocated:
        if workers < cores:
            reason = f"its memory holds no more workers. Ask for --mem-per-cpu={ceil(bytes_each / 2**20)}M."
        else:
            reason = (
                f"a run is one task on one node. Ask for --nodes=1 --ntasks=1 --cpus-per-task={allocated}, or use Dask."
            )
        warnings.warn(
            f"The run uses only {workers} of this SLURM job's {allocated} cores, as {reason}", ModelWarning, 2
        )
    return workers


@dataclass(frozen=True)
class Forecast:
    """How long the unfinished points of a plan will take.

    Attributes:
        fewest: The seconds of one core, for the fewest trials that the stopping rule may take.
        most: The same for the most trials.
        timed: The number of points whose time comes from their own batch.
        extrapolated: The number of points whose time comes from the same method on other links.
        cut_short: The number of points whose timing was stopped or never started. They take longer than counted.
        failures: The messages of the timed trials that failed.
    """

    fewest: float
    most: float
    timed: int
    extrapolated: int
    cut_short: int
    failures: tuple[str, ...]


def forecast(plan: Plan, totals: dict[str, RunningTotal], say: Callable[[str], object]) -> Forecast:
    """Estimate the least and the most time that the missing trials will take, by timing a few of each batch."""
    samples = []
    for keys in plan.batches.values():
        if open_keys := [key for key in keys if totals[key].open]:
            samples.append(_sample_of(plan, totals, open_keys))
    samples.sort(key=lambda sample: sample.size)
    with one_blas_thread(), announcing_compilation(say), running_stopwatch() as stopwatch:
        _time_samples(samples, stopwatch)

    timed = extrapolated = cut_short = 0
    fewest = most = 0.0
    for sample in samples:
        seconds = sample.seconds
        alike = [other for other in samples if other.trials and other.method == sample.method]
        if sample.trials:
            timed += len(sample.totals)
        elif alike:
            seconds = max(seconds, _extrapolated_seconds(sample, alike))
            extrapolated += len(sample.totals)
        else:
            cut_short += len(sample.totals)
        for running in sample.totals:
            # Measuring the cost of an estimate takes about as long as the trials on which it is measured.
            for_cost = running.cost_trials if has_cost(sample.points[0]) and not running.cost else 0
            fewest += seconds * (max(running.expected, running.count(0)) - running.total.trials + for_cost)
            most += seconds * (running.rule.max - running.total.trials + for_cost)
    failures = tuple(dict.fromkeys(sample.failure for sample in samples if sample.failure))
    return Forecast(fewest, most, timed, extrapolated, cut_short, failures)


@dataclass
class _Sample:
    """A few of a batch's unfinished points, which stand for them all.

    Attributes:
        points: The few.
        totals: The running totals of all the batch's unfinished points.
        seconds: The time for one trial of one point.
        trials: The trials in the block that was timed. It is 0 if no block came to its end.
        failure: The message of a timed trial that failed.
    """

    points: list[Point]
    totals: list[RunningTotal]
    seconds: float = 0.0
    trials: int = 0
    failure: str | None = None

    @property
    def size(self) -> int:
        """N D², the number of products in one pass over the training."""
        scene = self.points[0].scene
        return scene.length * scene.modes**2

    @property
    def method(self) -> tuple[object, ...]:
        """What two samples must have in common for the time of one to say anything about the other."""
        point = self.points[0]
        estimator = getattr(point.estimator, "plugin", point.estimator)
        return type(estimator), type(point.setup), point.update_method, point.waveform is not None

    def time(self, stopwatch: Stopwatch, trials: int, deadline: float) -> None:
        """Time a block of so many trials. If the deadline stops it, an earlier timing stays."""
        # The first block also takes the survey, so it is typical only where it is the only block.
        block = 1 if self.totals[0].count(1) > 0 else 0
        start = stopwatch.seconds
        with suppress(_OutOfTime):  # A sample that is cut short still shows the least time that it needs.
            with _stopped_at(deadline, stopwatch):
                results = run_block(self.points, block, trials)
            self.failure = next((result.message for result in results if isinstance(result, Failure)), None)
            self.trials = trials
        if self.trials in (0, trials):
            self.seconds = (stopwatch.seconds - start) / trials / len(self.points)


def _time_samples(samples: list[_Sample], stopwatch: Stopwatch) -> None:
    """Time one trial of each sample in turn for most of `TIMING_SECONDS`, and then fuller blocks for the rest."""
    limit = TIMING_SECONDS
    for sample in samples:
        if stopwatch.seconds < 0.7 * limit:
            sample.time(stopwatch, 1, deadline=min(stopwatch.seconds + limit / 2, 0.8 * limit))
    # A lone trial overstates the time of a small link several times, since a block shares out the interpreter's work.
    timed = [sample for sample in samples if sample.trials]
    for sample in timed:
        seconds_allowed = 0.3 * limit / len(timed)
        lone_trials = int(seconds_allowed / (sample.seconds * len(sample.points)))
        if stopwatch.seconds < limit and lone_trials:
            sample.time(stopwatch, min(8 * lone_trials, sample.totals[0].count(0)), deadline=limit)


def _sample_of(plan: Plan, totals: dict[str, RunningTotal], keys: list[str]) -> _Sample:
    points = [plan.points[key] for key in keys]
    snrs = _evenly_spaced(sorted({point.noise.snr_db for point in points}), _SAMPLED_SNRS)
    chosen = _evenly_spaced([point for point in points if point.noise.snr_db in snrs], _SAMPLED_POINTS)
    return _Sample(chosen, [totals[key] for key in keys])


def _evenly_spaced(items: list[Any], most: int) -> list[Any]:
    """Cut the list into at most `most` equal parts, and return the middle item of each."""
    parts = min(most, len(items))
    return [items[(2 * part + 1) * len(items) // (2 * parts)] for part in range(parts)]


def _extrapolated_seconds(sample: _Sample, timed: list[_Sample]) -> float:
    """Continue the time of the largest timed sample as a power of the size, between the first and the second power.

    The power is fitted to a sample of at most a quarter of that size, if there is one.
    """
    largest = max(timed, key=lambda other: other.size)
    power = 1.0
    if much_smaller := [other for other in timed if 4 * other.size <= largest.size]:
        smaller = max(much_smaller, key=lambda other: other.size)
        fitted = log(largest.seconds / smaller.seconds) / log(largest.size / smaller.size)
        power = min(max(fitted, 1.0), 2.0)
    return float(largest.seconds * (sample.size / largest.size) ** power)


class _OutOfTime(BaseException):
    """The time for a sample has run out. This is no Exception, which would count as the failure of a point."""


@contextmanager
def _stopped_at(deadline: float, stopwatch: Stopwatch) -> Iterator[None]:
    """Raise `_OutOfTime` in the calling thread at the deadline. An alarm signal would not serve on Windows."""
    done = threading.Event()
    caller = ctypes.c_ulong(threading.get_ident())

    def watch() -> None:
        while not done.wait(0.05):
            if stopwatch.seconds > deadline and not stopwatch.paused:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(caller, ctypes.py_object(_OutOfTime))
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
