"""The likelihood fits on either side of the sizes at which they stop lifting: each path's time, and its accuracy."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np

import mdmsim
from experiments.benchmark.timing import measurements, race
from mdmsim.estimators.nonconvex import maximum_likelihood, unitary_ml

_TRIALS = 32


def _fit(kind: str, inputs: np.ndarray, intensities: np.ndarray, lifted: bool | None = None) -> np.ndarray:
    """By the path that the estimator chooses, unless `lifted` says which.

    On long training `unitary_ml` restarts one trial in a hundred by chance, which would rule the time of a few.
    """
    restarts = {"restarts": 0} if kind == "unitary_ml" and inputs.shape[1] > 5 * inputs.shape[2] else {}
    with ExitStack() as stack:
        if lifted is not None:
            stack.enter_context(patch.object(maximum_likelihood, "_lifts", lambda *_: lifted))
            stack.enter_context(patch.object(unitary_ml, "_MOST_LIFTED", 99 * lifted))
        return mdmsim.estimate(inputs, intensities, kind, **restarts)


def _error_db(found: np.ndarray, channels: np.ndarray) -> float:
    """The mean squared error of a row, phase aside."""
    return 10 * np.log10(np.mean(np.vecdot(found, found).real + 1 - 2 * abs(np.vecdot(found, channels))))


def likelihood_paths() -> Iterator[dict[str, object]]:
    for kind, per_mode in product(("maximum_likelihood", "unitary_ml"), (4, 10, 50)):
        _, *at_11 = measurements(_TRIALS, 11, 11 * per_mode)
        for modes in 6, 7, 8, 10:
            channels, *data = measurements(_TRIALS, modes, per_mode * modes)
            fit = partial(_fit, kind, *data)
            chosen, lifted, unlifted, larger = race(
                fit, partial(fit, True), partial(fit, False), partial(_fit, kind, *at_11), repeats=3
            )
            yield {
                "estimator": kind,
                "length_per_mode": per_mode,
                "modes": modes,
                "ms": 1000 * chosen / _TRIALS,
                "over_11_modes": chosen / larger,
                "unlifted_over_lifted": unlifted / lifted,
                "unlifted_extra_error_db": _error_db(fit(False), channels) - _error_db(fit(True), channels),
            }
