"""Measured channels: one matrix, or a stack of them."""

import re
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from mdmsim.arrays.complex_parts import names_a_part, words_of
from mdmsim.arrays.reading import read_each
from mdmsim.arrays.stored import Stored, shape_text
from mdmsim.errors import InputError, ModelWarning

_AXES = "stack_axis: 0 for T[k, :, :], as in NumPy, or stack_axis: 2 for T(:, :, k), as in MATLAB"
_PARTS = "If they are real and imaginary parts, save one complex array: T[..., 0] + 1j * T[..., 1], or the like"
# J12, T_10_2 or Jxy, and perhaps a unit, as `words_of` spells them.
# LP11 and HG01 name modes, so only one letter may lead.
_ENTRY = re.compile(r"(?:[^\W\d] ?)?(?:(\d)(\d)|(\d+) (\d+)|([xyhv])([xyhv]))(?: \D*)?")
# The largest singular value over the smallest: 6 dB of mode-dependent loss.
_LITTLE_LOSS = 2
# The unit of the table, and not that of a setting such as "at 20 dB".
_IN_DECIBELS = re.compile(r"(?<![\d.])(?<!\d )(?<![a-z])dBm?(?![a-z])", re.I)
_IN_POWER = re.compile(r"power|intensit|(?<!\d)(?<!\d )\b[mµμun]W\b|[(\[]%", re.I)
# Crosstalk in dB lies beyond this, and the entries of a field matrix that is scaled to about 1 within it.
_DECIBELS = 3
_ALL_THE_POWER = 1.02
_NEED = "A channel needs the field matrix, with amplitudes and phases, which powers do not determine"
_WAY_THROUGH = "If these are fields, save them as complex numbers: in a table, add +0j to one entry"


def read_matrices(
    path: Path, key: str | None = None, stack_axis: int | None = None, *, corner: int | None = None
) -> np.ndarray:
    """A complex (K, D, D) stack from files that each hold (D, D), (K, D, D) or (D, D, K). NaN stays in place.

    `stack_axis`, 0 or 2, is the axis that counts the matrices. Only a (D, D, D) cube needs it. A caller that will
    select among the first `corner` rows and columns gets matrices of any shape.
    """
    if stack_axis not in (None, 0, 2):
        raise InputError(f"{path}: stack_axis is {stack_axis!r}; use 0 for (K, D, D) or 2 for (D, D, K)")
    stacks: list[np.ndarray] = []
    arrays = read_each(path, key, square=True)
    for file, stored in arrays.items():
        source = f"{file}:{key}" if key else str(file)
        stacks.append(_as_stack(_rows_as_matrices(stored, source), source, stack_axis, corner))
        if stacks[-1].shape[1:] != stacks[0].shape[1:]:
            raise InputError(
                f"{path}: the matrices of {next(iter(arrays)).name} are {shape_text(stacks[0].shape[1:])} but those "
                f"of {file.name} {shape_text(stacks[-1].shape[1:])}. Leave the odd file out with a wildcard"
            )
    stack, source = np.concatenate(stacks), f"{path}:{key}" if key else str(path)
    if np.isrealobj(stack) and len(stack) == 2 and stack_axis is None:
        stack = _two_channels_or_parts(stack, source)
    _check_not_powers(stack, stored.caption or "", source)
    if np.isrealobj(stack) and names_a_part(name := key or file.stem):
        message = (
            f"{source}: '{name}' sounds like one part of a complex matrix, but is used as the whole. Name both parts, "
            "as 'T_??.csv' for the files T_re.csv and T_im.csv, or as the key T_re+T_im"
        )
        warnings.warn(message, ModelWarning, stacklevel=2)
    return np.ascontiguousarray(stack, np.complex128)


