"""Writing into a folder that may hold the user's own files, none of which is ever replaced."""

import os
import re
import warnings
from collections.abc import Iterator
from itertools import count
from mmap import ACCESS_READ, mmap
from pathlib import Path

from mdmsim.arrays import write_atomically
from mdmsim.errors import ModelWarning


def bears(path: Path, mark: bytes) -> bool:
    """Return whether there is a file in which the pattern `mark` is found."""
    try:
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
            return bool(re.search(mark, data))
    except ValueError:  # The file is empty.
        return False
    except OSError:  # The file is missing or unreadable, or its disk cannot map files.
        return path.is_file() and os.access(path, os.R_OK) and bool(re.search(mark, path.read_bytes()))


def write_output(path: Path, data: bytes, mark: bytes) -> Path:
    """Write `data` and return where. A file without the pattern `mark` is the user's, so the data go beside it."""
    target = next(candidate for candidate in _names_for(path) if _may_replace(candidate, mark))
    if target != path:
        message = f"{path} was not written by mdmsim, so it is kept. The new one is {target.name} beside it."
        warnings.warn(message, ModelWarning, 2)
    return write_atomically(target, data)


def _names_for(path: Path) -> Iterator[Path]:
    """Yield ber.csv, ber.new.csv, ber.new2.csv and so on."""
    yield path
    yield path.with_name(f"{path.stem}.new{path.suffix}")
    for number in count(2):
        yield path.with_name(f"{path.stem}.new{number}{path.suffix}")


def _may_replace(path: Path, mark: bytes) -> bool:
    return not path.is_file() or not path.stat().st_size or bears(path, mark)
