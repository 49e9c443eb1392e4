"""Telling a table of powers from a matrix of fields."""

import re
import warnings

import numpy as np

from mdmsim.errors import InputError, ModelWarning

# The unit of the table, and not that of a setting such as "at 20 dB".
_IN_DECIBELS = re.compile(r"(?<![\d.])(?<!\d )(?<![a-z])dBm?(?![a-z])", re.I)
_IN_POWER = re.compile(r"power|intensit|(?<!\d)(?<!\d )\b[mµμun]W\b|[(\[]%", re.I)
# Crosstalk in dB lies beyond this, and the entries of a field matrix that is scaled to about 1 within it.
_DECIBELS = 3
_ALL_THE_POWER = 1.02
_NEED = "A channel needs the field matrix, with amplitudes and phases, which powers do not determine"
_WAY_THROUGH = "If these are fields, save them as complex numbers: in a table, add +0j to one entry"


def check_not_powers(stack: np.ndarray, caption: str, source: str) -> None:
    """Refuse matrices (K, rows, columns) that are surely powers, and warn of those that may be.

    `caption` is the text above the table. Numbers that were saved as complex are fields.
    """
    if np.iscomplexobj(stack) or stack.shape[2] < 2:
        return
    # A blank diagonal is usual in a table of crosstalk.
    values = np.nan_to_num(stack.astype(float), nan=0, posinf=1e30, neginf=-1e30).clip(-1e30, 1e30)
    ranked = np.sort(values, axis=2)
    others, largest = ranked[..., :-1], ranked[..., -1]
    far_below_zero = others.max() <= -_DECIBELS and largest.max() <= _DECIBELS
    if far_below_zero or (_IN_DECIBELS.search(caption) and np.abs(values).max() > _DECIBELS):
        raise InputError(f"{source}: the values look like powers in dB. {_NEED}. {_WAY_THROUGH}")
    if values.max() <= 0 and np.median(values) <= -_DECIBELS:
        _warn(source, "no entry is positive, as in a table in dB")
    if values.min() < 0 or not others.any():
        return  # without coupling, powers and fields have the same form
    named = _IN_POWER.search(caption)
    shares = min(values.sum(axis=1).max(), values.sum(axis=2).max()) <= _ALL_THE_POWER
    if named and shares:
        raise InputError(f"{source}: the heading and the values are those of powers. {_NEED}. {_WAY_THROUGH}")
    # Two modes with a real coupling, such as [[1, 0.3], [0.3, 1]], are the textbook's example of fields.
    if named or shares or stack.shape[2] > 2 or values.max() > _DECIBELS:
        _warn(source, "every entry is real and none negative, as in a table of powers or of losses in dB")


def _warn(source: str, evidence: str) -> None:
    message = f"{source}: {evidence}, but they are used as fields. {_NEED}. {_WAY_THROUGH}"
    warnings.warn(message, ModelWarning, stacklevel=3)
