"""Which columns of a table are really swept."""

from collections.abc import Iterable, Sequence
from typing import Any

from mdmsim.report.curves import Record

_DERIVED = ("training_length", "iterations")  # these often just follow the modes or the estimator


def key_columns(records: list[Record]) -> list[str]:
    """The columns ahead of the results."""
    columns = list(records[0])
    return columns[: columns.index("trials" if "trials" in columns else "target_ber")]


def group_by(records: Iterable[Record], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[column] for column in columns), []).append(record)
    return groups


def free_axes(records: list[Record]) -> list[str]:
    """The fewest key columns that tell the rows apart: each one splits the rows further than those before."""
    axes: list[str] = []
    count = 1
    for column in sorted(key_columns(records), key=lambda column: column in _DERIVED):
        if (finer := len(group_by(records, [*axes, column]))) > count:
            axes, count = [*axes, column], finer
    return axes


def is_numeric(records: list[Record], column: str) -> bool:
    """Whether a column can be a plot's horizontal axis: numbers, at least two of them finite."""
    values = {record[column] for record in records} - {None}
    numbers = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    return numbers and column != "seed" and sum(abs(value) < float("inf") for value in values) > 1
