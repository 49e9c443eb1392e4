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
    """Return the (rows, columns) array in `text`, without its title, header and index column.

    `source` names the file in warnings. `square` says that the table holds a channel's matrices. A row of separators
    alone is skipped as a spreadsheet's blank row; with `keep_empty_rows` it is a row of NaN, as pandas means it.
    """
    return read_rows(*split_rows(text, square), source, square=square, keep_empty_rows=keep_empty_rows)


def read_rows(
    rows: list[TableRow],
    comments: list[TableRow],
    separator: str,
    decimal: str | None,
    source: str,
    *,
    square: bool,
    keep_empty_rows: bool,
) -> Stored:
    """Do what `read_table` does, for a text or a sheet that is already split into cells."""
    layout = find_data(rows, source)
    header, body = layout.header, layout.body
    decimal = decimal or decimal_mark([row.cells for row in body], separator)
    if separator == " " and all(_has_split_complex_numbers(row.cells) for row in body):
        raise InputError(
            f"The text '{' '.join(body[0].cells[:2])}' may be one complex number or two numbers. "
            "Write it without the space, or separate the columns with commas."
        )
    values = {row.line: _parse_row(row, decimal) for row in body}
    if keep_empty_rows:
        missing: list[complex] = [np.nan] * len(body[0].cells)
        header_line = header.line if header else 0
        values = {row.line: values.get(row.line, missing) for row in rows if row.line > header_line}
    headings = sorted(row for row in rows + comments if row.line < body[0].line and any(row.cells))
    return read_headings(np.array(list(values.values())), headings, layout, source, is_channel=square)


def _has_split_complex_numbers(cells: list[str]) -> bool:
    """Whether a row reads `1 +2i 3 -4i`, as printf's "%g %+gi" writes complex numbers."""
    return len(cells) % 2 == 0 and all(
        real[-1:] not in "ij" and re.fullmatch(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", imaginary, re.I)
        for real, imaginary in zip(cells[::2], cells[1::2], strict=True)
    )


def _parse_row(row: TableRow, decimal: str) -> list[complex]:
    """Return the numbers of a row, or raise an error that names the first cell that is not a number."""
    values = []
    for cell in row.cells:
        value = parse_cell(cell, decimal)
        if value is None:
            subject = f"In line {row.line}, '{cell[:40]}'"
            if is_number(cell):
                raise InputError(f"{subject} lacks the table's decimal mark '{decimal}'. Use one mark throughout.")
            raise InputError(
                f"{subject} is not a number. Write NaN for a missing value, or start the line with # if it is not data."
            )
        values.append(value)
    return values
