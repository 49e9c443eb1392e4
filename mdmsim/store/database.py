"""`run.sqlite`: the finished blocks of a run, committed as they arrive.

The rollback journal is used rather than a write-ahead log, which does not work on the network disks of
clusters. Every row carries a checksum, since SQLite notices damage to its structure but not to its values.
"""

import json
import platform
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zlib import crc32

from mdmsim import __version__
from mdmsim.errors import InputError, RunError
from mdmsim.link.tally import Tally
from mdmsim.store.account import Account
from mdmsim.store.layout import Layout

FILE_NAME = "run.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = 0x4D444D53  # "MDMS"
_PAGE = 2000  # rows in one read, so that a report never keeps a running sweep waiting

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE plan (id INTEGER PRIMARY KEY CHECK (id = 1), config TEXT, layout TEXT, checksum INTEGER);
CREATE TABLE runs (id INTEGER PRIMARY KEY, started TEXT, versions TEXT, wall_seconds REAL, work_seconds REAL);
CREATE TABLE blocks (
    point TEXT, block INTEGER, trials INTEGER, ber REAL, spread REAL, worst REAL, crosstalk REAL,
    bits INTEGER, errors INTEGER, survey TEXT, checksum INTEGER, PRIMARY KEY (point, block, trials)
) WITHOUT ROWID;
COMMIT;
"""


def _sealed(*values: Any) -> tuple[Any, ...]:
    return *values, crc32(json.dumps(values).encode())


class Store:
    """Opens the store in `folder`; with `create`, makes it if it is not there. Use it in a `with`."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.path, self._run = folder / FILE_NAME, 0
        if not create and not self.path.is_file():
            raise InputError(f"{folder}: there is no {FILE_NAME} here; name the folder of a run (its --out)")
        with self._explained():
            self._db = sqlite3.connect(self.path, timeout=120)
        try:
            with self._explained():
                self._check(create)
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def _value(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    def _damaged(self, how: object) -> InputError:
        return InputError(
            f"{self.path} is damaged or not a run's store ({how}); it was left as it is. "
            "Restore it from a copy, or run into another folder with --out"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError as error:
            raise self._damaged("unreadable text") from error
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if not name.startswith(tuple(f"SQLITE_{x}" for x in ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY"))):
                raise self._damaged(error) from None
            raise RunError(
                f"{self.path} cannot be written ({error}). Is the disk full or read-only? "
                "What was finished is kept: mend that, and run the same command again"
            ) from None

    def _check(self, create: bool) -> None:
        if not self._value("SELECT count(*) FROM sqlite_master") and not self._value("PRAGMA user_version"):
            if not create:
                raise InputError(f"{self.path} holds no run yet; run the config first")
            self._db.executescript(_SCHEMA)
        if (found := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {found}, newer than this mdmsim's {FORMAT_VERSION}; it was left as it is. "
                "Upgrade mdmsim, or run into another folder with --out"
            )
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise self._damaged("another program's database")
        if (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])

    def _opened(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        if any(isinstance(value, bytes) for value in row) or _sealed(*row[:-1]) != row:
            raise self._damaged("a checksum fails")
        return row[:-1]

    def begin(self, config: str, layout: Layout) -> None:
        """Make this the run's plan, and note what runs it. Blocks of earlier plans stay."""
        packages = {name: version(name) for name in ("numpy", "scipy", "numba", "clarabel")}
        versions = json.dumps({"mdmsim": __version__, "python": platform.python_version(), **packages})
        with self._explained(), self._db:
            self._db.execute("REPLACE INTO plan VALUES (1, ?, ?, ?)", _sealed(config, layout.to_json()))
            started = datetime.now(UTC).isoformat(timespec="seconds")
            self._run = (
                self._db.execute("INSERT INTO runs VALUES (NULL, ?, ?, 0, 0)", (started, versions)).lastrowid or 0
            )

    def layout(self) -> Layout:
        with self._explained():
            row = self._db.execute("SELECT config, layout, checksum FROM plan").fetchone()
        if row is None:
            raise InputError(f"{self.path} holds no run yet; run the config first")
        return Layout.from_json(self._opened(row)[1])

    def add(self, blocks: Iterable[tuple[str, int, Tally]], wall_seconds: float, work_seconds: float) -> None:
        """Commit (key, block number, tally) triples, all or none."""
        rows = [
            _sealed(
                key,
                index,
                t.trials,
                t.ber,
                t.spread,
                t.worst,
                t.crosstalk,
                t.bits,
                t.errors,
                json.dumps(t.survey),
            )
            for key, index, t in blocks
        ]
        with self._explained(), self._db:
            self._db.executemany("INSERT OR IGNORE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
            self._db.execute(
                "UPDATE runs SET wall_seconds = ?, work_seconds = work_seconds + ? WHERE id = ?",
                (wall_seconds, work_seconds, self._run),
            )

    def accounts(self, layout: Layout) -> dict[str, Account]:
        """Each point's account, with all that is stored for it offered in order."""
        accounts = layout.empty_accounts()
        query = "SELECT * FROM blocks WHERE point = ? AND (block, trials) > (?, ?) ORDER BY block, trials LIMIT ?"
        for key, account in accounts.items():
            after = (-1, 0)
            while account.open:
                with self._explained():
                    page = self._db.execute(query, (key, *after, _PAGE)).fetchall()
                for _, index, *numbers, survey in map(self._opened, page):
                    account.offer(index, Tally(*[*numbers, json.loads(survey)]))
                if len(page) < _PAGE:
                    break
                after = page[-1][1:3]
        return accounts

    def keys(self) -> set[str]:
        with self._explained():
            return {key for (key,) in self._db.execute("SELECT DISTINCT point FROM blocks")}
