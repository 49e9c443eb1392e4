"""The methods without lifting at 110 and 256 modes, beside plain NumPy run to the same accuracy.

The unit is the time of one complex64 product of the inputs (N × D) with all rows (D × L), in the same run.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

import mdmsim
from experiments.benchmark.flows import flow
from experiments.benchmark.timing import race
from mdmsim.kernels.normals import complex_normals

_FIBRE = {"snr_db": 11, "modes": 110, "training": {"length": 5500}, "estimators": "maximum_likelihood"}
_TRIALS = 4
_COUNTS = 2000  # in a mean reading of the camera
_MOST_STEPS = 200  # of the baseline

Score = Callable[[np.ndarray], float]


def _record(case: str, accuracy: str, units: float, **more: object) -> dict[str, object]:
    return {"case": case, "accuracy": accuracy, "units": units, "numpy_accuracy": None, "numpy_units": None} | more


def _contest(
    kind: str, inputs: np.ndarray, intensities: np.ndarray, score: Score, enough: float, amplitudes: bool
) -> tuple[float, float, float, float]:
    """The score and the time of mdmsim, then of the baseline: once its score is `enough`, or at its last step."""
    steps, reached = 0, -np.inf
    for matrix in islice(flow(inputs, intensities, amplitudes), _MOST_STEPS):
        steps, reached = steps + 1, score(matrix)
        if reached >= enough:
            break
    found = mdmsim.estimate(inputs, intensities, kind)
    factors = inputs.astype(np.complex64), np.ascontiguousarray(found.T, np.complex64)
    product = np.empty(intensities.shape, np.complex64)
    ten_units, own, baseline = race(
        lambda: [np.matmul(*factors, out=product) for _ in range(10)],
        lambda: mdmsim.estimate(inputs, intensities, kind),
        lambda: deque(islice(flow(inputs, intensities, amplitudes), steps), maxlen=1),
        repeats=3,
    )
    return score(found), 10 * own / ten_units, reached, 10 * baseline / ten_units


def _fibre() -> Iterator[dict[str, object]]:
    trial = mdmsim.simulate(_FIBRE | {"trials": 1})
    channel, data = trial.channels[0], (trial.inputs[0], trial.intensities[0])
    bound_db = mdmsim.run(_FIBRE | {"trials": 1}).ber[0]["bound_free_db"]

    def margin_db(matrix: np.ndarray) -> float:
        powers = abs(channel @ np.linalg.inv(matrix)) ** 2
        return bound_db - 10 * np.log10(powers.sum() / powers.trace() - 1)

    own, units, reached, baseline = _contest("maximum_likelihood", *data, margin_db, -0.1, amplitudes=False)
    case, words = "maximum_likelihood, D = 110, N = 5,500", "{:+.2f} dB from the bound"
    yield _record(case, words.format(-own), units, numpy_accuracy=words.format(-reached), numpy_units=baseline)

    whole, alone = race(
        lambda: mdmsim.run(_FIBRE | {"trials": _TRIALS}),
        lambda: mdmsim.estimate(*data, "maximum_likelihood"),
        repeats=3,
    )
    ratio = whole / _TRIALS / alone
    yield _record(
        f"a trial of {_TRIALS} in mdmsim.run, D = 110", f"{ratio:.2f} times the estimate alone", ratio * units
    )


def _camera(kind: str, per_input: float) -> dict[str, object]:
    rng, modes = np.random.default_rng(0), 256
    rows = complex_normals(rng, modes, modes) / np.sqrt(modes)
    inputs = np.exp(2j * np.pi * rng.random((round(per_input * modes), modes)))
    counts = rng.poisson(_COUNTS * abs(inputs @ rows.T) ** 2).astype(float)

    def share(matrix: np.ndarray) -> float:
        lengths = np.linalg.norm(matrix, axis=1) * np.linalg.norm(rows, axis=1)
        return float(np.mean(abs(np.vecdot(matrix, rows)) > 0.99 * lengths))

    own, units, reached, baseline = _contest(kind, inputs, counts, share, 0.99, amplitudes=True)
    case, words = f"{kind}, 256 phase-only inputs, 256 rows, N = {per_input} D", "{:.1%} of rows above 0.99"
    return _record(case, words.format(own), units, numpy_accuracy=words.format(reached), numpy_units=baseline)


def large_link() -> Iterator[dict[str, object]]:
    yield from _fibre()
    for per_input in (4, 3, 2.5):
        yield _camera("message_passing", per_input)
    yield _camera("maximum_likelihood", 4)
