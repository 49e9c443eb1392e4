"""Workbooks (.xlsx, .xlsm, .xlsb, .xls, .ods): a sheet is read like a text table."""

import re
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from mdmsim.arrays.stored import Rank, Stored, StoredArray, choose
from mdmsim.arrays.tables.numbers import Number, is_number
from mdmsim.arrays.tables.rows import sheet_rows
from mdmsim.arrays.tables.table import read_rows, read_table
from mdmsim.errors import InputError, ModelWarning

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# This matches a formula whose value was never computed, as scripts write them.
# The reader, calamine, gives an empty cell for it.
_BARE_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def is_workbook(path: Path, head: bytes) -> bool:
    """Whether the file, which starts with `head`, is a workbook and not just any zip archive."""
    if not head.startswith(b"PK\x03\x04"):
        return head.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/workbook.") or name == "content.xml" for name in archive.namelist())


def read_workbook(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    """The table on the sheet that `key` names, or on the only visible one with numbers."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    contents: dict[str, StoredArray | None] = {}
    try:
        # calamine gets a file object, since it would trust a path's suffix.
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        named = [sheet for sheet in sheets if sheet.name == key]
        for sheet in named or sheets:
            grid = book.get_sheet_by_name(sheet.name)
            rows = grid.to_python(skip_empty_area=False) if grid.height else []
            cells = [[_as_text(cell) for cell in row] for row in rows]
            has_numbers = any(cell and is_number(cell) for row in cells for cell in row)
            rank = Rank.MAIN if has_numbers and sheet.visible == SheetVisibleEnum.Visible else Rank.ASIDE
            read = partial(_read_sheet, path, sheet.name, cells, square, keep_empty_rows)
            contents[sheet.name] = StoredArray((grid.height, grid.width), read, rank)
    except PasswordError:
        raise InputError("The workbook is protected by a password. Save a copy without it.") from None
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if type(error).__name__ == "PanicException":
            raise ValueError(str(error)) from None
        if "Cell limit" in str(error):
            raise InputError("A sheet is too large. Delete stray cells far from its table.") from None
        raise
    return choose(contents, key, "If it holds formulas, open and save it in a spreadsheet program.", "sheet")


def _read_sheet(path: Path, name: str, cells: list[list[str]], square: bool, keep_empty_rows: bool) -> Stored:
    """Read a sheet's cells as a table, and warn if formulas or errors may have left some of them empty."""
    source = f"{path}:{name}"
    if _has_bare_formulas(path):
        message = f"{path}: Formulas with no saved value count as empty. Open and save it in a spreadsheet program."
        warnings.warn(message, ModelWarning, stacklevel=2)
    elif not any(row[-1] for row in cells):
        # An error cell comes as an empty one, but still counts for the width.
        message = f"{source}: The last column holds only errors or blanks and is skipped. If it is data, write NaN."
        warnings.warn(message, ModelWarning, stacklevel=2)
    if len(cells[0]) == 1 and not any(isinstance(row[0], Number) for row in cells):
        # A text table that was opened with the wrong separator has all its lines in column A.
        text = "\n".join(row[0] for row in cells)
        return read_table(text, source, square=square, keep_empty_rows=keep_empty_rows)
    return read_rows(*sheet_rows(cells), source, square=square, keep_empty_rows=keep_empty_rows)


def _has_bare_formulas(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
        return any(b"</f>" in sheet and _BARE_FORMULA.search(sheet) for sheet in sheets)


def _as_text(cell: Any) -> str:
    """A cell as the text that a table would hold. A number stays marked as one."""
    if isinstance(cell, int | float):
        return Number(repr(float(cell)).removesuffix(".0"))
    return str(cell)
