"""Workbooks (.xlsx, .xlsm, .xlsb, .xls, .ods): a sheet is read like a text table."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from mdmsim.arrays.cells import Number, is_number
from mdmsim.arrays.rows import sheet_rows
from mdmsim.arrays.stored import Entry, Stored, choose
from mdmsim.arrays.table import read_rows, read_table
from mdmsim.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path, head: bytes) -> bool:
    """Whether the file, which starts with `head`, is a workbook and not just any zip archive."""
    if not head.startswith(b"PK\x03\x04"):
        return head.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/workbook.") or name == "content.xml" for name in archive.namelist())


def read_workbook(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    """The table on the sheet that `key` names, or on the only visible one with numbers."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    def load(cells: list[list[str]], source: str) -> Stored:
        if len(cells[0]) == 1 and not any(isinstance(row[0], Number) for row in cells):
            # A text table that was opened with the wrong separator has all its lines in column A.
            text = "\n".join(row[0] for row in cells)
            return read_table(text, source, square=square, keep_empty_rows=keep_empty_rows)
        return read_rows(*sheet_rows(cells), source, keep_empty_rows=keep_empty_rows)

    entries: dict[str, Entry | None] = {}
    try:
        # As a file object, since calamine would trust a path's suffix.
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for sheet in [sheet for sheet in sheets if sheet.name == key] or sheets:
            grid = book.get_sheet_by_name(sheet.name)
            cells = [list(map(_text, row)) for row in grid.to_python(skip_empty_area=False)] if grid.height else []
            has_numbers = any(cell and is_number(cell) for row in cells for cell in row)
            minor = not has_numbers or sheet.visible != SheetVisibleEnum.Visible
            entry = Entry((grid.height, grid.width), partial(load, cells, f"{path}:{sheet.name}"), minor)
            entries[sheet.name] = entry
    except PasswordError:
        raise InputError("is protected by a password. Save a copy without it") from None
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which no module exports and is no Exception
            raise ValueError(str(error)) from None
        raise
    return choose(entries, key, "If it holds formulas, open and save it in a spreadsheet program", "sheet")


def _text(cell: Any) -> str:
    if isinstance(cell, int | float):
        return Number(repr(float(cell)).removesuffix(".0"))
    return str(cell)
