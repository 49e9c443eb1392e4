"""One run at a time in a folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mdmsim.errors import InputError, RunError


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Create `folder` and hold it. SQLite's file lock works on every system, and dies with its process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / ".run.lock", timeout=0)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"--out {folder}: a file is in the way. Name a folder.") from None
    except (OSError, sqlite3.Error) as error:
        raise RunError(f"Nothing can be written in {folder} ({error}). Is the disk full or read-only?") from None
    with closing(connection):
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise RunError(f"{folder} cannot be locked ({error}). Is the disk full or read-only?") from None
            raise InputError(
                f"{folder} is in use by another run. Wait for it, look at it with `mdmsim report {folder}`, "
                "or choose another --out."
            ) from None
        yield
