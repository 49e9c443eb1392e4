"""Two files to two arrays with a row for each measurement."""

import warnings

import numpy as np

from mdmsim.arrays import read_array, split_key
from mdmsim.errors import InputError, ModelWarning
from mdmsim.lab.checks import warn


def load(inputs: str, intensities: str, inputs_are_phases: bool) -> tuple[np.ndarray, np.ndarray]:
    """Inputs (N, D) as stored, fields or phases, and real intensities (N, L), from two FILE[:KEY]."""
    sent, received = _read_pair(inputs, intensities)
    received = _real(received, f"{intensities}: intensities are real", "Give |field|², or swap the two files")
    if inputs_are_phases:
        sent = _real(sent, f"{inputs}: phases are real", "If they are fields, leave out --inputs-are-phases")

    choices = _orientations(sent, received)
    shapes = f"the inputs ({inputs}) are {_shape(sent)} and the intensities ({intensities}) {_shape(received)}"
    if not choices:
        raise InputError(
            f"{shapes}. They must be N × D and N × L, either way round, with the same N measurements "
            "and no fewer of those than the D input modes. Check for a missing row or a header of numbers"
        )
    turn_sent, turn_received = choices[0]
    if len(choices) > 1:
        doubt = f"{shapes}, so the measurements may be the rows or the columns of the square one"
        if turn_sent or turn_received:
            raise InputError(f"{doubt}. Save both with a row for each measurement")
        warn(f"{doubt}. Its rows are used; if they are not the measurements, save it transposed")
    return sent.T if turn_sent else sent, received.T if turn_received else received


def _shape(array: np.ndarray) -> str:
    return " × ".join(map(str, array.shape))


def _read(spec: str, keep_empty_rows: bool) -> np.ndarray:
    array = read_array(*split_key(spec), keep_empty_rows=keep_empty_rows)
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim > 2:
        raise InputError(
            f"{spec}: the array is {_shape(array)}, but a table is needed. Flatten each frame to a row: "
            "frames.reshape(N, -1) in NumPy, reshape(frames, [], N).' in MATLAB"
        )
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _read_pair(inputs: str, intensities: str) -> tuple[np.ndarray, np.ndarray]:
    """A row of empty cells is a spacer or a failed measurement: only the other file can tell which."""
    sent, received = _read(inputs, keep_empty_rows=False), _read(intensities, keep_empty_rows=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the first reading gave them
        full_sent = _read(inputs, keep_empty_rows=True)
        if full_sent.shape == sent.shape and _orientations(sent, received):
            return sent, received
        full_received = _read(intensities, keep_empty_rows=True)
    if not _orientations(sent, received):
        return (full_sent, full_received) if _orientations(full_sent, full_received) else (sent, received)
    if len(full_sent) == len(full_received) > len(sent) == len(received):
        sent_gaps, received_gaps = (np.isnan(full).all(axis=1) for full in (full_sent, full_received))
        if (sent_gaps != received_gaps).any():
            raise InputError(
                f"{inputs} and {intensities} have empty rows in different places, which may be spacers or "
                "failed measurements. Delete them if they are spacers, or write NaN in them"
            )
    return sent, received


def _real(array: np.ndarray, rule: str, mend: str) -> np.ndarray:
    if array.imag[np.isfinite(array)].any():
        raise InputError(f"{rule}, but these values are complex. {mend}")
    return np.where(np.isfinite(array), array.real, np.nan)


def _orientations(sent: np.ndarray, received: np.ndarray) -> list[tuple[int, int]]:
    """The axes along which the two arrays could count the measurements; rows first."""
    # Without N ≥ D, tables of 300 × 6 and 299 × 6 would pass for 6 measurements of 300 modes.
    return [
        (first, second)
        for first in (0, 1)
        for second in (0, 1)
        if sent.shape[first] == received.shape[second] == max(sent.shape)
    ]
