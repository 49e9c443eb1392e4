"""Leaving out what is NaN or infinite, at the least cost in measurements, and without a copy of the frames."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from inspect import currentframe
from traceback import walk_stack

import numpy as np

from mdmsim.array_types import Integer, Mask, Real
from mdmsim.errors import InputError, ModelWarning
from mdmsim.estimators.calibration.wording import counted, numbered

MEASUREMENTS_PER_MODE = 4
# Whole measurements are left out as long as that costs at most this share of them.
AFFORDABLE_LOSS = 0.1
_READINGS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Readings:
    """The intensities (N, L) as they were saved, the measurements (N,) that are kept, and the dead detectors (L,)."""

    saved: np.ndarray
    kept: Mask
    dead: Mask

    def of(self, detectors: Integer) -> Real:
        """The kept readings (n, K) of some detectors as floats, with NaN for those that are not finite."""
        values = np.ascontiguousarray(self.saved[:, detectors][self.kept], float)
        values[np.isinf(values)] = np.nan
        return values

    def without(self, measurements: Mask) -> "Readings":
        """These readings without some of the kept `measurements` (n,)."""
        kept = self.kept.copy()
        kept[self.kept] = ~measurements
        return Readings(self.saved, kept, self.dead)

    @property
    def peaks_alike(self) -> bool:
        """Whether the first frames all have the same highest reading, as autoscaled frames do."""
        first_frames = self.saved[np.flatnonzero(self.kept)[:64]]
        peaks = np.fmax.reduce(first_frames, axis=1)
        return bool(peaks.min() == peaks.max())


def warn(message: str) -> None:
    """Give a `ModelWarning` that points at the user's line which called into the package."""
    level = 1
    for frame, _ in walk_stack(currentframe()):
        if not frame.f_globals.get("__name__", "").startswith("mdmsim."):
            break
        level += 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def name_detectors(mask: Mask) -> str:
    """The detectors that are set in `mask` (L,), in words."""
    return numbered("detector", np.flatnonzero(mask))


def leave_out_missing(inputs: np.ndarray, intensities: np.ndarray, source: str, joint: bool) -> Readings:
    """The usable readings among the intensities (N, L) of inputs (N, D). Messages call the two `source`.

    A dead detector keeps its number, so that the matrix keeps its rows. Single readings may stay missing too, unless
    the estimator is `joint`, which needs every detector in every measurement.
    """
    total, modes = inputs.shape
    all_detectors = np.ones(intensities.shape[1], bool)
    kept = np.isfinite(inputs).all(axis=1) & (_finite_per_measurement(intensities, all_detectors) > 0)
    finite_per_detector = np.concatenate([finite[kept].sum(axis=0) for _, finite in _finite_blocks(intensities)])
    dead = finite_per_detector < min(MEASUREMENTS_PER_MODE * modes, kept.sum() / 2)
    if joint and dead.any():
        raise InputError(
            f"{source}: There are too few finite readings from {name_detectors(dead)}, and this estimator "
            "needs every detector. Choose another with --estimator."
        )

    gaps = (~dead).sum() - _finite_per_measurement(intensities, ~dead)
    complete = kept & (gaps == 0)
    if joint or complete.sum() >= (1 - AFFORDABLE_LOSS) * kept.sum():
        kept = complete
    usable = 0 if dead.all() else int(kept.sum())
    if usable < max(modes, 2):
        raise InputError(
            f"{source}: {usable} of {counted(total, 'measurement')} can be used, which is too few for "
            f"{counted(modes, 'input mode')}. Give at least {MEASUREMENTS_PER_MODE * modes} without NaN or infinity."
        )

    if not kept.all():
        warn(f"Left out {total - usable} of {total} measurements for NaN or infinite values.")
    if dead.any():
        warn(f"{source}: There are too few finite readings from {name_detectors(dead)}, so the matrix has NaN there.")
    if single_gaps := gaps[kept].sum():
        warn(f"Left out {counted(single_gaps, 'NaN or infinite reading')}, each for its own detector only.")
    return Readings(intensities, kept, dead)


def _finite_blocks(intensities: np.ndarray) -> Iterator[tuple[slice, Mask]]:
    """A few detectors at a time, and which of their readings are finite."""
    width = max(1, _READINGS_AT_ONCE // len(intensities))
    for start in range(0, intensities.shape[1], width):
        block = slice(start, start + width)
        yield block, np.isfinite(intensities[:, block])


def _finite_per_measurement(intensities: np.ndarray, detectors: Mask) -> Integer:
    """How many of the `detectors` (L,) have a finite reading in each measurement (N,)."""
    counts = np.zeros(len(intensities), np.int64)
    for block, finite in _finite_blocks(intensities):
        counts += np.count_nonzero(finite & detectors[block], axis=1)
    return counts
