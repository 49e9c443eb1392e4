"""Test data, and timings that are fair to all sides."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from mdmsim.link.detection import Noise
from mdmsim.link.draws import Draws
from mdmsim.link.point import Scene
from mdmsim.link.training import Gaussian


def measurements(count: int, modes: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Channels, inputs and intensities of the paper's link at 11 dB."""
    draws = Draws(Scene(modes=modes, training=Gaussian(length=length)), 0, count)
    return draws.channels, draws.inputs, draws.intensities(Noise(11.0), slice(None))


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
