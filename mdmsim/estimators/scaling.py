"""Measurements in any units, brought to the unit powers that the estimators' defaults assume."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.jit.lanes import LANES, load, magnitude, store


@kernel
def _to_unit_power(parts: Real, intensities: Real, row_wise: bool, scales: Real, scaled: Real, gains: Real) -> None:
    """`LANES` rows of intensities are L whole vectors in a line, and `work` is laid out like them."""
    length, width = intensities.shape[1:]
    whole, work = length - length % LANES, np.empty((LANES, width))
    for trial in range(len(parts)):
        field = np.sqrt(2.0 * np.dot(parts[trial], parts[trial]) / parts.shape[1])
        scales[trial] = 1.0 / field

        # Magnitudes give a dark detector a scale too; the signed mean is the unbiased gain of a whole link.
        readings, out, levels = intensities[trial], scaled[trial], gains[trial]
        work[:] = 0.0
        for n in range(0, whole, LANES):
            for k in range(0, width * LANES, LANES):
                store(work, (0, k), load(work, (0, k)) + magnitude(load(readings, (n, k))))
        for row in range(width):
            level = 0.0
            for lane in range(LANES):
                level += work[lane, row] + (abs(readings[whole + lane, row]) if whole + lane < length else 0.0)
            levels[row] = level / length
        if not row_wise:
            mean = np.mean(readings)
            levels[:] = mean if mean > 0 else np.mean(levels)

        for row in range(width):
            work[:, row] = 1.0 / levels[row] if levels[row] > 0 else 0.0
            levels[row] = np.sqrt(levels[row]) / field if field < np.inf else np.nan
            for n in range(whole, length):
                out[n, row] = readings[n, row] * work[0, row]
        for n in range(0, whole, LANES):
            for k in range(0, width * LANES, LANES):
                store(out, (n, k), load(readings, (n, k)) * load(work, (0, k)))


def to_unit_power(inputs: Complex, intensities: Real, row_wise: bool) -> tuple[Real, Real, Real]:
    """The scales (B,) that bring inputs (B, N, D) to a mean power of 1, the intensities (B, N, L) at that
    power, and the gains (B, L) that take an estimate's rows back.

    Detectors share one gain unless `row_wise`. Bad data give a gain that is not finite.
    """
    count, _, detectors = intensities.shape
    results = np.empty(count), np.empty(intensities.shape), np.empty((count, detectors))
    parts = np.ascontiguousarray(inputs).view(float).reshape(count, -1)
    _to_unit_power(parts, np.ascontiguousarray(intensities), row_wise, *results)
    return results
