"""The check that a measured channel holds fields. A table of powers lacks the phases, and gives wrong results."""

import re
import warnings

import numpy as np

from mdmsim.errors import InputError, ModelWarning

# These match the unit of the table, and not that of a setting such as "at 20 dB".
_SAYS_DECIBELS = re.compile(r"(?<![\d.])(?<!\d )(?<![a-z])dBm?(?![a-z])", re.I)
_SAYS_POWER = re.compile(r"power|intensit|(?<!\d)(?<!\d )\b[mµμun]W\b|[(\[]%", re.I)
# Crosstalk in dB lies beyond this size, and the entries of a field matrix that is scaled to about 1 lie within it.
_LARGEST_FIELD = 3
_ALL_THE_POWER = 1.02  # Shares of the power add up to no more than this, with some noise.
_ADVICE = (
    "A channel needs the field matrix, with amplitudes and phases, which powers do not determine. "
    "If these are fields, save them as complex numbers: in a table, add +0j to one entry."
)


def check_not_powers(stack: np.ndarray, caption: str, source: str) -> None:
    """Refuse matrices (K, rows, columns) that are surely powers, and warn of those that may be.

    `caption` is the text above the table. Numbers that were saved as complex are fields.
    """
    if np.iscomplexobj(stack) or stack.shape[2] < 2:
        return
    # A blank diagonal is usual in a table of crosstalk.
    values = np.nan_to_num(stack.astype(float), nan=0).clip(-1e30, 1e30)
    ranked = np.sort(values, axis=2)
    crosstalk, strongest = ranked[..., :-1], ranked[..., -1]

    far_below_zero = crosstalk.max() <= -_LARGEST_FIELD and strongest.max() <= _LARGEST_FIELD
    labelled_in_db = _SAYS_DECIBELS.search(caption) and np.abs(values).max() > _LARGEST_FIELD
    if far_below_zero or labelled_in_db:
        raise InputError(f"{source}: The values look like powers in dB. {_ADVICE}")
    if values.max() <= 0 and np.median(values) <= -_LARGEST_FIELD:
        _warn(source, "No entry is positive, as in a table in dB")
    if values.min() < 0 or not crosstalk.any():
        return  # Powers are never negative, and without coupling they have the same form as fields.

    labelled_as_power = _SAYS_POWER.search(caption)
    are_shares = min(values.sum(axis=1).max(), values.sum(axis=2).max()) <= _ALL_THE_POWER
    if labelled_as_power and are_shares:
        raise InputError(f"{source}: The heading and the values are those of powers. {_ADVICE}")
    # Two modes with a real coupling, such as [[1, 0.3], [0.3, 1]], are the textbook's example of fields.
    is_textbook_coupler = stack.shape[2] == 2 and values.max() <= _LARGEST_FIELD and not are_shares
    if labelled_as_power or not is_textbook_coupler:
        _warn(source, "Every entry is real and none is negative, as in a table of powers or of losses in dB")


def _warn(source: str, evidence: str) -> None:
    warnings.warn(f"{source}: {evidence}, but the values are used as fields. {_ADVICE}", ModelWarning, stacklevel=3)
