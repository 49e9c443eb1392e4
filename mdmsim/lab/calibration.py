"""`mdmsim.calibrate`, and the steps that it shares with the command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mdmsim.arrays import Stored
from mdmsim.errors import InputError, RunError
from mdmsim.estimators.ambiguity import open_questions
from mdmsim.estimators.api import build_solver, check_size
from mdmsim.estimators.protocol import Estimator
from mdmsim.lab.cleaning import leave_out_missing, warn
from mdmsim.lab.fitting import Job, Method, Result
from mdmsim.lab.loading import Measurement, arrange
from mdmsim.lab.summary import summarise
from mdmsim.registry import normal_name
from mdmsim.sweep.machine import usable_cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A fit of `intensities ≈ |inputs @ matrix.T + reference|² + background`, in the data's own units.

    Printing it gives the summary of `mdmsim estimate`.

    Attributes:
        matrix: (L, D), a row for each detector. Without a `reference`, each row's phase is undetermined.
        background: (L,), the level that each detector adds to its readings; None if the data show none.
        reference: (L,), the field of unmodulated light, taken as real and positive; None if the data show none.
        row_error: (L,), each row's estimated distance from the true row, phase aside, over its length: 0 to 1.
        doubtful: (L,), True for the rows that may be wrong.
        score: the median correlation with measurements that the fit has not seen; NaN if none could be spared.

    >>> inputs = np.exp(2j * np.pi * np.random.default_rng(0).random((100, 3)))
    >>> fit = calibrate(inputs, abs(inputs @ np.array([[3, 4j, 1], [1, 2, 2j]]).T) ** 2)
    >>> fit.matrix.shape, round(fit.score, 3), fit.background
    ((2, 3), 1.0, None)
    """

    matrix: np.ndarray
    background: np.ndarray | None
    reference: np.ndarray | None
    row_error: np.ndarray
    doubtful: np.ndarray
    score: float
    _summary: str
    _drawn: tuple[Result, tuple[int, ...] | None, str]

    def __repr__(self) -> str:
        return self._summary

    def plot(self) -> "Figure":
        """The command's plot as a matplotlib Figure: `show()` shows it, as a notebook does, and `savefig` saves it."""
        from mdmsim.lab.drawing import draw  # matplotlib is slow to import

        return draw(*self._drawn)


def calibrate(
    inputs: ArrayLike,
    intensities: ArrayLike,
    estimator: str | Estimator = "maximum_likelihood",
    *,
    inputs_are_phases: bool = False,
    iterations: int | None = None,
    background: bool = True,
    workers: int | None = None,
) -> Calibration:
    """All that `mdmsim estimate` does, on arrays: fit one measurement, score the fit, and say which rows to trust.

    `inputs` (N, D) are the fields of N measurements, or phases in radians if `inputs_are_phases`. `intensities` (N, L)
    are linear in power, and NaN where missing. Either may be a stack of images. The estimator runs to convergence
    unless `iterations` is given, `background=False` forbids a background, and `workers` threads (by default all
    cores) share the detectors. What the command warns of comes as a `ModelWarning`.

    >>> rng = np.random.default_rng(0)
    >>> inputs = np.exp(2j * np.pi * rng.random((100, 3)))
    >>> fit = calibrate(inputs, abs(inputs @ np.array([[3, 4j, 1]]).T + 2) ** 2)
    >>> abs(fit.matrix).round(2), fit.reference.round(2), fit.doubtful
    (array([[3., 4., 1.]]), array([2.]), array([False]))
    """
    method = choose_method(estimator, iterations)
    try:
        arrays = [
            np.ma.filled(each * 1.0, np.nan) if np.ma.isMA(each) else np.asarray(each) for each in (inputs, intensities)
        ]
    except ValueError:  # rows of unequal lengths
        arrays = [np.empty(0)]
    if any(array.dtype.kind not in "biufc" or not array.size for array in arrays):
        raise InputError("inputs and intensities must be arrays of numbers, with a row for each measurement")
    measurement = arrange(Stored(arrays[0]), Stored(arrays[1]), "inputs", "intensities", inputs_are_phases)
    return fit_measurement(measurement, method, background, workers)


def choose_method(estimator: str | Estimator | None, iterations: int | None) -> Method:
    chosen = estimator if isinstance(estimator, Estimator) else normal_name(estimator or "maximum_likelihood")
    if iterations is None and isinstance(chosen, Estimator) and "iterations" in chosen.model_fields_set:
        iterations = chosen.model_dump()["iterations"]
    solver = build_solver(chosen, {"iterations": "converged" if iterations is None else iterations})
    return Method(solver, chosen if isinstance(chosen, str) else chosen.kind or type(chosen).__name__, iterations)


def fit_measurement(measurement: Measurement, method: Method, background: bool, workers: int | None) -> Calibration:
    (inputs, intensities), joint = measurement.names, not method.solver.row_wise
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    readings = leave_out_missing(measurement.inputs, measurement.intensities, f"{inputs} and {intensities}", joint)
    sent = measurement.inputs if readings.kept.all() else measurement.inputs[readings.kept]
    fields = np.exp(1j * sent) if measurement.are_phases else sent.astype(complex, copy=False)
    if not fields.any():
        raise InputError(f"{inputs}: every input is zero. Check the file and the key")
    check_size(method.solver, fields.shape[1], len(readings.dead))
    try:
        job = Job(method, sent, fields, readings, background)
        result = job.run(workers or usable_cores(), intensities)
    except MemoryError:
        raise RunError(f"not enough memory for {method.name} with {sent.shape[1]} inputs; use fewer workers") from None
    # Unmodulated light settles some of what the inputs alone leave open.
    for question in open_questions(method.solver, job.design.inputs):
        warn(f"{inputs}: {question}")
    return Calibration(
        result.matrix,
        result.backgrounds if np.nan_to_num(result.backgrounds).any() else None,
        result.references,
        result.errors,
        result.doubtful,
        result.score.median if result.score else np.nan,
        "\n".join([*measurement.notes, *summarise(result, method)]),
        (result, measurement.frame_shape, f"{Path(intensities).name}\n{method}"),
    )
