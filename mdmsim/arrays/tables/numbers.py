"""One cell of a text table to one number."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from mdmsim.errors import InputError

_MISSING = {"", "na", "n/a", "<na>", "null", "none", "#n/a", "#nv", "#num!", "#div/0!", "#value!", "#ref!"}
_GROUP_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?") for mark, decimal in (",.", ".,")
}
_SHORT_INTEGER = re.compile(r"[+-]?\d{1,3}")
# A cell that disagrees with so many is reported when it is parsed.
_ENOUGH_VOTES = 1000
# printf's %f writes over 300 digits for the largest float. The patterns are slow on much longer text.
_LONGEST_NUMBER = 700
_OTHER = {".": ",", ",": "."}


class Number(str):
    """A number that a workbook stored as such, so that its decimal mark is in no doubt."""


def parse_cell(cell: str, decimal: str = ".") -> complex | None:
    """The value of `1.5`, `1+2i`, `(1+2j)`, `1 + 2i` and the like; NaN if missing; None if not a number."""
    if type(cell) is Number:
        return float(cell)
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _OTHER[decimal] in cell:
        if not _GROUPED[_OTHER[decimal]].fullmatch(cell):
            return None
        cell = cell.replace(_OTHER[decimal], "")
    # Python reads 1_2 as twelve, and a lone i, j or im, which is a column's name here, as √-1.
    if "_" in cell or cell.lower() in ("i", "j", "im"):
        return None
    cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except ValueError:
        cell = cell.lower()
    if cell in _MISSING:
        return math.nan
    cell = re.sub(r" *([+-]) *", r"\1", _GROUP_GAP.sub("", cell)).replace("+-", "-")
    cell = re.sub(r"(?<=[\d.])d(?=[+-]\d)", "e", cell)  # Fortran's exponent
    cell = re.sub(r" ?\*? ?(im|i|j)(?=\)?$)", "j", cell)
    try:
        value = complex(cell)
    except ValueError:
        return None
    if "j" in cell:
        return value
    return None if "(" in cell else value.real  # to a spreadsheet, (2.5) is negative


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, or marks a missing one, under either decimal mark."""
    return parse_cell(cell, ".") is not None or parse_cell(cell, ",") is not None


def decimal_mark(rows: Sequence[Sequence[str]], separator: str) -> str:
    """Whether the table writes 1.5 or 1,5. Refuses where 1,234 could as well be a thousand and more."""
    votes: Counter[str] = Counter()
    undecided: dict[str, str] = {}
    beside_integers = False
    for column in zip(*rows, strict=True):
        if votes.total() > _ENOUGH_VOTES:
            break
        marked = [cell for cell in column if ("." in cell or "," in cell) and type(cell) is not Number]
        for cell in marked:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if not _GROUPED[mark].fullmatch(cell):
                votes[mark] += 1
            elif cell.count(mark) > 1:
                votes[_OTHER[mark]] += 1
            else:
                undecided.setdefault(mark, cell)
        if marked and not votes:
            # 987 in a column of 1.234 and 12.345 is what grouped camera counts look like.
            beside_integers |= any(_SHORT_INTEGER.fullmatch(cell) for cell in column)
    if votes:
        return votes.most_common(1)[0][0]
    if not undecided:
        return "."
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    usual = "," if separator == ";" else "."
    if set(undecided) == {usual} and (separator == "," or not beside_integers):
        return usual
    mark, cell = next(iter(undecided.items()))
    raise InputError(
        f"'{cell}' may be {cell.replace(mark, '.')} or {cell.replace(mark, '')}. Add a first line "
        f"'decimal={mark}' for the former or 'decimal={_OTHER[mark]}' for the latter"
    )
