"""Tables as CSV files."""

import csv
import io
import re
from collections.abc import Iterable
from mmap import ACCESS_READ, mmap
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from mdmsim.errors import RunError
from mdmsim.report.tables.records import Record
from mdmsim.store.outputs import write_output

RUN_TABLE = rb"\A[^\n]{0,30}estimator,iterations,compensation,"  # Every table of a run begins with this pattern.
_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # Without the apostrophe, a spreadsheet would run the text as a formula.
    return value


def _write(file: IO[str], records: Iterable[Record]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, record in enumerate(records):
        if number == 0:
            writer.writerow(record.keys())
        writer.writerow(map(_cell, record.values()))


def csv_bytes(records: list[Record]) -> bytes:
    text = io.StringIO()
    _write(text, records)
    return text.getvalue().encode()


def write_table(path: Path, data: bytes) -> Path:
    """Write a table without replacing a user's own file, and return where it went.

    An earlier table is recognised as a run's table, or else by having the same first two columns.
    """
    if re.match(RUN_TABLE, data):
        return write_output(path, data, RUN_TABLE)
    header, _, _ = data[:200].partition(b"\n")
    first_columns = b",".join(header.split(b",")[:2])
    return write_output(path, data, rb"\A" + re.escape(first_columns))


def write_csv(path: Path, records: list[Record]) -> Path:
    """Write records as `write_table` does, and return where they went."""
    return write_table(path, csv_bytes(records))


def stream_csv(path: Path, records: Iterable[Record]) -> Path | None:
    """Write a table that is too long to hold in memory, and return where it went. With no rows, nothing is written."""
    try:
        with TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as spool:
            _write(spool, records)
            spool.flush()
            if not spool.tell():
                return None
            with mmap(spool.fileno(), 0, access=ACCESS_READ) as data:
                return write_table(path, data)  # type: ignore[arg-type]
    except OSError as error:
        reason = error.strerror or error
        raise RunError(f"{path} cannot be written ({reason}). Check the free space in its folder.") from error
