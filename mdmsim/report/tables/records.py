"""A table as a list of records: which of its columns are really swept, and which tell one curve from another.

A key that starts with an underscore is no column. It holds what the record was made from. Both tables have
`_notes`, `_update_method` and `_run`. A row of `ber.csv` also has `_point`, its `PointResult`, and a row of
`penalty.csv` has `_reading`, its `Reading`. A row that the user made has no `_run`, `_point` or `_reading`.
"""

from collections.abc import Iterable, Sequence
from math import isfinite
from typing import Any

from mdmsim.config.columns import along_a_curve

Record = dict[str, Any]
Cells = tuple[Any, ...]  # These are a record's values in some of its columns.

STRENGTHS = ("snr_db", "power_dbm")  # A curve runs along one of these columns.
RUN_COLUMNS = ("run", "run_folder")  # The second names the run only if a plug-in has a parameter `run`.
_DERIVED = ("training_length", "iterations")  # These often just follow the modes or the estimator.
_NAMING = (*RUN_COLUMNS, "estimator", "_update_method")  # A legend gives these even where another column would do.


def key_columns(records: list[Record]) -> list[str]:
    """Return the columns ahead of the results, which hold the settings."""
    columns = list(records[0])
    first_result = "trials" if "trials" in columns else "target_ber"
    return columns[: columns.index(first_result)]


def cells_of(record: Record, columns: Sequence[str]) -> Cells:
    return tuple(record[column] for column in columns)


def group_by(records: Iterable[Record], columns: Sequence[str]) -> dict[Cells, list[Record]]:
    groups: dict[Cells, list[Record]] = {}
    for record in records:
        groups.setdefault(cells_of(record, columns), []).append(record)
    return groups


def count_groups(records: Iterable[Record], columns: Sequence[str]) -> int:
    return len({cells_of(record, columns) for record in records})


def values_of(records: Iterable[Record], column: str) -> list[Any]:
    """Return the different values in a column, in the order in which they first appear."""
    return list(dict.fromkeys(record[column] for record in records))


def varying(records: list[Record], columns: Sequence[str]) -> list[str]:
    return [column for column in columns if len(values_of(records, column)) > 1]


def having(records: Iterable[Record], column: str) -> list[Record]:
    """Return the records whose cell in this column is not empty."""
    return [record for record in records if record.get(column) is not None]


def is_number(cell: Any) -> bool:
    """Return whether a cell has a place on an axis. `converged`, infinity and an empty cell have none."""
    return isinstance(cell, int | float) and not isinstance(cell, bool) and isfinite(cell)


def numbers_of(records: Iterable[Record], column: str) -> list[float]:
    """Return the different numbers in a column, in ascending order."""
    return sorted(filter(is_number, values_of(records, column)))


def _derived_last(columns: Sequence[str]) -> list[str]:
    return sorted(columns, key=lambda column: column in _DERIVED)


def distinguishing(records: list[Record], columns: Sequence[str], given: Sequence[str] = ()) -> list[str]:
    """Return those of `columns` that split the records further than the `given` columns and the ones before them."""
    found: list[str] = []
    groups = count_groups(records, given)
    for column in columns:
        finer_groups = count_groups(records, [*given, *found, column])
        if finer_groups > groups:
            found.append(column)
            groups = finer_groups
    return found


def free_axes(records: list[Record]) -> list[str]:
    """Return the fewest key columns that tell the rows apart."""
    columns = key_columns(records)
    implied_by_power = along_a_curve(columns)[1:]
    return distinguishing(records, _derived_last([column for column in columns if column not in implied_by_power]))


def curve_axes(records: list[Record], columns: Sequence[str], x: str | None) -> list[str]:
    """Return those of `columns` that tell curves against `x` apart.

    A grid need not be full. N = 4 D² takes a new value with each D, so it does not split a curve against D. A symbol
    rate with lengths of its own keeps one value over several lengths, so it does split the curves against length.
    """
    numeric_x = x if x is not None and numbers_of(records, x) else None
    axes = [column for column in varying(records, columns) if column != numeric_x]
    candidates = [axis for axis in axes if axis not in (*_NAMING, "target_ber", x)]
    for column in reversed(_derived_last(candidates)):
        others = [axis for axis in axes if axis != column]
        if _is_needless(records, column, others, numeric_x):
            axes = others
    return [axis for axis in axes if axis != x]


def _is_needless(records: list[Record], column: str, others: list[str], x: str | None) -> bool:
    """Return whether the `others` tell the curves against `x` apart without this column."""
    split_curves = [curve for curve in group_by(records, others).values() if varying(curve, [column])]
    if split_curves:
        if x is None or x in STRENGTHS:
            return False
        # The column changes in step with x if each point of a curve has a value of its own in both.
        return all(len(numbers_of(curve, column)) == len(curve) == len(numbers_of(curve, x)) for curve in split_curves)

    # The others imply the column. It stays if it gathers their values into families, as a rate does its lengths.
    values = count_groups(records, [column])
    has_twin = any(count_groups(records, [axis]) == values == count_groups(records, [axis, column]) for axis in others)
    return has_twin or column in _DERIVED or None in values_of(records, column)


def changing_along(records: list[Record], columns: Sequence[str], axes: Sequence[str]) -> list[str]:
    """Return those of `columns` that change within a curve, where `axes` tell the curves apart."""
    curves = group_by(records, axes).values()
    return [column for column in columns if any(varying(curve, [column]) for curve in curves)]


def sweep_axes(records: list[Record], columns: Sequence[str]) -> list[str]:
    """Return the numeric columns along which curves can be drawn, the one with the most values first.

    Columns that change in step give the same curves, so only the first of them is returned.
    """
    axis_by_curves: dict[frozenset[tuple[int, ...]], str] = {}
    for x in _derived_last(columns):
        if x == "seed" or len(numbers_of(records, x)) < 2:
            continue
        placed = [record for record in records if is_number(record[x])]
        curves = [curve for curve in group_by(placed, curve_axes(records, columns, x)).values() if len(curve) > 1]
        points_on_curves = sum(map(len, curves))
        if 2 * points_on_curves >= len(placed):
            members = frozenset(tuple(map(id, curve)) for curve in curves)
            axis_by_curves.setdefault(members, x)
    return sorted(axis_by_curves.values(), key=lambda x: -len(numbers_of(records, x)))


def swept_column(points: list[Record]) -> str:
    """Return the column along which a curve's points were asked for. Runs with and without a receiver share the SNR."""
    column = along_a_curve(list(points[0]))[0]
    return column if all(point[column] is not None for point in points) else "snr_db"


def record_of(labels: Record, results: Record) -> Record:
    """Join settings and results. A plug-in's parameter keeps its column even if a result has the same name."""
    return labels | {f"{name}_result" if name in labels else name: cell for name, cell in results.items()}


def result_of(record: Record, name: str) -> Any:
    """Return a result from a record that `record_of` made, or None if it has no such column."""
    return record.get(f"{name}_result", record.get(name))


def visible(records: list[Record]) -> list[Record]:
    """Return the records with their columns alone."""
    return [{key: cell for key, cell in record.items() if not key.startswith("_")} for record in records]
