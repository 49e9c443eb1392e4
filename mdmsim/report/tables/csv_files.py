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

RUN_TABLE = rb"\A[^\n]{0,30}estimator,iterations,compensation,"  # how the table of any run begins


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run text that starts like a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def _write(file: IO[str], records: Iterable[Record]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, record in enumerate(records):
        if not number:
            writer.writerow(record)
        writer.writerow(map(_cell, record.values()))


def csv_bytes(records: list[Record]) -> bytes:
    text = io.StringIO()
    _write(text, records)
    return text.getvalue().encode()


def write_table(path: Path, data: bytes) -> Path:
    """Returns the path written, as `write_output` does. An earlier table is known by its first two columns."""
    start = b",".join(data[:200].partition(b"\n")[0].split(b",")[:2])
    return write_output(path, data, RUN_TABLE if re.match(RUN_TABLE, data) else rb"\A" + re.escape(start))


def write_csv(path: Path, records: list[Record]) -> Path:
    """Returns the path written, as `write_output` does."""
    return write_table(path, csv_bytes(records))


def stream_csv(path: Path, records: Iterable[Record]) -> Path | None:
    """The same for a table too long to hold in memory. With no rows, nothing is written."""
    try:
        with TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as spool:
            _write(spool, records)
            spool.flush()
            if not spool.tell():
                return None
            with mmap(spool.fileno(), 0, access=ACCESS_READ) as data:
                return write_table(path, data)  # type: ignore[arg-type]
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}. Check its folder's free space") from error
