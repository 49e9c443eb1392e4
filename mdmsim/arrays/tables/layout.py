"""Which rows and columns of a text table are data: not the title, the header, the index or remarks."""

import re
from collections import Counter
from typing import NamedTuple

from mdmsim.arrays.tables.numbers import is_number
from mdmsim.arrays.tables.rows import TableRow
from mdmsim.errors import InputError, warn_about_file

_INDEX_NAME = re.compile(r"|unnamed: 0|index|idx|id|row|no\.?|nr\.?|n|#|measurement|frame|sample|mode", re.I)
_LABEL = re.compile(r"[^\W\d].*|\d+[-/:]\d+[-/:]\d+.*")  # A word, a date or a time of day.
_LETTER = re.compile(r"[^\W\d_]")
# A first column that counts this many rows is an index, even with no header to say so.
SHORTEST_INDEX = 8


class TableLayout(NamedTuple):
    """Where a table's data stand."""

    header: TableRow | None  # The last row of text above the data.
    body: list[TableRow]  # The rows of data, all of one width.
    first_column: int  # The file's column at which the data start.
    labels: list[str]  # One for each row, or none.


def find_data(rows: list[TableRow], source: str) -> TableLayout:
    """Find the data among `rows`. `source` names the file in warnings."""
    copies = [TableRow(row.line, list(row.cells)) for row in rows if any(row.cells)]
    header, body = _split_header(copies, source)
    body = _drop_remarks(header, body, source)
    margin = _make_rectangular(header, body, source)
    if not _has_index(header, body, source):
        return TableLayout(header, body, margin, [])
    labels = [row.cells[0] for row in body]
    body = [TableRow(row.line, row.cells[1:]) for row in body]
    return TableLayout(header, body, margin + 1, labels)


