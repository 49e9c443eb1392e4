"""Test data, and timings that are fair to all sides."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

import mdmsim


def measurements(count: int, modes: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Channels, inputs and intensities of the paper's link at 11 dB."""
    config = {"snr_db": 11, "modes": modes, "training": {"length": length}, "estimators": "perfect", "trials": count}
    trials = mdmsim.simulate(config)
    return trials.channels, trials.inputs, trials.intensities


def race(*runs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each, after a warm-up. They take turns, so a slow spell hits them all."""
    best = [float("inf")] * len(runs)
    for repeat in range(repeats + 1):
        for index, run in enumerate(runs):
            start = perf_counter()
            run()
            if repeat:
                best[index] = min(best[index], perf_counter() - start)
    return best
