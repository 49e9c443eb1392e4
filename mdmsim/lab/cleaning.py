"""Leaving out what is NaN or infinite, at the least cost in measurements."""

import numpy as np

from mdmsim.errors import InputError
from mdmsim.lab.checks import MEASUREMENTS_PER_MODE, name_detectors, warn

# Beyond this share of the measurements, a bad reading is left out for its own detector only.
_AFFORDABLE_LOSS = 0.1


def leave_out_missing(
    inputs: np.ndarray, intensities: np.ndarray, source: str, joint: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The usable measurements (n, D) and (n, L) among inputs (N, D) and intensities (N, L).

    A dead detector keeps its column, all NaN, so that the matrix keeps its row numbers. Single readings
    may stay NaN too, unless the estimator is `joint`, needing every detector in every measurement.
    """
    total, modes = inputs.shape
    finite = np.isfinite(intensities)
    keep = np.isfinite(inputs).all(axis=1) & finite.any(axis=1)
    dead = finite[keep].sum(axis=0) < min(MEASUREMENTS_PER_MODE * modes, keep.sum() / 2)
    if joint and dead.any():
        raise InputError(
            f"{source}: too few finite readings from {name_detectors(dead)}, and this estimator "
            "needs every detector. Choose another with --estimator"
        )
    complete = keep & finite[:, ~dead].all(axis=1)
    if joint or complete.sum() >= (1 - _AFFORDABLE_LOSS) * keep.sum():
        keep = complete
    if dead.all() or keep.sum() < max(modes, 2):
        raise InputError(
            f"{source}: {0 if dead.all() else keep.sum()} of {total} measurements are finite throughout, "
            f"too few for {modes} input modes. Measure at least {MEASUREMENTS_PER_MODE * modes}"
        )

    if not keep.all():
        warn(f"left out {total - keep.sum()} of {total} measurements for NaN or infinite values")
    if dead.any():
        warn(f"{source}: too few finite readings from {name_detectors(dead)}; the matrix has NaN there")
    if scattered := np.count_nonzero(~finite[keep][:, ~dead]):
        warn(f"{source}: left out {scattered} NaN or infinite readings, each for its own detector only")
    readings = intensities[keep].astype(float, copy=False)
    readings[~finite[keep] | dead] = np.nan
    return inputs[keep], readings
