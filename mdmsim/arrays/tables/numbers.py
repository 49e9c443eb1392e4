"""One cell of a text table to one number."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from mdmsim.errors import InputError

_MISSING = {"", "na", "n/a", "<na>", "null", "none", "#n/a", "#nv", "#num!", "#div/0!", "#value!", "#ref!"}
_OTHER_MARK = {".": ",", ",": "."}
# A space or an apostrophe between thousands, as in 12 000.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
# Numbers in which the key's mark separates thousands, as the comma does in 1,234.5.
_WITH_THOUSANDS = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SHORT_INTEGER = re.compile(r"[+-]?\d{1,3}")
# This many cells settle the decimal mark. A later cell that disagrees is reported when it is parsed.
_ENOUGH_VOTES = 1000
# printf's %f writes over 300 digits for the largest float. The patterns are slow on much longer text.
_LONGEST_NUMBER = 700


class Number(str):
    """A number that a workbook stored as such, so that its decimal mark is in no doubt."""


def parse_cell(cell: str, decimal: str = ".") -> complex | None:
    """Return the value of `1.5`, `1+2i`, `(1+2j)` and the like: NaN if it is missing, and None if it is no number."""
    if type(cell) is Number:
        return float(cell)
    if len(cell) > _LONGEST_NUMBER:
        return None
    thousands = _OTHER_MARK[decimal]
    if thousands in cell:
        if not _WITH_THOUSANDS[thousands].fullmatch(cell):
            return None
        cell = cell.replace(thousands, "")
    # Python would read 1_2 as twelve, and a lone i, j or im as √-1. Here those are the names of columns.
    if "_" in cell or cell.lower() in ("i", "j", "im"):
        return None
    cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except ValueError:
        return _parse_unusual(cell.lower())


def _parse_unusual(cell: str) -> complex | None:
    """Parse a cell in lower case that `float` does not take."""
    if cell in _MISSING:
        return math.nan
    cell = _THOUSANDS_GAP.sub("", cell)
    cell = re.sub(r" *([+-]) *", r"\1", cell).replace("+-", "-")  # 1 + -2i
    cell = re.sub(r"(?<=[\d.])d(?=[+-]\d)", "e", cell)  # Fortran's 1.0d-3
    cell = re.sub(r" ?\*? ?(im|i|j)(?=\)?$)", "j", cell)  # 2i, 2*i and Julia's 2im
    try:
        value = complex(cell)
    except ValueError:
        return None
    if "j" in cell:
        return value
    if "(" in cell:
        return None  # To a spreadsheet, (2.5) is negative.
    return value.real


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, or marks a missing one, under either decimal mark."""
    return parse_cell(cell, ".") is not None or parse_cell(cell, ",") is not None


def decimal_mark(rows: Sequence[Sequence[str]], separator: str) -> str:
    """Return "." if the table writes 1.5, or "," if it writes 1,5. Refuse it if 1,234 could as well be 1234."""
    votes: Counter[str] = Counter()
    ambiguous: dict[str, str] = {}  # For each mark, the first cell in which it may or may not separate thousands.
    beside_integers = False
    for column in zip(*rows, strict=True):
        if votes.total() > _ENOUGH_VOTES:
            break
        marked = [cell for cell in column if ("." in cell or "," in cell) and type(cell) is not Number]
        for cell in marked:
            last_mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if not _WITH_THOUSANDS[last_mark].fullmatch(cell):
                votes[last_mark] += 1
            elif cell.count(last_mark) > 1:
                votes[_OTHER_MARK[last_mark]] += 1
            else:
                ambiguous.setdefault(last_mark, cell)
        # Camera counts with separated thousands look like this: 987 in a column of 1.234 and 12.345.
        if marked and not votes and any(_SHORT_INTEGER.fullmatch(cell) for cell in column):
            beside_integers = True
    if votes:
        ((winner, _),) = votes.most_common(1)
        return winner
    if not ambiguous:
        return "."
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    usual = "," if separator == ";" else "."
    if set(ambiguous) == {usual} and (separator == "," or not beside_integers):
        return usual
    mark, cell = next(iter(ambiguous.items()))
    raise InputError(
        f"The cell '{cell}' may be {cell.replace(mark, '.')} or {cell.replace(mark, '')}. Add a first line "
        f"'decimal={mark}' for the former, or 'decimal={_OTHER_MARK[mark]}' for the latter."
    )
