"""Leaving out what is NaN or infinite, at the least cost in measurements, and without a copy of the frames."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from inspect import currentframe
from traceback import walk_stack

import numpy as np

from mdmsim.errors import InputError, ModelWarning

MEASUREMENTS_PER_MODE = 4
# Beyond this share of the measurements, a bad reading is left out for its own detector only.
_AFFORDABLE_LOSS = 0.1
_BLOCK = 2**22  # readings looked at in one go


@dataclass(frozen=True)
class Readings:
    """The intensities (N, L) as they were saved, the measurements (N,) that are kept, and the dead detectors (L,)."""

    saved: np.ndarray
    kept: np.ndarray
    dead: np.ndarray

    def of(self, detectors: np.ndarray) -> np.ndarray:
        """The kept readings (n, K) of some detectors as floats, with NaN for those that are not finite."""
        values = np.ascontiguousarray(self.saved[:, detectors][self.kept], float)
        values[np.isinf(values)] = np.nan
        return values

    @property
    def peaks_alike(self) -> bool:
        """Whether the first frames all have the same highest reading."""
        return not np.ptp(np.fmax.reduce(self.saved[np.flatnonzero(self.kept)[:64]], axis=1) * 1.0)


def warn(message: str) -> None:
    """As from the line that called into the package."""
    own = [frame.f_globals.get("__name__", "").startswith("mdmsim.") for frame, _ in walk_stack(currentframe())]
    warnings.warn(message, ModelWarning, stacklevel=[*own, False].index(False) + 1)


def name_detectors(mask: np.ndarray) -> str:
    """The detectors set in `mask` (L,), in words."""
    numbers = np.flatnonzero(mask)
    listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else "")
    return f"detector{'s' * (len(numbers) > 1)} {listed} (counted from 0)"


def leave_out_missing(inputs: np.ndarray, intensities: np.ndarray, source: str, joint: bool) -> Readings:
    """The usable readings among the intensities (N, L) of inputs (N, D).

    A dead detector keeps its number, so that the matrix keeps its rows. Single readings may stay missing too, unless
    the estimator is `joint`, needing every detector in every measurement.
    """
    total, modes = inputs.shape
    everyone = np.ones(intensities.shape[1], bool)
    keep = np.isfinite(inputs).all(axis=1) & (_finite_in_rows(intensities, everyone) > 0)
    counts = np.concatenate([finite[keep].sum(axis=0) for _, finite in _finite_blocks(intensities)])
    dead = counts < min(MEASUREMENTS_PER_MODE * modes, keep.sum() / 2)
    if joint and dead.any():
        raise InputError(
            f"{source}: too few finite readings from {name_detectors(dead)}, and this estimator "
            "needs every detector. Choose another with --estimator"
        )
    gaps = (~dead).sum() - _finite_in_rows(intensities, ~dead)
    complete = keep & (gaps == 0)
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
    if scattered := gaps[keep].sum():
        warn(f"{source}: left out {scattered} NaN or infinite readings, each for its own detector only")
    return Readings(intensities, keep, dead)


def _finite_blocks(intensities: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    width = max(1, _BLOCK // len(intensities))
    for start in range(0, intensities.shape[1], width):
        yield (block := slice(start, start + width)), np.isfinite(intensities[:, block])


def _finite_in_rows(intensities: np.ndarray, detectors: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(intensities), np.int64)
    for block, finite in _finite_blocks(intensities):
        counts += np.count_nonzero(finite & detectors[block], axis=1)
    return counts
