"""Measurements in any units, brought to the unit powers that the estimators' defaults assume."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.jit.lanes import LANES, load, magnitude, store


@kernel
def _to_unit_power(parts: Real, intensities: Real, row_wise: bool, scales: Real, scaled: Real, gains: Real) -> None:
    """Fill the results of `to_unit_power`. `parts` (B, 2 N D) are the inputs' real and imaginary parts.

    `LANES` measurements of L detectors lie in memory as L whole vectors, and `block` has the same layout. So the
    kernel works on `LANES` measurements at a time, and on the few that remain one by one.
    """
    length, detectors = intensities.shape[1:]
    in_blocks = length - length % LANES
    block = np.empty((LANES, detectors))
    for trial in range(len(parts)):
        rms_field = np.sqrt(2.0 * np.dot(parts[trial], parts[trial]) / parts.shape[1])
        scales[trial] = 1.0 / rms_field
        readings, out = intensities[trial], scaled[trial]
        levels = gains[trial]  # Each detector's mean level stands here, until its gain replaces it.

        # Magnitudes give a dark detector a level too.
        block[:] = 0.0
        for n in range(0, in_blocks, LANES):
            for k in range(0, detectors * LANES, LANES):
                store(block, (0, k), load(block, (0, k)) + magnitude(load(readings, (n, k))))
        for row in range(detectors):
            total = 0.0
            for lane in range(LANES):
                remaining = abs(readings[in_blocks + lane, row]) if in_blocks + lane < length else 0.0
                total += block[lane, row] + remaining
            levels[row] = total / length
        if not row_wise:
            # The signed mean is the unbiased gain of a whole link.
            mean = np.mean(readings)
            levels[:] = mean if mean > 0 else np.mean(levels)

        # From here on, `block` holds the factor for each detector's readings.
        for row in range(detectors):
            block[:, row] = 1.0 / levels[row] if levels[row] > 0 else 0.0
            gains[trial, row] = np.sqrt(levels[row]) / rms_field if rms_field < np.inf else np.nan
            for n in range(in_blocks, length):
                out[n, row] = readings[n, row] * block[0, row]
        for n in range(0, in_blocks, LANES):
            for k in range(0, detectors * LANES, LANES):
                store(out, (n, k), load(readings, (n, k)) * load(block, (0, k)))


def to_unit_power(inputs: Complex, intensities: Real, row_wise: bool) -> tuple[Real, Real, Real]:
    """Bring inputs (B, N, D) and intensities (B, N, L) to a mean power of 1.

    Returns the scales (B,) to multiply the inputs by, the scaled intensities, and the gains (B, L) that take an
    estimate's rows back to the original units. Detectors share one gain unless `row_wise`. Bad data give a gain that
    is not finite.
    """
    trials, _, detectors = intensities.shape
    scales, scaled, gains = np.empty(trials), np.empty(intensities.shape), np.empty((trials, detectors))
    parts = np.ascontiguousarray(inputs).view(float).reshape(trials, -1)
    _to_unit_power(parts, np.ascontiguousarray(intensities), row_wise, scales, scaled, gains)
    return scales, scaled, gains
