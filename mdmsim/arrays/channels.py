"""Measured channels: one matrix, or a stack of them."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdmsim.arrays.complex_parts import find_pairs, names_a_part, words_of
from mdmsim.arrays.frequencies import FrequencyAxis, frequency_axis
from mdmsim.arrays.powers import check_not_powers
from mdmsim.arrays.reading import read_each
from mdmsim.arrays.stored import Stored, shape_text
from mdmsim.arrays.tables.headings import Table
from mdmsim.errors import InputError, warn_about_file

_SET_THE_AXIS = "stack_axis: 0 for T[k, :, :], as in NumPy, or stack_axis: 2 for T(:, :, k), as in MATLAB"
_SAVE_AS_COMPLEX = "If they are real and imaginary parts, save one complex array, such as T[..., 0] + 1j * T[..., 1]."
_NAME_THE_PARTS = "If the columns are real and imaginary parts, head them re1, im1, re2, im2 and so on."

# The name of a matrix entry, such as J12, T_10_2 or Jxy, and perhaps a unit, as `words_of` spells them.
# LP11 and HG01 name modes, so only one letter may lead, or else words that speak of a matrix.
_MATRIX_WORDS = r"(?:(?:jm|jones|matrix|element|entry) )+"
_ENTRY = re.compile(rf"(?:{_MATRIX_WORDS})?(?:[^\W\d] ?)?(?:(\d)(\d)|(\d+) (\d+)|([xyhv])([xyhv]))(?: \D*)?")
# Optical vector analysers write the Jones matrix as [[a, b], [c, d]].
_LETTERED_ENTRY = re.compile(rf"{_MATRIX_WORDS}([abcd])(?: \D*)?")
_LETTERS = {"a": ("1", "1"), "b": ("1", "2"), "c": ("2", "1"), "d": ("2", "2")}
# A part's name that is run together with the matrix's, as in TMRe, ImT or Treal.
_JOINED_PART = re.compile(r"(?<=[A-Z])(Re|Im)(?![a-z])|(?i:real|imag)(?![a-z])|^(?i:real|imag)(?=[A-Za-z]{1,2}$)(?!e)")

_LITTLE_LOSS = 2  # The largest singular value over the smallest. This is 6 dB of mode-dependent loss.
_MOST_NEIGHBOURS = 200  # So many files of a folder are searched for a matrix's other part.


class ChannelFile(NamedTuple):
    """Complex matrices (K, D, D), and their frequencies if a table has a column for those."""

    matrices: np.ndarray
    axis: FrequencyAxis | None


def read_matrices(
    path: Path, key: str | None = None, stack_axis: int | None = None, *, corner: int | None = None
) -> np.ndarray:
    """Return the matrices of `read_channel_file` alone."""
    return read_channel_file(path, key, stack_axis, corner=corner).matrices


def read_channel_file(
    path: Path, key: str | None = None, stack_axis: int | None = None, *, corner: int | None = None
) -> ChannelFile:
    """Read a stack from files that each hold (D, D), (K, D, D) or (D, D, K). NaN stays in place.

    `stack_axis`, 0 or 2, is the axis that counts the matrices. Only a (D, D, D) cube needs it. A caller that will
    select among the first `corner` rows and columns gets matrices of any shape.
    """
    if stack_axis not in (None, 0, 2):
        raise InputError(f"{path}: stack_axis is {stack_axis!r}. Use 0 for (K, D, D) or 2 for (D, D, K).")
    arrays = read_each(path, key, square=True)
    files = list(arrays)
    stacks: list[np.ndarray] = []
    for file, stored in arrays.items():
        source = _source(file, key)
        stack = _as_stack(_rows_as_matrices(stored, source), source, stack_axis, corner)
        if stacks and stack.shape[1:] != stacks[0].shape[1:]:
            raise InputError(
                f"{path}: The matrices of {files[0].name} are {shape_text(stacks[0].shape[1:])}, but those of "
                f"{file.name} are {shape_text(stack.shape[1:])}. Leave the odd file out with a wildcard."
            )
        stacks.append(stack)

    stack, source = np.concatenate(stacks), _source(path, key)
    axis = frequency_axis(_joined_coordinates(list(arrays.values())))
    # Two real matrices may be the parts of one complex matrix, unless the user or a frequency column says otherwise.
    is_real_pair = np.isrealobj(stack) and len(stack) == 2
    is_declared_stack = stack_axis is not None or bool(axis)
    if is_real_pair and not is_declared_stack:
        stack = _two_channels_or_parts(stack, source)
    check_not_powers(stack, arrays[files[-1]].caption or "", source)
    if np.isrealobj(stack):
        _warn_of_a_lone_part(files[-1], key, source)
    return ChannelFile(np.ascontiguousarray(stack, np.complex128), axis)


def _source(path: Path, key: str | None) -> str:
    return f"{path}:{key}" if key else str(path)


def _joined_coordinates(arrays: list[Stored]) -> dict[str, np.ndarray]:
    """Return the coordinate columns that all the files have, joined end to end."""
    tables = [array.coordinates if isinstance(array, Table) else {} for array in arrays]
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def _warn_of_a_lone_part(file: Path, key: str | None, source: str) -> None:
    """Warn if a real array is named like one part of a complex matrix, or if its other part lies beside it."""
    name = key or file.stem
    partner = None if key else _file_of_other_part(file)
    if partner:
        remedy = (
            f"To join it with {partner.name}, name both files with a wildcard, such as '{_wildcard(file, partner)}'."
        )
    elif names_a_part(name) or _JOINED_PART.search(name):
        remedy = "Name both parts, as 'T_??.csv' for the files T_re.csv and T_im.csv, or as the key T_re+T_im."
    else:
        return
    warn_about_file(f"{source}: '{name}' sounds like one part of a complex matrix, but is used as the whole. {remedy}")


def _file_of_other_part(file: Path) -> Path | None:
    """Return the file beside this one that is named as its other part, as T_im.csv is for T_re.csv, or None."""
    # The search only serves a warning, so a folder that cannot be listed is no error.
    with suppress(OSError):
        for other in sorted(islice(file.parent.iterdir(), _MOST_NEIGHBOURS)):
            # `find_pairs` refuses names that only look like a pair, and such a neighbour is not the other part.
            with suppress(InputError):
                if other.suffix == file.suffix and other != file and find_pairs([file.stem, other.stem]):
                    return other
    return None


def _wildcard(first: Path, second: Path) -> str:
    """Return a wildcard that keeps what two file names have in common at both ends."""
    name, other = first.name, second.name
    start = _shared_length(name, other)
    end = _shared_length(name[start:][::-1], other[start:][::-1])
    middle = "?" * (len(name) - start - end) if len(name) == len(other) else "*"
    return name[:start] + middle + name[len(name) - end :]


def _shared_length(first: str, second: str) -> int:
    """Return the number of characters with which both texts start."""
    length = 0
    while length < min(len(first), len(second)) and first[length] == second[length]:
        length += 1
    return length


def _entry_named(heading: str) -> tuple[str, ...] | None:
    """Return the output and the input of the matrix entry that a column's heading names, if it names one."""
    words = words_of(heading)
    if lettered := _LETTERED_ENTRY.fullmatch(words):
        return _LETTERS[lettered[1]]
    if entry := _ENTRY.fullmatch(words):
        return tuple(mode for mode in entry.groups() if mode)
    return None


