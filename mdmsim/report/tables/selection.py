"""Selecting the rows of a run's tables by the values in any of their columns."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import isclose
from numbers import Real
from typing import Any

from mdmsim.errors import InputError, first_few, suggest
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.records import Record, cells_of, key_columns, values_of

_MOST_LISTED = 20  # An error lists at most so many of a column's values.
_TOLERANCE = 1e-5  # A number matches as the summary prints it, with six digits.


def select(tables: Tables, wanted: Mapping[str, Any]) -> Tables:
    """Return the rows that have one of the wanted values in each of the named columns.

    A column of only one table selects curves in the other: those that keep a row.
    """
    if not wanted or not (tables.ber and tables.penalty):
        return tables
    ber, penalty = tables.ber, tables.penalty
    selection = {}
    for column, values in wanted.items():
        _check_column(tables, column)
        selection[column] = _matching_cells(tables, column, values)
        ber = _rows_with(ber, column, selection[column])
        penalty = _rows_with(penalty, column, selection[column])

    curve_columns = key_columns(tables.penalty)
    curves = {cells_of(row, curve_columns) for row in ber} & {cells_of(row, curve_columns) for row in penalty}
    if not curves:
        described = " and ".join(f"{column} = {_listed(cells, ' or ')}" for column, cells in selection.items())
        raise InputError(f"No row has {described} at once. Select by fewer columns, or by other values.")
    return replace(
        tables,
        ber=[row for row in ber if cells_of(row, curve_columns) in curves],
        penalty=[row for row in penalty if cells_of(row, curve_columns) in curves],
        selection=selection,
        unselected_ber=tables.ber,
    )


def _rows_with(rows: list[Record], column: str, cells: list[Any]) -> list[Record]:
    """A table that lacks the column keeps all its rows."""
    return [row for row in rows if column not in row or row[column] in cells]


def _check_column(tables: Tables, column: str) -> None:
    columns = [name for name in {**tables.ber[0], **tables.penalty[0]} if not name.startswith("_")]
    if column in columns:
        return
    if column in ("color", "colors", "colours", "panel"):
        option = "panels" if column == "panel" else "colour"
        raise InputError(f"The tables have no column '{column}'; did you mean the option '{option}'?")
    raise InputError(f"The tables have no column '{column}'; {suggest(column, columns)}")


def _matching_cells(tables: Tables, column: str, values: Any) -> list[Any]:
    """Return the column's cells that the wanted value or values stand for. Each value must occur in the column."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    present = values_of([row for row in [*tables.ber, *tables.penalty] if column in row], column)
    cells = []
    for value in values:
        found = _matches(present, value)
        if not found and isinstance(value, str) and "," in value:  # The command line lists values with commas.
            found = _matching_cells(tables, column, [part.strip() for part in value.split(",")])
        if not found:
            raise InputError(f"No row has {column} = {_listed([value])}. That column holds {_listed(present)}.")
        cells += found
    if not cells:
        raise InputError(f"The list of values for {column} is empty. That column holds {_listed(present)}.")
    return list(dict.fromkeys(cells))


def _matches(cells: list[Any], value: Any) -> list[Any]:
    """Return the cells that equal the value. Failing that, text may stand for a number, in any letter case."""
    if value is None or value == "":
        return [cell for cell in cells if cell is None]
    if equal := [cell for cell in cells if cell == value]:
        return equal
    if as_text := [cell for cell in cells if str(cell).lower() == str(value).lower()]:
        return as_text
    with suppress(TypeError, ValueError):  # A value that is no number matches nothing more.
        number = float(value)
        return [cell for cell in cells if isinstance(cell, Real) and isclose(cell, number, rel_tol=_TOLERANCE)]
    return []


def _listed(cells: list[Any], separator: str = ", ") -> str:
    words = [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in cells]
    return first_few(words, _MOST_LISTED, separator)
