"""What every reader returns, and the choice among a file's named arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdmsim.errors import InputError, suggest

NUMERIC_KINDS = "biufc"


@dataclass(frozen=True)
class Stored:
    """An array in the type that it was saved in, and what its file says about it."""

    values: np.ndarray
    # The first axis counts pages, cells or files, so nobody has to guess.
    stacked: bool = False
    from_matlab: bool = False
    # The text above the numbers of a table; None if the file is no table.
    caption: str | None = None


class Entry(NamedTuple):
    """An array that is not loaded yet. A `minor` one is taken without a key only if there is no other."""

    shape: tuple[int, ...]
    load: Callable[[], Stored]
    minor: bool = False


def shape_text(shape: Sequence[int]) -> str:
    """As in `4 × 6`."""
    return " × ".join(map(str, shape)) or "scalar"


def choose(entries: Mapping[str, Entry | None], key: str | None, mend: str, noun: str = "array") -> Stored:
    """Load the entry that `key` names, or the only one. None stands for an entry that holds no numbers."""
    arrays = {name: entry for name, entry in entries.items() if entry and 0 not in entry.shape}
    if key is None and arrays.keys() == {"H", "background"}:  # as `mdmsim estimate` saves its result
        key = "H"
    if key in arrays:
        return arrays[key].load()
    major = [entry for entry in arrays.values() if not entry.minor] or list(arrays.values())
    if key is None and len(major) == 1:
        return major[0].load()
    listed = [f"{name} ({shape_text(entry.shape)})" for name, entry in arrays.items()]
    choices = ", ".join(listed[:30]) + (f" and {len(listed) - 30} more" if len(listed) > 30 else "")
    if not arrays:
        raise InputError(f"holds no {noun} of numbers. {mend}")
    if key is None:
        raise InputError(
            f"holds several {noun}s: {choices}. Name one, as FILE:KEY on the command line or 'key' in a config"
        )
    if key in entries:
        raise InputError(f"is empty or not an array of numbers. {mend}, or choose from {choices}")
    nearest = suggest(key, arrays)
    raise InputError(f"no such {noun}. The file holds {choices}" + (f"; {nearest}" if "?" in nearest else ""))