def _rows_as_matrices(stored: Stored, source: str) -> Stored:
    """Turn each row into a matrix, if the table's columns are named as entries, such as J11, J12, J21 and J22."""
    for headings in stored.headers:
        entries = [entry for entry in map(_entry_named, headings) if entry]
        modes = sorted({mode for entry in entries for mode in entry}, key=lambda mode: (len(mode), mode))
        if len(modes) > 1 and len(headings) == len(set(entries)) == len(modes) ** 2:
            order = [entries.index(entry) for entry in product(modes, repeat=2)]
            matrices = stored.values[:, order].reshape(-1, len(modes), len(modes))
            return replace(stored, values=matrices, stacked=True)
    if stored.coordinate:
        raise InputError(
            f"{source}: The table has a row for each '{stored.coordinate[:40]}', but the other columns do not say "
            "which entry of a matrix they hold. Head them T11, T12 and so on, with the output first. If the table is "
            "one matrix, delete that column."
        )
    return stored


def _two_channels_or_parts(stack: np.ndarray, source: str) -> np.ndarray:
    """Decide whether two real matrices are two channels, or the parts of one: whichever has little loss."""
    if not np.isfinite(stack).all() or np.linalg.cond(stack.astype(float)).max() < _LITTLE_LOSS:
        return stack
    joined = stack[:1] + 1j * stack[1:]
    if np.linalg.cond(joined[0]) < _LITTLE_LOSS:
        warn_about_file(
            f"{source}: The two real matrices are taken as the real and imaginary parts of one. "
            "If they are two channels, set stack_axis."
        )
        return joined
    warn_about_file(
        f"{source}: The two real matrices are taken as two channels. Set stack_axis to confirm it. {_SAVE_AS_COMPLEX}"
    )
    return stack