def _rows_as_matrices(stored: Stored, source: str) -> Stored:
    """A table whose columns are named as entries, such as J11, J12, J21, J22, has a whole matrix in each row."""
    for names in stored.headers:
        found = [_ENTRY.fullmatch(words_of(name)) for name in names]
        places = [tuple(filter(None, entry.groups())) for entry in found if entry]
        modes = sorted({mode for place in places for mode in place}, key=lambda mode: (len(mode), mode))
        if len(modes) > 1 and len(found) == len(set(places)) == len(modes) ** 2:
            order = [places.index(place) for place in product(modes, repeat=2)]
            return replace(stored, values=stored.values[:, order].reshape(-1, len(modes), len(modes)), stacked=True)
    if stored.coordinate:
        raise InputError(
            f"{source}: has a row for each '{stored.coordinate[:40]}', but the other columns do not say which entry "
            "of a matrix they hold. Head them T11, T12, …, with the output first; or, if the table is one matrix, "
            "delete that column"
        )
    return stored


def _two_channels_or_parts(stack: np.ndarray, source: str) -> np.ndarray:
    """Two real matrices are often the parts of one. Where only one reading has little loss, it is plainly that."""
    joined = stack[:1] + 1j * stack[1:]
    if not np.isfinite(stack).all() or np.linalg.cond(stack.astype(float)).max() < _LITTLE_LOSS:
        return stack
    if np.linalg.cond(joined[0]) < _LITTLE_LOSS:
        stack, taken = joined, "as the real and imaginary parts of one. For two channels, set stack_axis"
    else:
        taken = f"as two channels; set stack_axis to say so. {_PARTS}"
    warnings.warn(f"{source}: two real matrices are taken {taken}", ModelWarning, stacklevel=3)
    return stack


def _as_stack(stored: Stored, source: str, stack_axis: int | None, corner: int | None) -> np.ndarray:
    array = stored.values
    shape = f"{source}: the array is {shape_text(array.shape)}"
    if array.ndim == 2 or (array.ndim == 3 and stored.stacked):
        stacks, stack_axis = {0: array.reshape(-1, *array.shape[-2:])}, None
    else:
        stacks = {axis: np.moveaxis(array, axis, 0) for axis in (0, 2) if array.ndim == 3}
    square = [axis for axis, stack in stacks.items() if stack.shape[1] == stack.shape[2]]
    two = np.isrealobj(array) and array.ndim > 2 and 2 in (array.shape[0], array.shape[-1])
    halves = f". An axis has two entries. {_PARTS}" if two else ""
    if not stacks or not (square or corner):
        raise InputError(
            f"{shape}, but a channel is square. Save one D × D matrix, or a stack as K × D × D or D × D × K"
            + ("; or name the modes to keep with 'select'" if stacks else "")
            + (". If the columns are real and imaginary parts, head them re1, im1, …" if _may_be_pairs(stored) else "")
            + halves
        )
    if stack_axis is not None:
        if stack_axis not in square and not corner:
            raise InputError(
                f"{shape}, so stack_axis: {stack_axis} gives no square matrices. Set it to {square[0]} or leave it out"
            )
        return stacks[stack_axis]
    if len(square) == 2 and array.size > 1:
        raise InputError(f"{shape}, so either end may count the matrices. Set {_AXES}{halves}")
    if square:
        return stacks[square[0]]
    large = [axis for axis, stack in stacks.items() if min(stack.shape[1:]) >= (corner or 0)] or list(stacks)
    axis = large[-1 if stored.from_matlab else 0]
    if len(large) == 2:
        taken = f"{len(stacks[axis])} matrices of {shape_text(stacks[axis].shape[1:])}"
        warnings.warn(f"{shape} and is taken as {taken}. To be sure, set {_AXES}", ModelWarning, stacklevel=2)
    if _may_be_pairs(stored):
        message = f"{shape}. If the columns are real and imaginary parts, head them re1, im1, …"
        warnings.warn(message, ModelWarning, stacklevel=2)
    return stacks[axis]


def _may_be_pairs(stored: Stored) -> bool:
    array = stored.values
    return stored.caption is not None and np.isrealobj(array) and array.shape[1] == 2 * array.shape[0]


def _check_not_powers(stack: np.ndarray, caption: str, source: str) -> None:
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
