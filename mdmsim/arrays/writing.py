"""Writing files so that a failure leaves the old one whole."""

import io
import os
import re
import secrets
import shutil
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mdmsim.errors import InputError, ModelWarning, RunError

WRITABLE_SUFFIXES = (".npy", ".npz", ".mat", ".csv")
# These are Windows' codes for "access is denied" and "sharing violation".
_HELD_OPEN = (5, 32)
# A virus scanner or an indexer lets go within these seconds; Excel does not.
_PAUSES = (0.05, 0.15, 0.4)


def write_atomically(path: Path, data: bytes) -> Path:
    """Write `data` to `path`, which afterwards holds either all of it or what it held before.

    Returns the path written: another one, with a warning, if a program on Windows holds `path` open.
    """
    path = Path(path)
    # The path is resolved, so that a link is written through and not replaced.
    target = Path(os.path.realpath(path))
    # `tempfile` would make a file that only its owner may read.
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # There may be no old file, and some drives keep no permissions.
            shutil.copymode(target, temporary)
        if _replace(temporary, target):
            return path
        beside = _free_name_beside(target)
        os.replace(temporary, beside)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder, its free space and its rights."
        ) from error
    finally:
        with suppress(OSError):  # The temporary file is already gone if it has replaced the target.
            temporary.unlink()
    message = (
        f"{path} is open in another program, such as Excel, or read-only, and keeps its old contents. "
        f"The new ones are in {beside.name} beside it."
    )
    warnings.warn(message, ModelWarning, stacklevel=2)
    return beside


def _free_name_beside(target: Path) -> Path:
    """The first of NAME.new.SUFFIX, NAME.new2.SUFFIX and so on that does not exist."""
    candidate = target.with_name(f"{target.stem}.new{target.suffix}")
    number = 1
    while os.path.lexists(candidate):
        number += 1
        candidate = target.with_name(f"{target.stem}.new{number}{target.suffix}")
    return candidate


def _replace(temporary: Path, target: Path) -> bool:
    """Put the temporary file in the target's place. Returns False if another program keeps holding that open."""
    for pause in (*_PAUSES, 0):
        try:
            os.replace(temporary, target)
            return True
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(pause)
    return False


def write_array(path: Path, array: ArrayLike, name: str = "H") -> Path:
    """Save `array` in the format of the suffix, at full precision. `name` is its key in .npz and .mat.

    Returns the path written, as `write_atomically` does.
    """
    suffix = Path(path).suffix.lower()
    values = np.asarray(array)
    buffer = io.BytesIO()
    if suffix == ".npy":
        np.save(buffer, values, allow_pickle=False)
    elif suffix == ".npz":
        np.savez(buffer, **{name: values})  # type: ignore[arg-type]
    elif suffix == ".mat":
        from scipy.io import savemat

        if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
            raise InputError(f"{path}: MATLAB allows no variable named '{name}'. Use letters, digits and _.")
        savemat(buffer, {name: values})
    elif suffix == ".csv":
        if values.ndim > 2:
            raise InputError(f"{path}: A table cannot hold {values.ndim} axes. Use .npy, .npz or .mat.")
        for row in np.atleast_2d(values):
            line = ",".join(map(_cell, row))
            buffer.write(f"{line}\n".encode())
    else:
        raise InputError(f"{path}: mdmsim cannot write this format. End the name in {', '.join(WRITABLE_SUFFIXES)}.")
    return write_atomically(path, buffer.getvalue())


def _cell(value: np.generic) -> str:
    """The shortest text that reads back to the same bits, in a form that NumPy and MATLAB share."""
    number = complex(value)
    return f"{number.real!r}{number.imag:+}j" if np.iscomplexobj(value) else repr(number.real)
