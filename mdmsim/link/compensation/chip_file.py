"""A chip in a JSON file, which holds plain numbers and so runs no code when it is read."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdmsim.array_types import Real
from mdmsim.errors import InputError
from mdmsim.link.compensation.stack import ChipErrors, no_errors

_FORMAT = "mdmsim chip 1"


class SavedChip(NamedTuple):
    """The fields of a `Chip`, with the keys of its `Mesh` as a mapping."""

    mesh: dict[str, Any]
    modes: int
    errors: ChipErrors
    learnt: bool


def write_chip(file: str | os.PathLike[str], chip: SavedChip) -> None:
    """An earlier file of that name stays whole until the new one is."""
    errors = {name: array.tolist() for name, array in chip.errors._asdict().items()}
    contents = {"format": _FORMAT, "modes": int(chip.modes), "learnt": chip.learnt, "mesh": chip.mesh, "errors": errors}
    unfinished = Path(f"{file}.{os.getpid()}.tmp")
    try:
        unfinished.write_text(json.dumps(contents, indent=1) + "\n", encoding="utf-8")
        unfinished.replace(file)
    except OSError as error:
        if unfinished.exists():
            unfinished.unlink()
        raise InputError(f"{file}: The chip cannot be written to this file: {error.strerror}.") from None


def read_chip(file: str | os.PathLike[str]) -> SavedChip:
    """Read a file that `Chip.save` wrote, and refuse one whose keys or shapes are wrong."""
    try:
        contents = json.loads(Path(file).read_bytes())
    except OSError as error:
        raise InputError(f"{file}: This file cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        contents = None
    if not isinstance(contents, dict) or contents.get("format") != _FORMAT:
        raise InputError(f"{file}: This is not a chip file, or it is damaged. Give one that Chip.save() has written.")

    for key, kind in {"modes": int, "learnt": bool, "mesh": dict, "errors": dict}.items():
        if type(contents.get(key)) is not kind:
            raise _damaged(file, key)
    modes = contents["modes"]
    errors = ChipErrors(*(_numbers(file, contents["errors"], name) for name in ChipErrors._fields))
    if modes < 1 or errors.phases_rad.shape[1:] != (modes**2,):
        raise InputError(f"{file}: modes: The file gives {modes} modes, but its errors are those of another size.")

    # Compiled code checks no bounds, so every array must have its shape.
    flawless = no_errors(len(errors.phases_rad), modes)
    for name, array, expected in zip(ChipErrors._fields, errors, flawless, strict=True):
        if array.shape != expected.shape:
            raise _damaged(file, f"errors.{name}")
    return SavedChip(contents["mesh"], modes, errors, contents["learnt"])


def _numbers(file: str | os.PathLike[str], errors: dict[str, Any], name: str) -> Real:
    try:
        array = np.array(errors[name], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise _damaged(file, f"errors.{name}") from None
    if not np.isfinite(array).all():
        raise _damaged(file, f"errors.{name}")
    return array


def _damaged(file: str | os.PathLike[str], key: str) -> InputError:
    return InputError(f"{file}: {key}: This entry is missing or damaged. Save the chip again.")
