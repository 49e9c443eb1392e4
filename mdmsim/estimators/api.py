"""`mdmsim.estimate`: any estimator on batches of arrays in any units."""

import warnings
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError, ModelWarning
from mdmsim.estimators.ambiguity import open_questions
from mdmsim.estimators.calibration.findings import Findings
from mdmsim.estimators.convex.problem import ConvexSolver
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.unitary_ml import warn_unless_unitary
from mdmsim.estimators.plugin import solver_for
from mdmsim.estimators.protocol import Estimator, IterativeSolver, Solver
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.estimators.scaling import to_unit_power
from mdmsim.parameters import explain

_MOST_MODES_FOR_DEFAULT_ITERATIONS = 20
_CACHE_DOUBLES = 2**22


def estimate(
    inputs: ArrayLike, intensities: ArrayLike, estimator: str | Estimator = "admm", **parameters: Any
) -> Complex:
    """Phase retrieval: the transfer matrix H for which `intensities ≈ |inputs @ H.T|²`.

    Each of N measurements sends a known field on D inputs (modes, or pixels of a modulator), and reads the power on
    L detectors. A row of H has 2 D − 1 real unknowns, so N should be at least about 4 D. No intensity shows the phase
    of a whole row, which therefore stays undetermined.

    Args:
        inputs: Complex fields (..., N, D), in any units.
        intensities: Real readings (..., N, L), in any units. Leading axes broadcast with those of `inputs`.
        estimator: A name that `mdmsim list` shows, or an `Estimator`.
        **parameters: The estimator's own, as in a config; `lambda_` stands for λ. The default iteration counts of
            the convex solvers are the paper's, for D = 6 and N = 300. `iterations="converged"` suits any size.

    Returns:
        Complex H (..., L, D), in √(units of `intensities`) per unit of `inputs`.

    Raises:
        InputError: If the shapes do not match, a number is not finite, or the estimator or a parameter is unknown.

    A `ModelWarning` says so if the (first) inputs leave more than the rows' phases open, as real ones do.
    `maximum_likelihood` also fits a background where the readings show one, takes readings that pile up at a top
    as lower bounds, and warns that it did. The others model neither, and warn if the first matrix plainly has them.

    >>> rng = np.random.default_rng(0)
    >>> inputs = rng.normal(size=(100, 2)) + 1j * rng.normal(size=(100, 2))
    >>> H = estimate(inputs, abs(inputs @ np.array([[3, 4j]]).T) ** 2, "admm", iterations="converged")
    >>> abs(H).round(2)
    array([[3., 4.]])
    """
    method = build_solver(estimator, parameters)
    fields, readings, batch_shape = _as_batches(inputs, intensities)
    trials, length, modes = fields.shape
    detectors = readings.shape[2]
    check_size(method, modes, detectors)

    matrices = np.empty((trials, detectors, modes), complex)
    unconverged = 0
    findings = Findings(method)
    # Solve as many matrices at a time as keep the solvers' arrays in the processor's cache.
    doubles_per_trial = 8 * length * (modes + detectors) + 2 * modes**4
    at_a_time = max(1, min(256, _CACHE_DOUBLES // doubles_per_trial))
    for start in range(0, trials, at_a_time):
        part = slice(start, start + at_a_time)
        input_scales, scaled_readings, gains = to_unit_power(fields[part], readings[part], method.row_wise)
        if not np.isfinite(gains).all():
            raise InputError(_why_not_finite(fields[part], readings[part]))
        if start == 0:
            for question in open_questions(method, fields[0]):
                warnings.warn(question, ModelWarning, 2)
        known = KnownInputs(fields[part], input_scales)
        fit = method.solve(known, scaled_readings)
        if fit.unconverged is not None:
            unconverged += int(fit.unconverged.sum())
        if method.unitary and start == 0:
            warn_unless_unitary(known, scaled_readings, fit.matrices)
        matrices[part] = findings.review(known, readings[part], scaled_readings, fit.matrices, gains)

    for finding in findings.warnings():
        warnings.warn(finding, ModelWarning, 2)
    if unconverged:
        message = (
            f"{method.kind} had not converged at its cap of iterations, on {unconverged} of {trials} matrices. "
            "There may be too few measurements, or too much noise."
        )
        warnings.warn(message, ModelWarning, 2)
    if not np.isfinite(matrices).all():
        failed = ~np.isfinite(matrices).all(axis=2)
        matrices[failed] = 0
        message = f"The estimator failed on {failed.sum()} of {failed.size} rows, and those are left at zero."
        warnings.warn(message, ModelWarning, 2)
    return matrices.reshape(*batch_shape, detectors, modes)


def build_solver(estimator: str | Estimator, parameters: dict[str, Any]) -> Solver:
    """Return the solver for a name or an instance. The `parameters` replace those of an instance."""
    if isinstance(estimator, Estimator):
        method = type(estimator)
        parameters = estimator.model_dump(exclude_unset=True) | parameters
    else:
        method = ESTIMATORS.find(str(estimator))
    iterations = parameters.get("iterations")
    understands_converged = issubclass(method, Solver) and "iterations" in method.model_fields
    if isinstance(iterations, str) and iterations == "converged" and not understands_converged:
        # Such a method is taken to converge by itself.
        parameters = {name: value for name, value in parameters.items() if name != "iterations"}
    try:
        return solver_for(method(**parameters))
    except ValidationError as error:
        key, problem = explain(method, error)
        place = ": ".join(filter(None, [method.kind or method.__name__, key]))
        raise InputError(f"{place}: {problem}") from None


def check_size(method: Solver, modes: int, detectors: int) -> None:
    """Refuse a size that the method cannot serve, and warn of one that its default iterations do not suit."""
    if method.unitary and detectors != modes:
        raise InputError(
            f"{method.kind} needs a square matrix, but there are {modes} inputs and {detectors} detectors. "
            "Use maximum_likelihood."
        )
    if method.max_modes and modes > method.max_modes:
        raise InputError(f"{method.kind} serves up to {method.max_modes} inputs, not {modes}. Use maximum_likelihood.")
    has_papers_iterations = (
        isinstance(method, ConvexSolver)
        and isinstance(method, IterativeSolver)
        and "iterations" not in method.model_fields_set
    )
    if has_papers_iterations and modes > _MOST_MODES_FOR_DEFAULT_ITERATIONS:
        message = (
            f"{method.kind}'s default iteration count is meant for about six modes and falls short at {modes}. "
            'Pass iterations="converged", or a number.'
        )
        warnings.warn(message, ModelWarning, 3)


def _as_batches(inputs: ArrayLike, intensities: ArrayLike) -> tuple[Complex, Real, tuple[int, ...]]:
    """Return the arrays as (B, N, D) and (B, N, L), and the shape that B stands for."""
    try:
        fields = np.asarray(inputs, complex)
        given_readings = np.asarray(intensities)
        readings = np.asarray(given_readings.real, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The inputs and the intensities must be arrays of numbers ({error}).") from None
    if np.iscomplexobj(given_readings) and given_readings.imag.any():
        raise InputError("The intensities are complex. Pass abs(field) ** 2.")

    rule = f"The inputs {fields.shape} and the intensities {readings.shape} must be (..., N, D) and (..., N, L)"
    if min(fields.ndim, readings.ndim) < 2 or fields.shape[-2] != readings.shape[-2]:
        raise InputError(f"{rule}, with one row for each of the N measurements.")
    if 0 in fields.shape[-2:] + readings.shape[-2:]:
        raise InputError(f"{rule}, with N, D and L at least 1.")
    batch_shape = fields.shape[:-2]
    if batch_shape != readings.shape[:-2]:
        try:
            batch_shape = np.broadcast_shapes(batch_shape, readings.shape[:-2])
        except ValueError:
            raise InputError(f"{rule}, with leading axes that broadcast.") from None
    return _with_one_batch_axis(fields, batch_shape), _with_one_batch_axis(readings, batch_shape), batch_shape


def _with_one_batch_axis(array: Any, batch_shape: tuple[int, ...]) -> Any:
    if array.shape[:-2] != batch_shape:
        array = np.broadcast_to(array, batch_shape + array.shape[-2:])
    return array.reshape(prod(batch_shape), *array.shape[-2:])


def _why_not_finite(fields: Complex, readings: Real) -> str:
    for name, array in (("inputs", fields), ("intensities", readings)):
        if not np.isfinite(array).all():
            return f"The {name} hold NaN or infinity. Leave those measurements out."
    return "The inputs are all zero, or beyond 1e±150. Give the fields in ordinary units."
