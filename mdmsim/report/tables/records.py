"""A table as a list of records: which of its columns are really swept, and which tell one curve from another.

A key that starts with an underscore is no column. It holds what the record was made from, such as its `_notes`.
"""

from collections.abc import Iterable, Sequence
from math import isfinite
from typing import Any

from mdmsim.config.columns import along_a_curve

Record = dict[str, Any]

STRENGTHS = ("snr_db", "power_dbm")  # the columns that a curve may run along
_DERIVED = ("training_length", "iterations")  # these often just follow the modes or the estimator
_NAMING = ("run", "estimator", "_upkeep")  # a legend gives these even where another column would do


def key_columns(records: list[Record]) -> list[str]:
    """The columns ahead of the results."""
    columns = list(records[0])
    return columns[: columns.index("trials" if "trials" in columns else "target_ber")]


def group_by(records: Iterable[Record], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[column] for column in columns), []).append(record)
    return groups


def values_of(records: Iterable[Record], column: str) -> list[Any]:
    return list(dict.fromkeys(record[column] for record in records))


def varying(records: list[Record], columns: Sequence[str]) -> list[str]:
    return [column for column in columns if len(values_of(records, column)) > 1]


def derived_last(columns: Sequence[str]) -> list[str]:
    return sorted(columns, key=lambda column: column in _DERIVED)


def free_axes(records: list[Record]) -> list[str]:
    """The fewest key columns that tell the rows apart: each one splits the rows further than those before."""
    axes: list[str] = []
    count, columns = 1, key_columns(records)
    for column in derived_last([column for column in columns if column not in along_a_curve(columns)[1:]]):
        if (finer := len(group_by(records, [*axes, column]))) > count:
            axes, count = [*axes, column], finer
    return axes


def is_number(cell: Any) -> bool:
    """Whether it has a place on an axis, as `converged`, infinity and an empty cell have not."""
    return isinstance(cell, int | float) and not isinstance(cell, bool) and isfinite(cell)


def numbers_of(records: Iterable[Record], column: str) -> list[float]:
    return sorted(filter(is_number, values_of(records, column)))


def curve_axes(records: list[Record], columns: Sequence[str], x: str | None) -> tuple[list[str], list[str]]:
    """Of `columns`, those that tell curves against `x` apart, and those that change in step with `x`.

    A grid need not be full. N = 4 D² takes a new value with each D, so it does not split a curve against D. A symbol
    rate with lengths of its own keeps one value over several lengths, so it does split those against length.
    """
    along = x is not None and bool(numbers_of(records, x))
    axes = [column for column in varying(records, columns) if column != x or not along]

    def count(*own: str) -> int:
        return len(group_by(records, own))

    for column in reversed(derived_last([axis for axis in axes if axis not in (*_NAMING, "target_ber", x)])):
        others = [axis for axis in axes if axis != column]
        curves = group_by(records, others).values()
        if split := [own for own in curves if varying(own, [column])]:
            needless = (along and x not in STRENGTHS) and all(
                len(numbers_of(own, column)) == len(own) == len(numbers_of(own, str(x))) for own in split
            )
        else:  # the others imply it; it stays if it gathers their values into families, as the rate does its lengths
            twin = any(count(axis) == count(column) == count(axis, column) for axis in others)
            needless = twin or column in _DERIVED or None in values_of(records, column)
        axes = others if needless else axes
    curves = group_by(records, axes).values()
    followers = [c for c in columns if c not in (x, *axes) and any(varying(own, [c]) for own in curves)]
    return [axis for axis in axes if axis != x], followers


def sweep_axes(records: list[Record], columns: Sequence[str]) -> list[str]:
    """The numeric columns along which curves can be drawn, with the most values first. Of those that change in
    step, and so give the same curves, only the first is given."""
    found: dict[frozenset[tuple[int, ...]], str] = {}
    for x in derived_last(columns):
        if x != "seed" and len(numbers_of(records, x)) > 1:
            placed = [record for record in records if is_number(record[x])]
            curves = [own for own in group_by(placed, curve_axes(records, columns, x)[0]).values() if own[1:]]
            if 2 * sum(map(len, curves)) >= len(placed):
                found.setdefault(frozenset(tuple(map(id, own)) for own in curves), x)
    return sorted(found.values(), key=lambda x: -len(numbers_of(records, x)))


def swept_column(points: list[Record]) -> str:
    """The one along which the points of a curve were asked for. Runs with and without a receiver share the SNR."""
    column = along_a_curve(list(points[0]))[0]
    return column if all(point[column] is not None for point in points) else "snr_db"


def record_of(labels: Record, cells: Record) -> Record:
    """A plug-in's parameter keeps its column even where a later release gave a result the same name."""
    return labels | {f"{name}_result" if name in labels else name: cell for name, cell in cells.items()}


def visible(records: list[Record]) -> list[Record]:
    return [{key: cell for key, cell in record.items() if not key.startswith("_")} for record in records]
