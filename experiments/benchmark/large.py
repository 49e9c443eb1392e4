"""One trial at D = 110 and N = 5,500, each in a process of its own so that its peak memory is its own."""

import json
from collections.abc import Iterator
from time import perf_counter

from experiments.benchmark.sweeps import in_new_process

_ESTIMATORS = [
    {"kind": "alternating_minimization"},
    {"kind": "maximum_likelihood"},
    {"kind": "admm"},
    {"kind": "admm", "iterations": 15, "rho_scale": 0.8},
    {"kind": "nesterov"},
]


def large_link() -> Iterator[dict[str, object]]:
    for estimator in _ESTIMATORS:
        config = {"snr_db": 11, "modes": 110, "trials": 1, "estimators": [estimator]}
        start = perf_counter()
        lines, peak = in_new_process(f"import json; print(json.dumps(mdmsim.run({config}).ber[0]))")
        row = json.loads(lines[-1])
        yield {
            "estimator": " ".join(f"{key}={value}" for key, value in estimator.items()).removeprefix("kind="),
            "seconds": perf_counter() - start,
            "peak_mib": peak,
            **{key: row[key] for key in ("iterations", "crosstalk_db", "bound_free_db", "convergence_gap_db")},
        }
