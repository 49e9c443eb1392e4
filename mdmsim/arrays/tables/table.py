"""Text tables as MATLAB, NumPy, pandas and spreadsheets save them."""

import re

import numpy as np

from mdmsim.arrays.stored import Stored
from mdmsim.arrays.tables.headings import read_headings
from mdmsim.arrays.tables.layout import find_data
from mdmsim.arrays.tables.numbers import decimal_mark, is_number, parse_cell
from mdmsim.arrays.tables.rows import TableRow, split_rows
from mdmsim.errors import InputError


def read_table(text: str, source: str, *, square: bool = False, keep_empty_rows: bool = False) -> Stored:
    """The (rows, columns) array in `text`, without its title, header and index column.

    `source` names the file in warnings. A row of separators alone is skipped as a spreadsheet's blank row;
    with `keep_empty_rows` it is a row of NaN, which is what pandas means by it.
    """
    return read_rows(*split_rows(text, square), source, keep_empty_rows=keep_empty_rows)


def read_rows(
    rows: list[TableRow],
    comments: list[TableRow],
    separator: str,
    decimal: str | None,
    source: str,
    *,
    keep_empty_rows: bool,
) -> Stored:
    """Like `read_table`, for a text or a sheet that is split into cells."""
    layout = find_data(rows, source)
    header, body = layout.header, layout.body
    decimal = decimal or decimal_mark([row.cells for row in body], separator)
    if separator == " " and all(_is_torn_complex(row.cells) for row in body):
        raise InputError(
            f"'{' '.join(body[0].cells[:2])}' may be one complex number or two numbers. "
            "Write it without the space, or separate the columns with commas"
        )
    values = {row.line: _parse_row(row, decimal) for row in body}
    if keep_empty_rows:
        missing: list[complex] = [np.nan] * len(body[0].cells)
        first = min((row.line for row in rows if header and row.line > header.line), default=rows[0].line)
        values = {row.line: values.get(row.line, missing) for row in rows if row.line >= first}
    headings = sorted(row for row in rows + comments if row.line < body[0].line and any(row.cells))
    return read_headings(np.array(list(values.values())), headings, layout, source)


def _is_torn_complex(cells: list[str]) -> bool:
    """Whether a row reads `1 +2i 3 -4i`, as printf's "%g %+gi" writes complex numbers."""
    return len(cells) % 2 == 0 and all(
        real[-1:] not in "ij" and re.fullmatch(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", imaginary, re.I)
        for real, imaginary in zip(cells[::2], cells[1::2], strict=True)
    )


def _parse_row(row: TableRow, decimal: str) -> list[complex]:
    values = []
    for cell in row.cells:
        value = parse_cell(cell, decimal)
        if value is None:
            mend = "Write NaN for a missing value, or start the line with # if it is not data"
            if is_number(cell):
                raise InputError(f"line {row.line}: '{cell[:40]}' lacks the table's decimal mark '{decimal}'; use one")
            raise InputError(f"line {row.line}: '{cell[:40]}' is not a number. {mend}")
        values.append(value)
    return values
