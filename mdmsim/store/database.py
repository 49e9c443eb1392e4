"""`run.sqlite`: the finished blocks of a run, committed as they arrive.

The rollback journal is used rather than a write-ahead log, which does not work on the network disks of
clusters. Every row carries a checksum, since SQLite notices damage to its structure but not to its values.
"""

import json
import platform
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any
from zlib import crc32

from mdmsim import __version__
from mdmsim.analysis.statistics import Cost, TrialStatistics
from mdmsim.errors import InputError, RunError
from mdmsim.store.formats import APPLICATION_ID, BLOCK_TABLES, FORMAT_VERSION, BlockTable, layout_of, upgrade
from mdmsim.store.identity import Ingredients
from mdmsim.store.layout import Layout
from mdmsim.store.running_total import RunningTotal

FILE_NAME = "run.sqlite"
_ROWS_PER_READ = 2000  # Short reads keep a report from holding up a running sweep.
_DISK_ERRORS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")


def _with_checksum(*values: Any) -> tuple[Any, ...]:
    """Append the checksum of the values' JSON, in which any bytes are replaced by their own checksum."""
    return *values, crc32(json.dumps(values, default=crc32).encode())


class Store:
    """Opens the store in `folder`. With `create`, it makes the store if there is none. Use it in a `with`."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        """Open the store in `folder` and check it. A missing store is made only if `create` is set."""
        self.path = folder / FILE_NAME
        self._run_id = 0
        self._opened_at = perf_counter()
        if not create and not self.path.is_file():
            raise InputError(f"{folder}: there is no {FILE_NAME} here. Name the folder of a run (its --out).")
        with self._explaining_errors():
            self._database = sqlite3.connect(self.path, timeout=120)
        try:
            with self._explaining_errors():
                self._format = self._checked_format(create)
        except BaseException:
            self._database.close()
            raise

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def _value(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]

    def _damaged(self, symptom: object) -> InputError:
        return InputError(
            f"{self.path} is damaged or not a run's store ({symptom}). It was left as it is. "
            "Restore it from a copy, or run into another folder with --out."
        )

    def _empty(self) -> InputError:
        return InputError(f"{self.path} holds no run yet. Run the config first.")

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turn SQLite's errors inside the `with` block into ones that tell a damaged store from a failing disk."""
        try:
            yield
        except UnicodeDecodeError as error:
            raise self._damaged("unreadable text") from error
        except sqlite3.Error as error:
            if not getattr(error, "sqlite_errorname", "").startswith(_DISK_ERRORS):
                raise self._damaged(error) from None
            raise RunError(
                f"{self.path} cannot be written ({error}). Is the disk full or read-only? "
                "What was finished is kept, so you can mend that and run the same command again."
            ) from None

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explaining_errors(), self._database:
            yield

    def _checked_format(self, create: bool) -> int:
        """Return the store's format, after refusing a file that is too new, damaged or another program's."""
        if not self._value("SELECT count(*) FROM sqlite_master") and not self._value("PRAGMA user_version"):
            if not create:
                raise self._empty()
            upgrade(self._database, 0)
        stored_format: int = self._value("PRAGMA user_version")
        if stored_format > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {stored_format}, newer than this mdmsim's {FORMAT_VERSION}. "
                "It was left as it is. Upgrade mdmsim, or run into another folder with --out."
            )
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise self._damaged("another program's database")
        verdict = self._value("PRAGMA quick_check(1)")
        if verdict != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        return stored_format

    def _verified(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a row without the checksum at its end, which must be right."""
        if _with_checksum(*row[:-1]) != row:
            raise self._damaged("a checksum fails")
        return row[:-1]

    def _insert(self, table: str, *values: Any) -> None:
        row = _with_checksum(*values)
        self._database.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def begin(self) -> None:
        """Bring the store to the current format, and record the versions of the packages that are about to run."""
        packages = {name: version(name) for name in ("numpy", "scipy", "numba", "clarabel")}
        versions = json.dumps({"mdmsim": __version__, "python": platform.python_version(), **packages})
        with self._explaining_errors():
            upgrade(self._database, self._format)
        self._format = FORMAT_VERSION
        started = datetime.now(UTC).isoformat(timespec="seconds")
        with self._transaction():
            cursor = self._database.execute("INSERT INTO runs VALUES (NULL, ?, ?, 0, 0)", (started, versions))
        self._run_id = cursor.lastrowid or 0

    def set_plan(self, config: str, layout: Layout) -> None:
        """Replace the stored config and layout. The blocks of earlier plans stay."""
        with self._transaction():
            self._database.execute("REPLACE INTO plan VALUES (1, ?, ?, ?)", _with_checksum(config, layout.to_json()))

    def plan(self) -> tuple[str, Layout]:
        """Return the filled-in config and the layout of the last run."""
        with self._explaining_errors():
            row = self._database.execute("SELECT config, layout, checksum FROM plan").fetchone()
        if row is None:
            raise self._empty()
        config, layout = self._verified(row)
        return config, layout_of(config, layout, self._format)

    def versions(self) -> list[dict[str, str]]:
        """Return the sets of package versions that have computed trials here, oldest first."""
        query = "SELECT versions FROM runs WHERE work_seconds > 0 GROUP BY versions ORDER BY min(id)"
        with self._explaining_errors():
            return [json.loads(text) for (text,) in self._database.execute(query)]

    def add_blocks(self, blocks: Iterable[tuple[str, int, TrialStatistics]], work_seconds: float) -> None:
        """Commit all of the (key, block number, statistics), or none. What is stored already stays as it is."""
        with self._transaction():
            for key, block, statistics in blocks:
                values_by_field = vars(statistics) | {"survey": json.dumps(statistics.survey)}
                for table in BLOCK_TABLES:
                    values = [values_by_field[field] for field in table.fields]
                    if any(value not in (None, b"") for value in values):
                        self._insert(table.name, key, block, statistics.trials, *values)
            self._database.execute(
                "UPDATE runs SET wall_seconds = ?, work_seconds = work_seconds + ? WHERE id = ?",
                (perf_counter() - self._opened_at, work_seconds, self._run_id),
            )

    def add_downtimes(self, downtimes: Iterable[tuple[str, int, float]]) -> None:
        """Commit each (key, trials in the first block, downtime) of points that were stored without a downtime."""
        with self._transaction():
            for key, trials, downtime in downtimes:
                self._insert("control", key, 0, trials, downtime, None, None)

    def add_costs(self, costs: Iterable[tuple[str, int, Cost]]) -> None:
        """Commit each (key, trials on which the cost was measured, cost)."""
        with self._transaction():
            for key, trials, cost in costs:
                self._insert("costs", key, trials, json.dumps(asdict(cost)))

    def add_ingredients(self, ingredients_by_key: Mapping[str, Ingredients]) -> None:
        with self._transaction():
            for key, ingredients in ingredients_by_key.items():
                self._insert("ingredients", key, json.dumps(vars(ingredients)))

    def ingredients(self, key: str) -> Ingredients | None:
        """Return what a key was made from, or None if a release before format 4 stored the point."""
        if self._format < 4:
            return None
        with self._explaining_errors():
            row = self._database.execute("SELECT * FROM ingredients WHERE point = ?", (key,)).fetchone()
        if row is None:
            return None
        _, text = self._verified(row)
        return Ingredients(**json.loads(text))

    def move_points(self, former_keys: Mapping[str, str]) -> None:
        """Move the blocks under each former key to the key that maps to it."""
        with self._transaction():
            for key, former_key in former_keys.items():
                for table in BLOCK_TABLES:
                    rows = self._database.execute(f"SELECT * FROM {table.name} WHERE point = ?", (former_key,))
                    for row in rows.fetchall():
                        _, *values = self._verified(row)
                        self._insert(table.name, key, *values)
                    self._database.execute(f"DELETE FROM {table.name} WHERE point = ?", (former_key,))

    def running_totals(self, layout: Layout) -> dict[str, RunningTotal]:
        """Return the running total of each point, with all that is stored for it."""
        totals = layout.empty_running_totals()
        for key, total in totals.items():
            self.read_into(total, key)
        return totals

    def read_into(self, total: RunningTotal, key: str) -> None:
        """Give a running total the blocks and the cost that are stored under a key."""
        with self._explaining_errors():
            self._read_blocks(key, total)
            self._read_cost(key, total)

    def _read_blocks(self, key: str, total: RunningTotal) -> None:
        tables = [table for table in BLOCK_TABLES if table.since_format <= self._format]
        joins = "".join(f" LEFT JOIN {table.name} USING (point, block, trials)" for table in tables[1:])
        query = f"SELECT * FROM blocks{joins} WHERE point = ? AND (block, trials) > (?, ?) ORDER BY block, trials"
        block, trials = -1, 0
        while total.open:
            rows = self._database.execute(f"{query} LIMIT {_ROWS_PER_READ}", (key, block, trials)).fetchall()
            for _, block, trials, *cells in rows:
                total.offer(block, self._statistics(key, block, trials, cells, tables))
            if len(rows) < _ROWS_PER_READ:
                return

    def _statistics(
        self, key: str, block: int, trials: int, cells: list[Any], tables: list[BlockTable]
    ) -> TrialStatistics:
        """Read a block from `cells`, which holds each table's fields and checksum in turn."""
        values_by_field: dict[str, Any] = {}
        for table in tables:
            width = len(table.fields) + 1
            table_cells, cells = cells[:width], cells[width:]
            if table.name == "blocks" or any(cell is not None for cell in table_cells):
                _, _, _, *values = self._verified((key, block, trials, *table_cells))
                values_by_field |= zip(table.fields, values, strict=True)
        values_by_field["survey"] = json.loads(values_by_field["survey"])
        return TrialStatistics(trials, **values_by_field)

    def _read_cost(self, key: str, total: RunningTotal) -> None:
        if self._format < 4:
            return
        query = "SELECT * FROM costs WHERE point = ? AND trials = ?"
        row = self._database.execute(query, (key, total.cost_trials)).fetchone()
        if row is not None:
            _, _, text = self._verified(row)
            total.set_cost(Cost(**json.loads(text)))

    def keys(self) -> set[str]:
        """Return the keys of all the points that have blocks here, from any plan."""
        with self._explaining_errors():
            return {key for (key,) in self._database.execute("SELECT DISTINCT point FROM blocks")}
