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

_SMALL = 20  # modes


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
    fields, readings, batch = _as_batches(inputs, intensities)
    (trials, length, modes), detectors = fields.shape, readings.shape[2]
    check_size(method, modes, detectors)

    out, capped = np.empty((trials, detectors, modes), complex), 0
    findings = Findings(method)
    # As many channels at a time as keep the solvers' arrays in cache.
    stride = max(1, min(256, 2**22 // (length * (modes + detectors) * 8 + modes**4 * 2)))
    for start in range(0, trials, stride):
        part = slice(start, start + stride)
        scales, scaled, gains = to_unit_power(fields[part], readings[part], method.row_wise)
        if not np.isfinite(gains).all():
            raise InputError(_why_not_finite(fields[part], readings[part]))
        if start == 0:
            for question in open_questions(method, fields[0]):
                warnings.warn(question, ModelWarning, 2)
        known = KnownInputs(fields[part], scales)
        fit = method.solve(known, scaled)
        capped += 0 if fit.unconverged is None else int(fit.unconverged.sum())
        if method.unitary and start == 0:
            warn_unless_unitary(known, scaled, fit.matrices)
        out[part] = findings.review(known, readings[part], scaled, fit.matrices, gains)
    for finding in findings.warnings():
        warnings.warn(finding, ModelWarning, 2)
    if capped:
        warnings.warn(
            f"{method.kind} had not converged at its cap of iterations, on {capped} of {trials} matrices; "
            "there may be too few measurements, or too much noise",
            ModelWarning,
            2,
        )
    if not np.isfinite(out).all():
        failed = ~np.isfinite(out).all(axis=2)
        warnings.warn(f"the estimator failed on {failed.sum()} rows, which are left at zero", ModelWarning, 2)
        out[failed] = 0
    return out.reshape(*batch, detectors, modes)


def build_solver(estimator: str | Estimator, parameters: dict[str, Any]) -> Solver:
    if isinstance(estimator, Estimator):
        method, parameters = type(estimator), {**estimator.model_dump(exclude_unset=True), **parameters}
    else:
        method = ESTIMATORS.find(str(estimator))
    converged = isinstance(word := parameters.get("iterations"), str) and word == "converged"
    if converged and not (issubclass(method, Solver) and "iterations" in method.model_fields):
        del parameters["iterations"]  # such a method converges by itself
    try:
        return solver_for(method(**parameters))
    except ValidationError as error:
        key, problem = explain(method, error)
        raise InputError(f"{method.kind or method.__name__}: {key}: {problem}") from None


def check_size(method: Solver, modes: int, detectors: int) -> None:
    if method.unitary and detectors != modes:
        raise InputError(
            f"{method.kind} needs a square matrix, but there are {modes} inputs and {detectors} detectors; "
            "use maximum_likelihood"
        )
    if method.max_modes and modes > method.max_modes:
        raise InputError(f"{method.kind} serves up to {method.max_modes} inputs, not {modes}; use maximum_likelihood")
    outgrown = modes > _SMALL and isinstance(method, ConvexSolver) and isinstance(method, IterativeSolver)
    if outgrown and "iterations" not in method.model_fields_set:
        warnings.warn(
            f"{method.kind}'s default iteration count is meant for about six modes and falls short at {modes}; "
            'pass iterations="converged", or a number',
            ModelWarning,
            3,
        )


def _as_batches(inputs: ArrayLike, intensities: ArrayLike) -> tuple[Complex, Real, tuple[int, ...]]:
    """The arrays as (B, N, D) and (B, N, L), and the shape that B stands for."""
    try:
        fields, readings = np.asarray(inputs, complex), np.asarray(intensities)
        if np.iscomplexobj(readings) and readings.imag.any():
            raise ValueError("the intensities are complex; pass abs(field) ** 2")
        readings = np.asarray(readings.real, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"inputs and intensities must be arrays of numbers: {error}") from None
    problem = f"inputs {fields.shape} and intensities {readings.shape} must be (..., N, D) and (..., N, L)"
    if min(fields.ndim, readings.ndim) < 2 or fields.shape[-2] != readings.shape[-2]:
        raise InputError(f"{problem}, with one row for each of the N measurements")
    if 0 in fields.shape[-2:] + readings.shape[-2:]:
        raise InputError(f"{problem}, with N, D and L at least 1")
    try:
        batch = fields.shape[:-2]
        if batch != readings.shape[:-2]:
            batch = np.broadcast_shapes(batch, readings.shape[:-2])
    except ValueError:
        raise InputError(f"{problem}, with leading axes that broadcast") from None

    def flat(array: Any) -> Any:
        if array.shape[:-2] != batch:
            array = np.broadcast_to(array, batch + array.shape[-2:])
        return array.reshape(prod(batch), *array.shape[-2:])

    return flat(fields), flat(readings), batch


def _why_not_finite(fields: Complex, readings: Real) -> str:
    for name, array in (("inputs", fields), ("intensities", readings)):
        if not np.isfinite(array).all():
            return f"the {name} hold NaN or infinity; leave those measurements out"
    return "the inputs are all zero, or beyond 1e±150; give fields in ordinary units"
