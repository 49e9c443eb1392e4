"""What every reader returns, and the choice among a file's named arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mdmsim.arrays.complex_parts import Pairs, find_pairs
from mdmsim.errors import InputError, suggest

_SAVED_BY_ESTIMATE = {"H", "background", "reference", "row_error", "doubtful"}
_MOST_LISTED = 30


@dataclass(frozen=True)
class Stored:
    """An array in the type that it was saved in, and what its file says about it."""

    values: np.ndarray
    # Whether the first axis is known to count pages, cells or files.
    stacked: bool = False
    from_matlab: bool = False
    # The text above the numbers of a table; None if the file is no table.
    caption: str | None = None
    # Each line above a table that has a cell for every column, such as the names and then the units.
    headers: Sequence[Sequence[str]] = ()
    # The name of a column of times or wavelengths that was skipped.
    coordinate: str | None = None


class Rank(IntEnum):
    """An array is taken without a key only if it is alone in the first rank that has any."""

    MAIN = 0
    ASIDE = 1  # A cell, a record or a hidden sheet is as likely to hold settings as data.
    INNER = 2  # This is an item of a cell or of a struct array.


class StoredArray(NamedTuple):
    """An array in a file, whose shape is known but whose values are read only when they are wanted."""

    shape: tuple[int, ...]
    read_values: Callable[[], Stored]
    rank: Rank = Rank.MAIN


def shape_text(shape: Sequence[int]) -> str:
    """A shape for a message, as in `4 × 6`."""
    return " × ".join(map(str, shape)) or "scalar"


def join_stored(parts: Sequence[Stored], pairs: Pairs) -> list[Stored]:
    """Join arrays that were saved apart as the two parts of complex ones."""
    joined = []
    for first_place, second_place in zip(pairs.first, pairs.second, strict=True):
        first, second = parts[first_place].values, parts[second_place].values
        if first.shape != second.shape or np.iscomplexobj(first) or np.iscomplexobj(second):
            raise InputError(
                f"'{pairs.names[first_place]}' and '{pairs.names[second_place]}' name the parts of a complex array, "
                "but are not real and of one size. Name one of them."
            )
        this_pair = pairs._replace(first=[first_place], second=[second_place])
        values = this_pair.join(first[..., None], second[..., None])[..., 0]
        joined.append(replace(parts[first_place], values=values))
    return joined


def choose(contents: Mapping[str, StoredArray | None], key: str | None, advice: str, noun: str = "array") -> Stored:
    """Read the array that `key` names, or the only one. In `contents`, None marks a name that holds no numbers.

    Two arrays that are named as the parts of one complex array count as one, whose key is both, as `T_re+T_im`.
    `advice` is a sentence on how to save numbers in this format, and messages call an array a `noun`.
    """
    arrays = {name: array for name, array in contents.items() if array and 0 not in array.shape}
    if not arrays:
        raise InputError(f"The file holds no {noun} of numbers. {advice}")
    if key is None and "H" in arrays and arrays.keys() <= _SAVED_BY_ESTIMATE:
        key = "H"
    if key in arrays:
        return arrays[key].read_values()

    if key is None:
        best_rank = min(array.rank for array in arrays.values())
        wanted_names = [name for name, array in arrays.items() if array.rank == best_rank]
        if len(wanted_names) == 1:
            return arrays[wanted_names[0]].read_values()
    else:
        wanted_names = key.split("+")
    if len(wanted_names) == 2 and arrays.keys() >= set(wanted_names):
        # A user who asks for a pair is told why it is none.
        pairs = _pairs_or_none(wanted_names) if key is None else find_pairs(wanted_names)
        if pairs:
            return join_stored([arrays[name].read_values() for name in wanted_names], pairs)[0]

    names = _names_to_list(arrays)
    choices = ", ".join(f"{name} ({shape_text(arrays[name].shape)})" for name in names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        choices += f" and {len(names) - _MOST_LISTED} more"
    if key is None:
        message = f"The file holds several {noun}s: {choices}. "
        message += "Name one, as FILE:KEY on the command line or 'key' in a config."
        for pair in combinations(names[:_MOST_LISTED], 2):
            if _pairs_or_none(pair):
                raise InputError(f"{message} The key {'+'.join(pair)} joins two parts.")
        raise InputError(message)
    if key in contents:
        raise InputError(f"This entry is empty or not an array of numbers. {advice} Or choose from {choices}.")
    nearest = suggest(key, arrays)
    ending = f"; {nearest}" if nearest.endswith("?") else "."
    raise InputError(f"There is no such {noun}. The file holds {choices}{ending}")


def _names_to_list(arrays: Mapping[str, StoredArray]) -> list[str]:
    """The likeliest names first. Where a cell is listed as one stack, its items would only crowd the list."""
    names = sorted(arrays, key=lambda name: arrays[name].rank)
    return [name for name in names if name.rpartition("{")[0] not in arrays]


def _pairs_or_none(names: Sequence[str]) -> Pairs | None:
    try:
        return find_pairs(names)
    except InputError:
        return None
