"""Warnings about measurements that cannot determine the matrix, however well it seems to fit."""

import warnings

import numpy as np

from mdmsim.errors import ModelWarning

MEASUREMENTS_PER_MODE = 4
# Loose enough for inputs that were saved with four digits.
_TOLERANCE = 1e-3


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)


def name_detectors(mask: np.ndarray) -> str:
    """The detectors set in `mask` (L,), in words."""
    numbers = np.flatnonzero(mask)
    listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")
    return f"detector{'s' * (len(numbers) > 1)} {listed} (counted from 0)"


def check_phases(phases: np.ndarray, source: str) -> None:
    """Warn if `phases` (N, D) do not look like radians."""
    span = np.ptp(phases)
    if span > 16 * np.pi:
        warn(
            f"{source}: the phases span {span:.4g}, which looks like degrees or grey levels. "
            "They are read as radians; convert them if they are not"
        )
    elif 0 < span <= 2 and np.abs(phases).max() <= 2:
        warn(f"{source}: the phases span only {span:.3g} radians. If they are in waves or π, convert them")


def check_fields(fields: np.ndarray, source: str, from_phases: bool) -> None:
    """Warn if the inputs `fields` (N, D) leave more undetermined than each row's phase."""
    modes = fields.shape[1]
    if modes == 1:
        return
    rank = np.linalg.matrix_rank(fields / np.abs(fields).max(), rtol=_TOLERANCE)
    if rank < modes:
        warn(
            f"{source}: the inputs span only {rank} of {modes} dimensions, so they cannot determine the "
            "matrix. Drive every mode, and each independently of the others"
        )
    magnitudes = np.abs(fields)
    if not from_phases and not fields.imag.any() and _look_like_phases(fields.real):
        warn(f"{source}: the inputs are real and look like phases. If they are, add --inputs-are-phases")
    elif _real_but_for_a_common_phase(fields):
        warn(
            f"{source}: the inputs are real, or in and out of phase only, so they cannot tell a row from its "
            "complex conjugate. "
            + ("Use more phase levels" if from_phases else "Vary their phases, or add --inputs-are-phases")
        )
    elif modes == 2 and (np.ptp(magnitudes, axis=0) <= _TOLERANCE * magnitudes.max()).all():
        warn(f"{source}: two inputs of fixed power cannot tell which entry of a row is the larger. Vary the power")


def _look_like_phases(values: np.ndarray) -> bool:
    low, high = values.min() + _TOLERANCE, values.max() - _TOLERANCE
    one_turn = (low >= -np.pi and high <= np.pi) or (low >= 0 and high <= 2 * np.pi)
    return bool(one_turn and high - low > 1.4 * np.pi)


def _real_but_for_a_common_phase(fields: np.ndarray) -> bool:
    strongest = np.take_along_axis(fields, np.abs(fields).argmax(axis=1, keepdims=True), axis=1)
    turned = fields * np.exp(-1j * np.angle(strongest))
    return bool(np.abs(turned.imag).max() <= 10 * _TOLERANCE * np.abs(fields).max())


def check_intensities(intensities: np.ndarray, modes: int, source: str) -> None:
    """Warn of too few or clipped readings in `intensities` (N, L), where NaN marks one that is missing."""
    readings = np.isfinite(intensities).sum(axis=0)
    fewest = readings[readings > 0].min()
    if fewest < MEASUREMENTS_PER_MODE * modes:
        warn(
            f"{fewest} measurements are too few for {modes} input modes: about "
            f"{MEASUREMENTS_PER_MODE * modes} is the least, and noise calls for several times that"
        )
    peak = np.nanmax(intensities)
    clipped = np.count_nonzero(intensities == peak)
    if peak in [2**bits - 1 for bits in (8, 10, 12, 14, 16)] and clipped > max(2, 0.002 * readings.sum()):
        warn(f"{source}: {clipped} readings are {peak:.0f}, as if saturated. Set them to NaN to leave them out")
