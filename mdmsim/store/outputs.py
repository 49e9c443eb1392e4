"""Writing into a folder that may hold the user's own files, none of which is ever replaced."""

import os
import re
import warnings
from itertools import count
from mmap import ACCESS_READ, mmap
from pathlib import Path

from mdmsim.arrays import write_atomically
from mdmsim.errors import ModelWarning


def bears(path: Path, mark: bytes) -> bool:
    """Whether there is a file in which the pattern `mark` is found."""
    try:
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
            return bool(re.search(mark, data))
    except ValueError:  # it is empty
        return False
    except OSError:  # or its disk cannot map files
        return path.is_file() and os.access(path, os.R_OK) and bool(re.search(mark, path.read_bytes()))


def write_output(path: Path, data: bytes, mark: bytes) -> Path:
    """Write `data` and return where. A file without the pattern `mark` is the user's, so the data go beside it."""
    names = (path.with_name(f"{path.stem}.new{n if n > 1 else ''}{path.suffix}") if n else path for n in count())
    target = next(name for name in names if not name.is_file() or not name.stat().st_size or bears(name, mark))
    if target != path:
        message = f"{path} is not a file of mdmsim's, so it is kept; the new one is {target.name} beside it"
        warnings.warn(message, ModelWarning, 2)
    return write_atomically(target, data)