def _as_stack(stored: Stored, source: str, stack_axis: int | None, corner: int | None) -> np.ndarray:
    """Return an array as matrices (K, rows, columns), which are square unless there is a `corner`."""
    array = stored.values
    subject = f"{source}: The array is {shape_text(array.shape)}"
    # The ways to read the array as a stack, by the axis that counts the matrices.
    stacks: dict[int, np.ndarray] = {}
    if array.ndim == 2 or (array.ndim == 3 and stored.stacked):
        stacks = {0: array.reshape(-1, *array.shape[-2:])}
        stack_axis = None
    elif array.ndim == 3:
        stacks = {axis: np.moveaxis(array, axis, 0) for axis in (0, 2)}
    square_axes = [axis for axis, stack in stacks.items() if stack.shape[1] == stack.shape[2]]

    if not stacks or not (square_axes or corner):
        message = f"{subject}, but a channel is square. Save one D × D matrix, or a stack as K × D × D or D × D × K."
        if stacks:
            message += " Or name the modes to keep with 'select'."
        raise InputError(message + _advice_on_parts(stored))
    if stack_axis is not None:
        if stack_axis not in square_axes and not corner:
            raise InputError(
                f"{subject}, so stack_axis: {stack_axis} gives no square matrices. "
                f"Set it to {square_axes[0]}, or leave it out."
            )
        return stacks[stack_axis]
    if len(square_axes) == 2 and array.size > 1:
        message = f"{subject}, so either end may count the matrices. Set {_SET_THE_AXIS}."
        raise InputError(message + _advice_on_parts(stored))
    if square_axes:
        return stacks[square_axes[0]]

    large_enough = [axis for axis, stack in stacks.items() if min(stack.shape[1:]) >= (corner or 0)]
    candidates = large_enough or list(stacks)
    stack = stacks[candidates[-1] if stored.from_matlab else candidates[0]]
    if len(candidates) == 2:
        taken = f"{len(stack)} matrices of {shape_text(stack.shape[1:])}"
        warn_about_file(f"{subject}, and is taken as {taken}. To be sure, set {_SET_THE_AXIS}.")
    if _may_have_paired_columns(stored):
        warn_about_file(f"{subject}. {_NAME_THE_PARTS}")
    return stack


def _advice_on_parts(stored: Stored) -> str:
    """Return what to add to an error if the array's shape suggests real and imaginary parts, or else ""."""
    array = stored.values
    if _may_have_paired_columns(stored):
        return f" {_NAME_THE_PARTS}"
    if np.isrealobj(array) and array.ndim > 2 and 2 in (array.shape[0], array.shape[-1]):
        return f" An axis has two entries. {_SAVE_AS_COMPLEX}"
    return ""


def _may_have_paired_columns(stored: Stored) -> bool:
    array = stored.values
    is_table = stored.caption is not None
    return is_table and np.isrealobj(array) and array.shape[1] == 2 * array.shape[0]
