"""Fitting the errors of a modulator's phases as smooth functions of the phases that it was asked for.

A phase error δ on input d changes the intensity |f|² of the field f = h · x by −2 Im(f* h_d x_d) δ. Each function here
takes one Gauss-Newton step on that. Residuals (N, K) are NaN where they must not be used.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from mdmsim.array_types import Complex, Real

_SHARED_DEGREE, _SEPARATE_DEGREE = 6, 3


def _polynomials(phases: Real, degree: int) -> list[Real]:
    """The Chebyshev polynomials of degrees 1 to `degree`, over one turn of the `phases`."""
    values = chebvander(phases % (2 * np.pi) / np.pi - 1, degree)
    return [values[..., order] for order in range(1, degree + 1)]


def shared_phase_errors(asked: Real, fields: Complex, rows: Complex, detected: Complex, residuals: Real) -> Real:
    """The errors (N, D) that best explain the residuals, as one curve of the `asked` phases (N, D) for all inputs.

    The `rows` (K, D) make the `detected` fields (N, K) of the `fields` (N, D).
    """
    curves = [asked, *_polynomials(asked, _SHARED_DEGREE)]
    used = np.isfinite(residuals)
    slopes = []
    for curve in curves:
        # A change's mean goes to the reference, and its part along the fields goes to the rows.
        change = curve * fields - np.mean(curve * fields) - np.mean(curve) * fields
        slopes.append(-2 * (detected.conj() * (change @ rows.T)).imag[used])
    weights = np.linalg.lstsq(np.transpose(slopes), residuals[used], rcond=1e-3)[0]
    return np.tensordot(weights, curves, axes=1)


def separate_phase_errors(
    asked: Real, fields: Complex, rows: Complex, detected: Complex, residuals: Real
) -> tuple[Real, float]:
    """The errors (N, D) with a curve for each input, and the share of the residuals' power that they remove.

    An input's error may also follow its two neighbours' phases, as a heater's does. The share is net of what the same
    curves would remove from pure noise. The arguments are those of `shared_phase_errors`.
    """
    used = np.isfinite(residuals)
    residuals = np.where(used, residuals, 0)
    # The slopes of different inputs are nearly orthogonal, so each input gets a small regression to itself.
    gradients = -2 * (fields * ((residuals * detected.conj()) @ rows)).imag
    curvatures = 2 * abs(fields) ** 2 * (np.where(used, abs(detected) ** 2, 0) @ abs(rows) ** 2)

    modes = fields.shape[1]
    errors = np.zeros(asked.shape)
    removed = by_chance = 0.0
    for mode in np.flatnonzero(curvatures.any(axis=0)):
        # Fields do not show whether the phases were driven from −π or from 0, so both ranges get a straight line.
        curves = [asked[:, mode], *_polynomials(asked[:, mode], _SEPARATE_DEGREE)]
        for neighbour in (mode - 1, mode + 1):
            if 0 <= neighbour < modes:
                curves += [asked[:, neighbour], asked[:, neighbour] % (2 * np.pi)]
        basis = np.transpose(curves)
        # A constant error goes to the rows.
        basis = basis - np.average(basis, axis=0, weights=curvatures[:, mode])
        inverse = np.linalg.pinv(basis.T @ (basis * curvatures[:, [mode]]), rtol=1e-6, hermitian=True)
        errors[:, mode] = basis @ (inverse @ (basis.T @ gradients[:, mode]))
        removed += float(errors[:, mode] @ gradients[:, mode])
        by_chance += float(np.vecdot(basis @ inverse, basis) @ gradients[:, mode] ** 2)
    return errors, float((removed - by_chance) / ((residuals**2).sum() + 1e-100))
