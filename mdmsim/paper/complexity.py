"""Tables I and II: the solvers' counted operations and measured times, on one thread."""

import sys
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from tqdm import tqdm

from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.kernels import operations
from mdmsim.report.tables.records import Record
from mdmsim.simulation import simulate
from mdmsim.sweep.blas import one_blas_thread

_GRADIENT_ORDER = "max(D^2 L N, D^3 L)"
# The paper's order per iteration (Table I), and its operations per second at 1 ms (Table II).
_PAPER: dict[IterativeSolver, tuple[str, float]] = {
    ProjectedGradient(): (_GRADIENT_ORDER, 50e9),
    Nesterov(): (_GRADIENT_ORDER, 20e9),
    Admm(): ("max(D^2 L N, D^4 N, D^3 L)", 5e9),
}
# What the exponents are fitted to: in words, and as (D, N).
SWEEPS = {
    "D": ("D = 4, 8, 16 at a fixed N = 800", [(modes, 800) for modes in (4, 8, 16)]),
    "N": ("N = 300, 1200, 4800 at D = 6", [(6, length) for length in (300, 1200, 4800)]),
    "D_at_N_50D": ("D = 4, 8, 16, 32 at N = 50 D", [(modes, 50 * modes) for modes in (4, 8, 16, 32)]),
}


@dataclass(frozen=True)
class Cost:
    operations: float
    seconds: float


def _cost(solver: IterativeSolver, modes: int, length: int, count: int, repeats: int) -> Cost:
    """Per channel, at 11 dB: the operations, and the best of some timings."""
    if modes > 16:  # one such solve takes long enough to time
        count, repeats = 1, min(repeats, 2)
    trials = simulate(
        {"snr_db": 11, "modes": modes, "training": {"length": length}, "estimators": "perfect", "trials": count}
    )
    data = trials.inputs, trials.intensities
    with operations.counting() as counter:
        solver.estimate(*data)
    times = []
    for _ in range(repeats):
        start = perf_counter()
        solver.estimate(*data)
        times.append(perf_counter() - start)
    return Cost(counter.operations / count, min(times, default=0.0) / count)


def _exponent(sizes: tuple[int, ...], costs: list[float]) -> float:
    return round(float(np.polyfit(np.log(sizes), np.log(costs), 1)[0]), 1) + 0.0


def table_1(quick: bool) -> list[Record]:
    """Slopes of log cost against log D and log N, for the whole solve at the paper's iteration counts, and for one
    further iteration."""
    records, (count, repeats) = [], (4, 1) if quick else (8, 7)
    with one_blas_thread():
        for solver, (order, _) in tqdm(_PAPER.items(), "Table I", disable=not sys.stderr.isatty()):
            record: Record = {"solver": solver.kind, "stated_order_per_iteration": order}
            longer = solver.model_copy(update={"iterations": solver.stop + 10})
            for name, (_, shapes) in SWEEPS.items():
                sizes = tuple(length if name == "N" else modes for modes, length in shapes)
                whole = [_cost(solver, *shape, count, repeats) for shape in shapes]
                more = [_cost(longer, *shape, count, 0).operations for shape in shapes]
                steps = [after - before.operations for before, after in zip(whole, more, strict=True)]
                record[f"iteration_operations_vs_{name}"] = _exponent(sizes, steps)
                record[f"solve_operations_vs_{name}"] = _exponent(sizes, [cost.operations for cost in whole])
                record[f"solve_time_vs_{name}"] = _exponent(sizes, [cost.seconds for cost in whole])
            records.append(record)
    return records


def table_2() -> list[Record]:
    records = []
    with one_blas_thread():
        for solver, (_, stated) in tqdm(_PAPER.items(), "Table II", disable=not sys.stderr.isatty()):
            batch, alone = _cost(solver, 6, 300, 64, 5), _cost(solver, 6, 300, 1, 20)
            record: Record = {"solver": solver.kind, "iterations": solver.iterations}
            for interval in (1, 10, 100):
                record[f"paper_operations_per_second_{interval}ms"] = stated / interval
                record[f"counted_operations_per_second_{interval}ms"] = float(
                    round(batch.operations) * 1000 // interval
                )
            record["time_in_a_batch_ms"] = round(batch.seconds * 1000, 4)
            record["time_alone_ms"] = round(alone.seconds * 1000, 4)
            records.append(record)
    return records
