"""Warnings about inputs that seem to be in other units than they are read in."""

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
    listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else "")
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


def check_real_inputs(values: np.ndarray, source: str) -> None:
    """Warn if inputs (N, D) that are read as fields look like phases. Mirrors have two values, or a few greys."""
    if np.iscomplexobj(values) and values.imag.any():
        return
    low, high = values.real.min() + _TOLERANCE, values.real.max() - _TOLERANCE
    one_turn = (low >= -np.pi and high <= np.pi) or (low >= 0 and high <= 2 * np.pi)
    varied = (values.real != np.round(values.real)).any() and len(np.unique(values[:64])) > 2
    zero_or_pi = (np.abs(np.sin(values.real)) < _TOLERANCE).all() and high - low > 3
    if one_turn and ((varied and high - low > 1.3 * np.pi) or zero_or_pi):
        warn(f"{source}: the inputs are real and look like phases. If they are, add --inputs-are-phases")
