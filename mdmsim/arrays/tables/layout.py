"""Which rows and columns of a text table are data: not the title, the header, the index or remarks."""

import re
import warnings
from collections import Counter
from typing import NamedTuple

from mdmsim.arrays.tables.numbers import is_number
from mdmsim.arrays.tables.rows import TableRow
from mdmsim.errors import InputError, ModelWarning

_INDEX_NAME = re.compile(r"|unnamed: 0|index|idx|id|row|no\.?|nr\.?|n|#|measurement|frame|sample|mode", re.I)
_LABEL = re.compile(r"[^\W\d].*|\d+[-/:]\d+[-/:]\d+.*")
_LETTER = re.compile(r"[^\W\d_]")
# A first column that counts this far is no measurement, even with no header to say so.
LONG_COUNT = 8


class TableLayout(NamedTuple):
    """The rows of data, all of one width; the column at which they start; and their labels, if any."""

    header: TableRow | None
    body: list[TableRow]
    first_column: int
    labels: list[str]


def find_data(rows: list[TableRow], source: str) -> TableLayout:
    """Where the data stand among `rows`. `source` names the file in warnings."""
    header, body = _split_header([TableRow(row.line, list(row.cells)) for row in rows if any(row.cells)], source)
    body = _drop_remarks(header, body, source)
    margin = _make_rectangular(header, body, source)
    if not _has_index(header, body, source):
        return TableLayout(header, body, margin, [])
    return TableLayout(
        header, [TableRow(row.line, row.cells[1:]) for row in body], margin + 1, [row.cells[0] for row in body]
    )


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(start + step) for step, cell in enumerate(cells)) for start in starts)


def _used_width(row: TableRow) -> int:
    return next((end for end in range(len(row.cells), 0, -1) if row.cells[end - 1]), 0)


def _is_text(row: TableRow, typical: TableRow) -> bool:
    """Whether a leading row is a title or header. A row of data with a slip in it must not pass for one."""
    filled = [cell for cell in row.cells if cell]
    words = [cell for cell in filled if not is_number(cell)]
    if not any(_LETTER.search(word) for word in words):
        return len(words) == len(filled) and not re.search(r"\d", "".join(words))
    if 2 * len(words) > len(filled):
        return True
    if _used_width(row) != _used_width(typical) and filled[0] in words:
        # A setting, such as "exposure, 20", unless the rows have labels and some end in empty cells.
        return is_number(typical.cells[0]) or len(row.cells) != len(typical.cells) or len(filled) == 2
    return is_number(typical.cells[0]) and len(filled) > 2 and _counts(row.cells[1 : _used_width(row)])


def _split_header(rows: list[TableRow], source: str) -> tuple[TableRow | None, list[TableRow]]:
    typical = max(reversed(rows[-3:]), key=lambda row: sum(map(is_number, filter(None, row.cells))), default=None)
    start = next((place for place, row in enumerate(rows) if typical and not _is_text(row, typical)), None)
    if start is None:
        hint = f" (line {rows[-1].line} starts '{rows[-1].cells[0][:30]}')" if rows else ""
        raise InputError(f"holds no table of numbers{hint}. Save plain numbers, with no units in the cells")
    header, (first, *rest) = rows[start - 1] if start else None, rows[start:]
    names = first.cells[: _used_width(first)]
    if rest and not (header and _used_width(header) == len(names)):
        below = [cell for row in rest[:50] for cell in row.cells if cell]
        if not names[0] and _counts(names[1:]) and all(row.cells[0] for row in rest):
            return first, rest
        fractional = not any(re.fullmatch(r"[+-]?\d+", cell) for cell in below)
        large = len(names) > 2 and sum(cell.isdigit() and len(cell) > 2 for cell in below) > len(below) / 2
        if _counts(names) and (fractional or large):
            _tell(f"{source}: line {first.line} counts the columns and is taken as a header", names[0])
            return first, rest
    return header, [first, *rest]


def _drop_remarks(header: TableRow | None, body: list[TableRow], source: str) -> list[TableRow]:
    last = max(map(_used_width, body)) - 1
    cells = [cell for row in body for cell in row.cells[last : last + 1] if cell]
    if last == 0 or len(body) == 1 or not all(_LETTER.match(cell) and not is_number(cell) for cell in cells):
        return body
    warnings.warn(f"{source}: column {last + 1} holds only text and is skipped", ModelWarning, stacklevel=2)
    if header:
        del header.cells[last:]
    return [TableRow(row.line, row.cells[:last]) for row in body if any(row.cells[:last])]


def _make_rectangular(header: TableRow | None, body: list[TableRow], source: str) -> int:
    """Cut off the empty columns that trailing separators and a margin leave. Returns the margin's width."""
    # A column with a name but no values is a dead detector, and stays.
    named = [header] if header and len(header.cells) == len(body[0].cells) else []
    width = max(map(_used_width, body + named))
    if any(len(row.cells) < width for row in body):
        usual = Counter(map(_used_width, body)).most_common(1)[0][0]
        odd = next((row for row in body if _used_width(row) > usual or len(row.cells) < usual), None)
        if odd is None:  # the rows agree with each other, but not with the header
            odd, usual = next(row for row in body if len(row.cells) < width), width
        raise InputError(
            f"line {odd.line} has {_used_width(odd)} cells where others have {usual}. "
            "Mend the line, or start it with # if it is not data"
        )
    margin = next(column for column in range(width) if any(row.cells[column] for row in body + named))
    if margin and not named:
        message = f"{source}: {margin} empty column(s) on the left are skipped. If they are data, write NaN in them"
        warnings.warn(message, ModelWarning, stacklevel=2)
    for row in body + named:
        row.cells[:] = row.cells[margin:width]
    return margin


def _has_index(header: TableRow | None, body: list[TableRow], source: str) -> bool:
    column = [row.cells[0] for row in body]
    if len(body[0].cells) < 2:
        return False
    name = header.cells[0] if header and len(header.cells) == len(body[0].cells) else None
    labels = len(body) > 1 and all(_LABEL.fullmatch(cell) and not is_number(cell) for cell in column)
    numbered = name is not None and _INDEX_NAME.fullmatch(name) and all(cell.isdigit() for cell in column)
    if not (labels or (numbered and (name == "" or _counts(column)))):
        if len(body) < LONG_COUNT or not _counts(column):
            return False
        _tell(f"{source}: the first column counts the rows and is taken as an index", column[0])
    return True


def _tell(message: str, first: str) -> None:
    warnings.warn(f"{message}. If it is data, write its {first} as {first}e0", ModelWarning, stacklevel=2)
