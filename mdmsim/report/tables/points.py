"""The rows of `ber.csv` and `mesh.csv`. A new column of `ber.csv` is a line at the end of `COLUMNS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, log10
from typing import Any

from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.notes import Note
from mdmsim.report.notes import joined, point_notes
from mdmsim.report.tables.records import Record, group_by, is_number, record_of
from mdmsim.report.tables.run import Run
from mdmsim.store.layout import Row
from mdmsim.store.running_total import RunningTotal

FLOOR_DB = -300.0  # rounding error; an exact zero has no logarithm


def to_db(ratio: float | None) -> float | None:
    return None if ratio is None else max(FLOOR_DB, 10 * log10(ratio + 1e-300))


@dataclass(frozen=True)
class Outcome:
    """What is known of one point. Before it has run, its total and its survey are empty."""

    row: Row
    account: RunningTotal
    total: TrialStatistics
    survey: dict[str, Any]
    notes: list[Note]

    @cached_property
    def interval(self) -> tuple[float | None, float | None]:
        return self.account.sample.interval() or (None, None)

    def per_second(self, count: float | None) -> float | None:
        """From a count for one update interval."""
        return count * 1000 / self.row.update_interval_ms if count and self.row.update_interval_ms else None


COLUMNS: dict[str, Callable[[Outcome], Any]] = {
    "trials": lambda p: p.total.trials,
    "ber": lambda p: p.total.ber if p.total.trials else None,
    "ber_low": lambda p: p.interval[0],
    "ber_high": lambda p: p.interval[1],
    "ber_ideal": lambda p: p.row.ber_ideal,
    "bits": lambda p: p.total.bits or None,
    "errors": lambda p: p.total.errors if p.total.bits else None,
    "crosstalk_db": lambda p: to_db(p.total.crosstalk) if p.total.trials else None,
    "bound_free_db": lambda p: to_db(p.survey.get("bound_free")),
    "bound_unitary_db": lambda p: to_db(p.survey.get("bound_unitary")),
    "convergence_gap_db": lambda p: p.survey.get("convergence_gap_db"),
    "operations_per_second": lambda p: p.per_second(p.survey.get("operations")),
    "stop_reason": lambda p: p.account.stop_reason,
    "iterations_used": lambda p: p.total.iterations / p.total.iterated if p.total.iterated else None,
    "unconverged": lambda p: p.total.unconverged,
    "operations_per_estimate": lambda p: p.survey.get("solve_operations"),
    "note": lambda p: joined(p.notes),
    "mesh_settings": lambda p: p.survey.get("mesh_settings"),
    "lost_share": lambda p: p.total.lost,
}


def point_records(run: Run) -> list[Record]:
    layout, records = run.layout, []
    labels = [layout.labels(row) for row in layout.rows]
    # Where iterations are swept, stopping early is the point, so only the longest solve is in doubt for it.
    longest = {
        id(max(own, key=lambda cells: cells["iterations"] if is_number(cells["iterations"]) else inf))
        for own in group_by(labels, [column for column in layout.columns if column != "iterations"]).values()
    }
    for row, own in zip(layout.rows, labels, strict=True):
        account = run.accounts[row.key]
        point = Outcome(
            row, account, account.total, account.total.survey, point_notes(row, account, id(own) in longest)
        )
        record = record_of(own, {name: cell(point) for name, cell in COLUMNS.items()})
        records.append(record | {"_notes": point.notes, "_upkeep": row.upkeep, "_point": point, "_run": run})
    return records


def mesh_records(run: Run) -> list[Record]:
    """The settings of each optical point's mesh in its first trial."""
    return [
        run.layout.labels(row) | element
        for row in run.layout.rows
        for element in run.accounts[row.key].total.survey.get("mesh", [])
    ]