def _are_counting(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2, … or 1, 2, 3, …"""
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def _used_width(row: TableRow) -> int:
    """Return the number of cells up to the last one that is not empty."""
    width = len(row.cells)
    while width and not row.cells[width - 1]:
        width -= 1
    return width


def _count_numbers(row: TableRow) -> int:
    return sum(is_number(cell) for cell in row.cells if cell)


def _is_heading(row: TableRow, typical: TableRow) -> bool:
    """Whether a leading row is a title or a header. A row of data with a typing error must not pass for one.

    `typical` is a row that surely holds data.
    """
    filled = [cell for cell in row.cells if cell]
    words = [cell for cell in filled if not is_number(cell)]
    if not any(_LETTER.search(word) for word in words):
        # Without letters, only a ruled line such as ----- is a heading.
        return len(words) == len(filled) and not re.search(r"\d", "".join(words))
    if 2 * len(words) > len(filled):
        return True
    data_have_labels = not is_number(typical.cells[0])
    if _used_width(row) != _used_width(typical) and filled[0] in words:
        # This is a setting, such as "exposure, 20", unless it is a labelled row of data that ends in empty cells.
        may_be_data = data_have_labels and len(row.cells) == len(typical.cells) and len(filled) != 2
        return not may_be_data
    # What is left is a header such as "time, 1, 2, 3".
    return not data_have_labels and len(filled) > 2 and _are_counting(row.cells[1 : _used_width(row)])


def _first_row_of_numbers(rows: list[TableRow]) -> int:
    if rows:
        typical = max(reversed(rows[-3:]), key=_count_numbers)
        for index, row in enumerate(rows):
            if not _is_heading(row, typical):
                return index
    last_line = f", and line {rows[-1].line} starts '{rows[-1].cells[0][:30]}'" if rows else ""
    raise InputError(f"There is no table of numbers{last_line}. Save plain numbers, with no units in the cells.")


def _split_header(rows: list[TableRow], source: str) -> tuple[TableRow | None, list[TableRow]]:
    """Return the header and the rows below it. A header may consist of the columns' numbers, as pandas writes it."""
    start = _first_row_of_numbers(rows)
    header = rows[start - 1] if start else None
    first, *later_rows = rows[start:]
    names = first.cells[: _used_width(first)]
    has_full_header = header is not None and _used_width(header) == len(names)
    if has_full_header or not later_rows:
        return header, rows[start:]

    stands_above_an_index = not names[0] and all(row.cells[0] for row in later_rows)
    if stands_above_an_index and _are_counting(names[1:]):
        return first, later_rows
    # Numbers that count are a header only if the data below look different.
    below = [cell for row in later_rows[:50] for cell in row.cells if cell]
    are_fractions = not any(re.fullmatch(r"[+-]?\d+", cell) for cell in below)
    large = [cell for cell in below if cell.isdigit() and len(cell) > 2]
    are_large = len(names) > 2 and len(large) > len(below) / 2
    if _are_counting(names) and (are_fractions or are_large):
        _warn_of_counting(f"{source}: Line {first.line} counts the columns, and is taken as a header.", names[0])
        return first, later_rows
    return header, rows[start:]


def _drop_remarks(header: TableRow | None, body: list[TableRow], source: str) -> list[TableRow]:
    """Cut off the last column if it holds only text."""
    last = max(map(_used_width, body)) - 1
    cells = [row.cells[last] for row in body if _used_width(row) > last]
    only_text = all(_LETTER.match(cell) and not is_number(cell) for cell in cells)
    if last == 0 or len(body) == 1 or not only_text:
        return body
    warn_about_file(f"{source}: Column {last + 1} holds only text, and is skipped.")
    if header:
        del header.cells[last:]
    return [TableRow(row.line, row.cells[:last]) for row in body if any(row.cells[:last])]


def _make_rectangular(header: TableRow | None, body: list[TableRow], source: str) -> int:
    """Cut off the empty columns on both sides, and return how many there were on the left."""
    # A column with a name but no values is a dead detector, and stays.
    rows = list(body)
    has_names = False
    if header and len(header.cells) == len(body[0].cells):
        rows.append(header)
        has_names = True
    width = max(map(_used_width, rows))
    if any(len(row.cells) < width for row in body):
        raise _uneven_rows(body, width)
    margin = next(column for column in range(width) if any(row.cells[column] for row in rows))
    if margin and not has_names:
        warn_about_file(
            f"{source}: The empty cells on the left of column {margin + 1} are skipped. If they are data, write NaN."
        )
    for row in rows:
        row.cells[:] = row.cells[margin:width]
    return margin


def _uneven_rows(body: list[TableRow], width: int) -> InputError:
    """Return the error that names the first row of an unusual width."""
    ((usual, _),) = Counter(map(_used_width, body)).most_common(1)
    odd = next((row for row in body if _used_width(row) > usual or len(row.cells) < usual), None)
    if odd is None:  # The rows agree with each other, but not with the header.
        odd = next(row for row in body if len(row.cells) < width)
        usual = width
    cells = "1 cell" if _used_width(odd) == 1 else f"{_used_width(odd)} cells"
    return InputError(
        f"Line {odd.line} has {cells} where others have {usual}. Correct it, or start it with # if it is not data."
    )


def _has_index(header: TableRow | None, body: list[TableRow], source: str) -> bool:
    """Whether the first column holds the rows' labels or numbers."""
    if len(body[0].cells) < 2:
        return False
    column = [row.cells[0] for row in body]
    if len(body) > 1 and all(_LABEL.fullmatch(cell) and not is_number(cell) for cell in column):
        return True
    if header and len(header.cells) == len(body[0].cells) and _INDEX_NAME.fullmatch(header.cells[0]):
        # pandas leaves its index unnamed, and that may skip numbers.
        is_pandas_index = header.cells[0] == "" and all(cell.isdigit() for cell in column)
        if is_pandas_index or _are_counting(column):
            return True
    if len(body) >= SHORTEST_INDEX and _are_counting(column):
        _warn_of_counting(f"{source}: The first column counts the rows, and is taken as an index.", column[0])
        return True
    return False


def _warn_of_counting(message: str, first_cell: str) -> None:
    warn_about_file(f"{message} If it is data, write its {first_cell} as {first_cell}e0.")
