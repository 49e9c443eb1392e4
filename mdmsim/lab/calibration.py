"""`mdmsim.calibrate`, and the steps that it shares with the command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mdmsim.arrays import Stored
from mdmsim.errors import InputError, RunError
from mdmsim.estimators.api import build_solver, check_size
from mdmsim.estimators.protocol import Estimator
from mdmsim.lab.cleaning import leave_out_missing, warn
from mdmsim.lab.fitting import FittedMatrix, Method, fit_matrix
from mdmsim.lab.loading import Measurement, arrange
from mdmsim.lab.summary import summary_lines, warning_messages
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
    _result: FittedMatrix
    _frame_shape: tuple[int, ...] | None
    _title: tuple[str, str]

    def __repr__(self) -> str:
        return self._summary

    def plot(self) -> "Figure":
        """The command's plot as a matplotlib Figure: `show()` shows it, as a notebook does, and `savefig` saves it."""
        from mdmsim.lab.drawing import draw  # This is imported late, since matplotlib is slow to import.

        return draw(self._result, self._frame_shape, self._title)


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
    cores) share the detectors. Wild readings and blank frames are left out, and the column of an input that the data
    do not determine is zero. Each such finding comes as a `ModelWarning`.

    >>> rng = np.random.default_rng(0)
    >>> inputs = np.exp(2j * np.pi * rng.random((100, 3)))
    >>> fit = calibrate(inputs, abs(inputs @ np.array([[3, 4j, 1]]).T + 2) ** 2)
    >>> abs(fit.matrix).round(2), fit.reference.round(2), fit.doubtful
    (array([[3., 4., 1.]]), array([2.]), array([False]))
    """
    method = choose_method(estimator, iterations)
    measurement = arrange(_as_stored(inputs), _as_stored(intensities), "inputs", "intensities", inputs_are_phases)
    return fit_measurement(measurement, method, background, workers)


def _as_stored(values: ArrayLike) -> Stored:
    """The user's array, with NaN for any masked entries."""
    message = "The inputs and the intensities must be arrays of numbers, with a row for each measurement."
    try:
        array = np.asarray(values)
    except ValueError:  # Its rows have unequal lengths.
        raise InputError(message) from None
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(message)
    if np.ma.isMaskedArray(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return Stored(array)


def choose_method(estimator: str | Estimator | None, iterations: int | None) -> Method:
    """The estimator with its number of iterations. It runs to convergence unless the user has set one."""
    if isinstance(estimator, Estimator):
        name = estimator.kind or type(estimator).__name__
        if iterations is None and "iterations" in estimator.model_fields_set:
            iterations = estimator.model_dump()["iterations"]
    else:
        estimator = name = normal_name(estimator or "maximum_likelihood")
    solver = build_solver(estimator, {"iterations": "converged" if iterations is None else iterations})
    return Method(solver, name, None if iterations == "converged" else iterations)


def fit_measurement(measurement: Measurement, method: Method, background: bool, workers: int | None) -> Calibration:
    """Fit and score a measurement, and give its warnings. `background` allows one."""
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    both_names = f"{measurement.inputs_name} and {measurement.intensities_name}"
    joint = not method.solver.row_wise
    readings = leave_out_missing(measurement.inputs, measurement.intensities, both_names, joint)
    saved_inputs = measurement.inputs if readings.kept.all() else measurement.inputs[readings.kept]
    fields = np.exp(1j * saved_inputs) if measurement.are_phases else saved_inputs.astype(complex, copy=False)
    if not fields.any():
        raise InputError(f"{measurement.inputs_name}: Every input is zero. Check the file and the key.")
    modes = fields.shape[1]
    check_size(method.solver, modes, len(readings.dead))
    try:
        result = fit_matrix(
            method,
            saved_inputs,
            fields,
            readings,
            background=background,
            workers=workers or usable_cores(),
            source=measurement.intensities_name,
        )
    except MemoryError:
        raise RunError(
            f"There is not enough memory for {method.name} with {modes} inputs. Use fewer workers."
        ) from None
    for message in warning_messages(result, method):
        warn(message)
    return Calibration(
        matrix=result.matrix,
        background=result.backgrounds if np.nan_to_num(result.backgrounds).any() else None,
        reference=result.references,
        row_error=result.errors,
        doubtful=result.doubtful,
        score=result.score.median if result.score else np.nan,
        _summary="\n".join([*measurement.notes, *summary_lines(result, method)]),
        _result=result,
        _frame_shape=measurement.frame_shape,
        _title=(Path(measurement.intensities_name).name, str(method)),
    )
