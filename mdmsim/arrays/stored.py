"""What every reader returns, and the choice among a file's named arrays."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mdmsim.arrays.complex_parts import Pairs, find_pairs
from mdmsim.errors import InputError, suggest

_SAVED_BY_ESTIMATE = {"H", "background", "reference", "row_error", "doubtful"}


@dataclass(frozen=True)
class Stored:
    """An array in the type that it was saved in, and what its file says about it."""

    values: np.ndarray
    # The first axis counts pages, cells or files, so nobody has to guess.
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
    ASIDE = 1  # as likely to hold settings: a cell, a record, a hidden sheet
    INNER = 2  # an item of a cell or of a struct array


class StoredArray(NamedTuple):
    """An array that is not loaded yet."""

    shape: tuple[int, ...]
    load: Callable[[], Stored]
    rank: Rank = Rank.MAIN


def shape_text(shape: Sequence[int]) -> str:
    """As in `4 × 6`."""
    return " × ".join(map(str, shape)) or "scalar"


def join_stored(parts: Sequence[Stored], pairs: Pairs) -> list[Stored]:
    """Arrays that were saved apart as the two parts of complex ones, joined."""
    joined = []
    for k, places in enumerate(zip(pairs.first, pairs.second, strict=True)):
        first, second = (parts[place].values for place in places)
        if first.shape != second.shape or np.iscomplexobj(first) or np.iscomplexobj(second):
            names = " and ".join(f"'{pairs.names[place]}'" for place in places)
            raise InputError(f"{names} name the parts of a complex array, but are not real and of one size. Name one")
        one = pairs._replace(first=pairs.first[k : k + 1], second=pairs.second[k : k + 1])
        joined.append(replace(parts[places[0]], values=one.join(first[..., None], second[..., None])[..., 0]))
    return joined


def choose(entries: Mapping[str, StoredArray | None], key: str | None, mend: str, noun: str = "array") -> Stored:
    """Load the entry that `key` names, or the only one. None stands for an entry that holds no numbers.

    Two entries that are named as the parts of one complex array count as one, whose key is both, as `T_re+T_im`.
    """
    arrays = {name: entry for name, entry in entries.items() if entry and 0 not in entry.shape}
    if key is None and "H" in arrays and arrays.keys() <= _SAVED_BY_ESTIMATE:
        key = "H"
    if key in arrays:
        return arrays[key].load()
    if not arrays:
        raise InputError(f"holds no {noun} of numbers. {mend}")
    best = min(entry.rank for entry in arrays.values())
    wanted = key.split("+") if key else [name for name, entry in arrays.items() if entry.rank == best]
    if key is None and len(wanted) == 1:
        return arrays[wanted[0]].load()
    if len(wanted) == 2 and arrays.keys() >= set(wanted) and (pairs := _as_pair(wanted, asked=bool(key))):
        return join_stored([arrays[name].load() for name in wanted], pairs)[0]
    names = sorted(arrays, key=lambda name: arrays[name].rank)
    # Where a cell is listed as one stack, its items would only crowd the list.
    names = [name for name in names if name.rpartition("{")[0] not in arrays]
    listed = [f"{name} ({shape_text(arrays[name].shape)})" for name in names[:30]]
    choices = ", ".join(listed) + (f" and {len(names) - 30} more" if names[30:] else "")
    if key is None:
        both = next(("+".join(two) for two in combinations(names[:30], 2) if _as_pair(two)), None)
        raise InputError(
            f"holds several {noun}s: {choices}. Name one, as FILE:KEY on the command line or 'key' in a config"
            + (f"; the key {both} joins two parts" if both else "")
        )
    if key in entries:
        raise InputError(f"is empty or not an array of numbers. {mend}, or choose from {choices}")
    nearest = suggest(key, arrays)
    raise InputError(f"no such {noun}. The file holds {choices}" + (f"; {nearest}" if "?" in nearest else ""))


def _as_pair(names: Sequence[str], asked: bool = False) -> Pairs | None:
    with suppress(*(() if asked else (InputError,))):
        return find_pairs(names)
    return None
