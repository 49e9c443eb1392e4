"""Opening an HDF5 file, and following its links."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mdmsim.errors import InputError


def open_hdf5(path: Path) -> Any:
    """The file as an `h5py.File`, open for reading."""
    import h5py

    # Locking fails on many network drives, and reading needs none. But a file that this process
    # holds open already can be opened again only with the same setting.
    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "already open" in str(error):
            message = "The file is open for writing in another program, or was never closed. Close it there."
            raise InputError(message) from None
        raise


def child(group: Any, name: str) -> Any:
    """The object under a `name`; None if there is none, or if its link leads nowhere or in a circle."""
    try:
        return group[name]
    except (KeyError, RuntimeError):
        return None
