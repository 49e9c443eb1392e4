"""`run.sqlite`: the finished blocks of a run, committed as they arrive.

The rollback journal is used rather than a write-ahead log, which does not work on the network disks of
clusters. Every row carries a checksum, since SQLite notices damage to its structure but not to its values.
"""

import json
import platform
import sqlite3
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any
from zlib import crc32

from mdmsim import __version__
from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.errors import InputError, RunError
from mdmsim.store.formats import APPLICATION_ID, FORMAT_VERSION, layout_of, upgrade
from mdmsim.store.layout import Layout
from mdmsim.store.running_total import RunningTotal

FILE_NAME = "run.sqlite"
_PAGE = 2000  # rows in one read, so that a report never keeps a running sweep waiting


def _sealed(*values: Any) -> tuple[Any, ...]:
    """With a checksum, in which bytes stand as their own."""
    return *values, crc32(json.dumps(values, default=crc32).encode())


class Store:
    """Opens the store in `folder`; with `create`, makes it if it is not there. Use it in a `with`."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.path, self._run, self._start = folder / FILE_NAME, 0, perf_counter()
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
            upgrade(self._db, 0)
        if (found := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {found}, newer than this mdmsim's {FORMAT_VERSION}; it was left as it is. "
                "Upgrade mdmsim, or run into another folder with --out"
            )
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise self._damaged("another program's database")
        if (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        self._format = found

    def _opened(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        if _sealed(*row[:-1]) != row:
            raise self._damaged("a checksum fails")
        return row[:-1]

    def begin(self) -> None:
        """Bring the store to today's format, and note what runs it."""
        packages = {name: version(name) for name in ("numpy", "scipy", "numba", "clarabel")}
        versions = json.dumps({"mdmsim": __version__, "python": platform.python_version(), **packages})
        with self._explained():
            upgrade(self._db, self._format)
        self._format, started = FORMAT_VERSION, datetime.now(UTC).isoformat(timespec="seconds")
        with self._explained(), self._db:
            self._run = (
                self._db.execute("INSERT INTO runs VALUES (NULL, ?, ?, 0, 0)", (started, versions)).lastrowid or 0
            )

    def set_plan(self, config: str, layout: Layout) -> None:
        """Blocks of earlier plans stay."""
        with self._explained(), self._db:
            self._db.execute("REPLACE INTO plan VALUES (1, ?, ?, ?)", _sealed(config, layout.to_json()))

    def plan(self) -> tuple[str, Layout]:
        """The filled-in config and the layout of the last run."""
        with self._explained():
            row = self._db.execute("SELECT config, layout, checksum FROM plan").fetchone()
        if row is None:
            raise InputError(f"{self.path} holds no run yet; run the config first")
        config, layout = self._opened(row)
        return config, layout_of(config, layout)

    def versions(self) -> list[dict[str, str]]:
        """The sets of package versions that have computed something here, oldest first."""
        query = "SELECT versions FROM runs WHERE work_seconds > 0 GROUP BY versions ORDER BY min(id)"
        with self._explained():
            return [json.loads(text) for (text,) in self._db.execute(query)]

    def add(self, blocks: Iterable[tuple[str, int, TrialStatistics]], work_seconds: float) -> None:
        """Commit (key, block number, tally) triples, all or none."""
        sums, details, slots = [], [], []
        for key, index, t in blocks:
            place, numbers = (key, index, t.trials), (t.ber, t.spread, t.worst, t.crosstalk, t.bits, t.errors)
            sums.append(_sealed(*place, *numbers, json.dumps(t.survey)))
            details.append(_sealed(*place, t.iterated, t.iterations, t.unconverged, t.kept))
            if t.lost is not None or t.kept_slots:
                slots.append(_sealed(*place, t.lost, t.kept_slots))
        with self._explained(), self._db:
            self._db.executemany("INSERT OR IGNORE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", sums)
            self._db.executemany("INSERT OR IGNORE INTO details VALUES (?, ?, ?, ?, ?, ?, ?, ?)", details)
            self._db.executemany("INSERT OR IGNORE INTO slots VALUES (?, ?, ?, ?, ?, ?)", slots)
            self._db.execute(
                "UPDATE runs SET wall_seconds = ?, work_seconds = work_seconds + ? WHERE id = ?",
                (perf_counter() - self._start, work_seconds, self._run),
            )

    def accounts(self, layout: Layout, known: Container[str] = ()) -> dict[str, RunningTotal]:
        """The account of each point that is not `known`, with all that is stored for it offered in order."""
        accounts = {key: account for key, account in layout.empty_accounts().items() if key not in known}
        joined = ["details", "slots"][: self._format - 1]
        tables = "blocks" + "".join(f" LEFT JOIN {table} USING (point, block, trials)" for table in joined)
        query = f"SELECT * FROM {tables} WHERE point = ? AND (block, trials) > (?, ?) ORDER BY block, trials LIMIT ?"
        for key, account in accounts.items():
            after = (-1, 0)
            while account.open:
                with self._explained():
                    page = self._db.execute(query, (key, *after, _PAGE)).fetchall()
                for row in page:
                    account.offer(row[1], self._tally(row))
                if len(page) < _PAGE:
                    break
                after = page[-1][1:3]
        return accounts

    def _tally(self, row: tuple[Any, ...]) -> TrialStatistics:
        _, _, *numbers, survey = self._opened(row[:11])
        values = [*numbers, json.loads(survey)]
        for joined in (row[11:16], row[16:]):
            if any(value is not None for value in joined):
                values += self._opened((*row[:3], *joined))[3:]
        return TrialStatistics(*values)

    def keys(self) -> set[str]:
        with self._explained():
            return {key for (key,) in self._db.execute("SELECT DISTINCT point FROM blocks")}
