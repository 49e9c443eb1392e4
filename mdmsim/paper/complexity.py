"""Tables I and II: the solvers' counted operations and measured times, on one thread."""

import sys
from time import perf_counter
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.kernels import operations
from mdmsim.report.tables.records import Record
from mdmsim.simulation import simulate
from mdmsim.sweep.blas import one_blas_thread


class _Stated(NamedTuple):
    """What the paper states of a solver, in Table I and in Table II."""

    order_per_iteration: str
    operations_per_second_at_1_ms: float


class _Size(NamedTuple):
    modes: int
    length: int


class _SizeSweep(NamedTuple):
    """The sizes that an exponent is fitted to. `variable` is the field of `_Size` that it is an exponent of."""

    words: str
    variable: str
    sizes: list[_Size]


class _Cost(NamedTuple):
    """The cost of estimating one channel."""

    operations: float
    seconds: float


_PAPER: dict[IterativeSolver, _Stated] = {
    ProjectedGradient(): _Stated("max(D^2 L N, D^3 L)", 50e9),
    Nesterov(): _Stated("max(D^2 L N, D^3 L)", 20e9),
    Admm(): _Stated("max(D^2 L N, D^4 N, D^3 L)", 5e9),
}
SWEEPS = {
    "D": _SizeSweep("D = 4, 8, 16 at a fixed N = 800", "modes", [_Size(modes, 800) for modes in (4, 8, 16)]),
    "N": _SizeSweep("N = 300, 1200, 4800 at D = 6", "length", [_Size(6, length) for length in (300, 1200, 4800)]),
    "D_at_N_50D": _SizeSweep(
        "D = 4, 8, 16, 32 at N = 50 D", "modes", [_Size(modes, 50 * modes) for modes in (4, 8, 16, 32)]
    ),
}
_PAPERS_SIZE = _Size(modes=6, length=300)
_FURTHER_ITERATIONS = 10


def _cost(solver: IterativeSolver, size: _Size, channels: int, timings: int) -> _Cost:
    """Return the cost per channel at 11 dB, when so many channels are solved at once. The best timing counts."""
    if size.modes > 16:  # One such solve takes long enough to time.
        channels, timings = 1, min(timings, 2)
    link = {"modes": size.modes, "training": {"length": size.length}}
    trials = simulate(link | {"snr_db": 11, "estimators": "perfect", "trials": channels})
    with operations.counting() as counter:
        solver.estimate(trials.inputs, trials.intensities)
    times = []
    for _ in range(timings):
        start = perf_counter()
        solver.estimate(trials.inputs, trials.intensities)
        times.append(perf_counter() - start)
    return _Cost(counter.operations / channels, min(times, default=0.0) / channels)


def _exponent(sweep: _SizeSweep, costs: list[float]) -> float:
    """Return the slope of log cost against the log of the sweep's variable."""
    sizes = [getattr(size, sweep.variable) for size in sweep.sizes]
    slope, _ = np.polyfit(np.log(sizes), np.log(costs), 1)
    return round(float(slope), 1) + 0.0  # Adding zero turns −0.0 into 0.0.


def table_1(quick: bool) -> list[Record]:
    """Return the exponents of growth in D and N, for a whole solve at the paper's iterations and for one iteration."""
    channels, timings = (4, 1) if quick else (8, 7)
    records = []
    with one_blas_thread():
        for solver, stated in tqdm(_PAPER.items(), "Table I", disable=not sys.stderr.isatty()):
            record: Record = {"solver": solver.kind, "stated_order_per_iteration": stated.order_per_iteration}
            longer_solver = solver.model_copy(update={"iterations": solver.stop + _FURTHER_ITERATIONS})
            for name, sweep in SWEEPS.items():
                costs = [_cost(solver, size, channels, timings) for size in sweep.sizes]
                longer_costs = [_cost(longer_solver, size, channels, timings=0) for size in sweep.sizes]
                further = [
                    longer.operations - cost.operations for cost, longer in zip(costs, longer_costs, strict=True)
                ]
                record[f"iteration_operations_vs_{name}"] = _exponent(sweep, further)
                record[f"solve_operations_vs_{name}"] = _exponent(sweep, [cost.operations for cost in costs])
                record[f"solve_time_vs_{name}"] = _exponent(sweep, [cost.seconds for cost in costs])
            records.append(record)
    return records


def table_2() -> list[Record]:
    """Return each solver's operations per second at three update intervals, and its time for one estimate."""
    records = []
    with one_blas_thread():
        for solver, stated in tqdm(_PAPER.items(), "Table II", disable=not sys.stderr.isatty()):
            in_a_batch = _cost(solver, _PAPERS_SIZE, channels=64, timings=5)
            alone = _cost(solver, _PAPERS_SIZE, channels=1, timings=20)
            record: Record = {"solver": solver.kind, "iterations": solver.iterations}
            for interval_ms in (1, 10, 100):
                counted = round(in_a_batch.operations) * 1000 // interval_ms
                record[f"paper_operations_per_second_{interval_ms}ms"] = (
                    stated.operations_per_second_at_1_ms / interval_ms
                )
                record[f"counted_operations_per_second_{interval_ms}ms"] = float(counted)
            record["time_in_a_batch_ms"] = round(in_a_batch.seconds * 1000, 4)
            record["time_alone_ms"] = round(alone.seconds * 1000, 4)
            records.append(record)
    return records
