"""How long a plan will take, from timing a little of it, and how many workers fit in memory."""

import ctypes
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import ceil, log
from time import perf_counter
from typing import Any

from numba.core import event

from mdmsim.analysis.statistics import Failure
from mdmsim.errors import ModelWarning
from mdmsim.kernels.jit.notice import announcing_compilation
from mdmsim.link.pipeline.point import Point
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.machine import job_cores, usable_bytes, usable_cores
from mdmsim.sweep.plan import Plan

_PROCESS_BYTES = 300 * 2**20  # Python, the libraries and the compiled kernels
TIMING_SECONDS = 10.0  # for all the timing, with compilation left out
_SAMPLED_SNRS, _SAMPLED_POINTS = 3, 32  # of one batch


def worker_bytes(plan: Plan) -> int:
    return _PROCESS_BYTES + max(point.block_bytes for point in plan.points.values())


def default_workers(plan: Plan) -> int:
    """All usable cores, or as many as the memory of the machine or its container holds."""
    cores, each, given = usable_cores(), worker_bytes(plan), job_cores()
    workers = max(1, min(cores, usable_bytes() // each))
    if 2 * workers < given:
        mend = (
            f"its memory holds no more workers; ask for --mem-per-cpu={ceil(each / 2**20)}M"
            if workers < cores
            else f"a run is one task on one node; ask for --nodes=1 --ntasks=1 --cpus-per-task={given}, or use Dask"
        )
        warnings.warn(f"only {workers} of this SLURM job's {given} cores will work, as {mend}", ModelWarning, 2)
    return workers


@dataclass(frozen=True)
class Forecast:
    """The seconds of one core for the `fewest` and the `most` trials that the stopping rule may take.

    They rest on timings for `timed` points, and on those of others for `extrapolated` points. The trials of
    `cut_short` more were stopped, or never started, and count only as long as they had then taken.
    """

    fewest: float
    most: float
    timed: int
    extrapolated: int
    cut_short: int
    failures: tuple[str, ...]


class _OutOfTime(BaseException):
    """Not an Exception, which would count as the failure of one point."""


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """It stands still while numba compiles a kernel or loads one from its cache."""

    def __init__(self) -> None:
        self._origin, self._depth, self._paused_at = perf_counter(), 0, 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._paused_at = self.seconds
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self._origin = perf_counter() - self._paused_at
        self._depth -= 1

    @property
    def seconds(self) -> float:
        return self._paused_at if self._depth else perf_counter() - self._origin

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Raises `_OutOfTime` in the calling thread at the deadline. An alarm signal would not serve on Windows."""
        done, caller = threading.Event(), ctypes.c_ulong(threading.get_ident())

        def watch() -> None:
            while not done.wait(0.05):
                if self.seconds > deadline and not self._depth:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(caller, ctypes.py_object(_OutOfTime))
                    return

        (watcher := threading.Thread(target=watch, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


@dataclass
class _Sample:
    """A few of a batch's unfinished points, which stand for them all."""

    points: list[Point]
    accounts: list[RunningTotal]  # of them all
    seconds: float = 0.0  # for one trial of one point
    trials: int = 0  # in the block that was timed; 0 if none came to its end
    failure: str | None = None

    @property
    def size(self) -> int:
        """The products in one pass over the training."""
        return self.points[0].scene.length * self.points[0].scene.modes ** 2

    @property
    def method(self) -> tuple[object, ...]:
        point = self.points[0]
        return type(getattr(point.estimator, "plugin", point.estimator)), point.timed, bool(point.tracking)

    def time(self, watch: _Stopwatch, trials: int, deadline: float) -> None:
        # The first block also takes the bounds and checks, so it is typical only where it is the only one.
        index, start = int(self.accounts[0].count(1) > 0), watch.seconds
        with suppress(_OutOfTime):
            with watch.until(deadline):
                results = run_block(self.points, index, trials)
            self.failure = next((result.message for result in results if isinstance(result, Failure)), None)
            self.trials = trials
        if self.trials in (0, trials):
            self.seconds = (watch.seconds - start) / trials / len(self.points)


def _sample_of(plan: Plan, accounts: dict[str, RunningTotal], keys: list[str]) -> _Sample:
    def some(items: list[Any], most: int) -> list[Any]:
        count = min(most, len(items))
        return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]

    points = [plan.points[key] for key in keys]
    snrs = some(sorted({point.noise.snr_db for point in points}), _SAMPLED_SNRS)
    chosen = some([point for point in points if point.noise.snr_db in snrs], _SAMPLED_POINTS)
    return _Sample(chosen, [accounts[key] for key in keys])


def _extrapolated(sample: _Sample, alike: list[_Sample]) -> float:
    """As a power of the size, from the largest that was timed and one of at most a quarter of its size."""
    largest = max(alike, key=lambda other: other.size)
    power = 1.0
    if smaller := [other for other in alike if 4 * other.size <= largest.size]:
        other = max(smaller, key=lambda other: other.size)
        power = min(max(log(largest.seconds / other.seconds) / log(largest.size / other.size), 1.0), 2.0)
    return float(largest.seconds * (sample.size / largest.size) ** power)


def forecast(plan: Plan, accounts: dict[str, RunningTotal], say: Callable[[str], object]) -> Forecast:
    """Times one trial of each batch, the smallest first, and then fuller blocks while `TIMING_SECONDS` last."""
    batches = ([key for key in keys if accounts[key].open] for keys in plan.batches.values())
    samples = sorted((_sample_of(plan, accounts, keys) for keys in batches if keys), key=lambda sample: sample.size)
    watch, limit = _Stopwatch(), TIMING_SECONDS
    with one_blas_thread(), announcing_compilation(say), event.install_listener("numba:compiler_lock", watch):
        for sample in samples:
            if watch.seconds < 0.7 * limit:
                sample.time(watch, 1, min(watch.seconds + limit / 2, 0.8 * limit))
        timed = [sample for sample in samples if sample.trials]
        # A lone trial overstates the time of a small link, whose block shares out the interpreter's work.
        for sample in timed:
            affordable = int(0.3 * limit / len(timed) / (sample.seconds * len(sample.points)))
            if watch.seconds < limit and affordable:
                sample.time(watch, min(8 * affordable, sample.accounts[0].count(0)), limit)
    counts, fewest, most = [0, 0, 0], 0.0, 0.0
    for sample in samples:
        alike = [] if sample.trials else [other for other in timed if other.method == sample.method]
        seconds = max(sample.seconds, _extrapolated(sample, alike)) if alike else sample.seconds
        counts[0 if sample.trials else 1 if alike else 2] += len(sample.accounts)
        for account in sample.accounts:
            fewest += seconds * (max(account.expected, account.count(0)) - account.total.trials)
            most += seconds * (account.rule.max - account.total.trials)
    failures = tuple(dict.fromkeys(sample.failure for sample in samples if sample.failure))
    return Forecast(fewest, most, counts[0], counts[1], counts[2], failures)
