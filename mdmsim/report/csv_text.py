"""Tables as CSV files."""

import csv
import io
from pathlib import Path
from typing import Any

from mdmsim.arrays import write_atomically
from mdmsim.report.curves import Record


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run text that starts like a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def write_csv(path: Path, records: list[Record]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows(map(_cell, record.values()) for record in records)
    write_atomically(path, text.getvalue().encode())
