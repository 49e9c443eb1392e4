"""`mdmsim.estimate` against CVXPY and batched NumPy: the same process, data, thread and accuracy."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mdmsim
from experiments.benchmark.baselines import batched_numpy, cvxpy_rows
from experiments.benchmark.timing import measurements, race
from mdmsim.link.receiver.ber import crosstalk

Solve = Callable[[], np.ndarray]

SOLVERS = {"admm": 5, "nesterov": 30, "projected_gradient": 70}
CHANNELS = {2: 1024, 3: 512, 4: 512, 6: 512, 8: 128, 12: 32, 16: 8, 20: 4, 24: 2, 30: 2}


def _record(case: str, channels: np.ndarray, ours: Solve, theirs: Solve, repeats: int) -> dict[str, object]:
    """The baseline may solve only the first few channels; accuracy is compared on those."""
    found = ours(), theirs()
    shared = len(found[1])
    left = [float(10 * np.log10(crosstalk(channels[:shared] @ np.linalg.inv(own[:shared])))) for own in found]
    each = [1000 * seconds / len(own) for seconds, own in zip(race(ours, theirs, repeats=repeats), found, strict=True)]
    return {
        "case": case,
        "mdmsim_ms": each[0],
        "baseline_ms": each[1],
        "speedup": each[1] / each[0],
        "crosstalk_db": left[0],
        "baseline_crosstalk_db": left[1],
    }


def _against_numpy(kind: str, modes: int, count: int, repeats: int) -> dict[str, object]:
    channels, *data = measurements(count, modes, 50 * modes)
    ours, theirs = partial(mdmsim.estimate, *data, kind), partial(batched_numpy, *data, kind, SOLVERS[kind])
    case = f"{kind}, D = {modes}{', one channel' if count == 1 else ''}, against NumPy"
    return _record(case, channels, ours, theirs, repeats)


def against_peers() -> Iterator[dict[str, object]]:
    channels, inputs, intensities = measurements(512, 6, 300)

    def row_by_row() -> np.ndarray:
        return np.array([cvxpy_rows(*pair) for pair in zip(inputs[:4], intensities[:4], strict=True)])

    for iterations in (5, 20):
        ours = partial(mdmsim.estimate, inputs, intensities, "admm", iterations=iterations)
        yield _record(f"admm, D = 6, {iterations} iterations, against CVXPY", channels, ours, row_by_row, 5)
    yield _against_numpy("admm", 6, 1, 500)
    for kind in SOLVERS:
        for modes, count in CHANNELS.items():
            yield _against_numpy(kind, modes, count, (30 if modes == 6 else 7) if kind == "admm" else 3)
