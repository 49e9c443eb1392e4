"""NumPy's .npy and .npz. Pickled objects are never loaded."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.complex_parts import holds_numbers, join_fields
from mdmsim.arrays.stored import Rank, Stored, StoredArray, choose
from mdmsim.errors import InputError


def _header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of an array, read without its values."""
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def read_npy(path: Path) -> Stored:
    """The array of a .npy file."""
    with path.open("rb") as file:
        _, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("The file holds pickled objects, which are never loaded. Save a plain numeric array.")
    if not holds_numbers(dtype):
        raise InputError(f"The file holds values of the type {dtype}, not numbers. Save a plain numeric array.")
    return Stored(join_fields(np.load(path, allow_pickle=False)))


def read_npz(path: Path, key: str | None) -> Stored:
    """One array of a NumPy archive."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        members = [member for member in archive.zip.namelist() if member.endswith(".npy")]
        if archive.files and not members:
            raise InputError("This is a zip archive with no NumPy array. Unpack it, and name a file or the folder.")

        def read_member(member: str) -> Stored:
            return Stored(join_fields(archive[member]))

        contents: dict[str, StoredArray | None] = {}
        for member in members:
            with archive.zip.open(member) as stream:
                shape, dtype = _header(stream)
            array = StoredArray(shape, partial(read_member, member), Rank.ASIDE if dtype.names else Rank.MAIN)
            contents[member.removesuffix(".npy")] = array if holds_numbers(dtype) else None
        return choose(contents, key, "Pickled objects are never loaded: save a plain numeric array.")
