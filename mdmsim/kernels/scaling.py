"""Measurements in any units, brought to the unit powers that the estimators' defaults assume."""

import numpy as np

from mdmsim.kernels.compile import Complex, Real, kernel


@kernel
def _to_unit_power(
    inputs: Real, intensities: Real, row_wise: bool, new_inputs: Real, new_intensities: Real, gains: Real
) -> None:
    length, detectors = intensities.shape[1:]
    for trial in range(len(inputs)):
        parts, new_parts = inputs[trial], new_inputs[trial]
        field = np.sqrt(2.0 * np.dot(parts, parts) / len(parts))
        inverse = 1.0 / field
        for k in range(len(parts)):
            new_parts[k] = parts[k] * inverse
        # Magnitudes give a dark detector a scale too; the signed mean is the unbiased gain of a whole link.
        mean = np.sum(intensities[trial]) / (length * detectors) if not row_wise else 0.0
        for row in range(detectors):
            level = 0.0
            for n in range(length):
                level += abs(intensities[trial, n, row])
            gains[trial, row] = level / length
        if not row_wise:
            gains[trial] = mean if mean > 0 else np.mean(gains[trial])
        for row in range(detectors):
            level = gains[trial, row]
            inverse = 1.0 / level if level > 0 else 0.0
            for n in range(length):
                new_intensities[trial, n, row] = intensities[trial, n, row] * inverse
            gains[trial, row] = np.sqrt(level) / field if field < np.inf else np.nan


def to_unit_power(inputs: Complex, intensities: Real, row_wise: bool) -> tuple[Complex, Real, Real]:
    """Inputs (B, N, D) and intensities (B, N, L) at a mean power of 1, and the gains (B, L) that take an
    estimate's rows back. Detectors share one scale unless `row_wise`. Bad data give a non-finite gain."""
    new_inputs, new_intensities = np.empty(inputs.shape, complex), np.empty(intensities.shape)
    gains = np.empty((len(inputs), intensities.shape[2]))
    parts, new_parts = (np.ascontiguousarray(x).view(float).reshape(len(x), -1) for x in (inputs, new_inputs))
    _to_unit_power(parts, np.ascontiguousarray(intensities), row_wise, new_parts, new_intensities, gains)
    return new_inputs, new_intensities, gains
