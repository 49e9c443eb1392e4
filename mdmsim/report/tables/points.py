"""The rows of `ber.csv` and `mesh.csv`. A new column of `ber.csv` is a line at the end of `COLUMNS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, log10
from typing import Any

from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.notes import Note
from mdmsim.report.diagnosis import levels_off, limit_notes
from mdmsim.report.notes import joined, point_notes
from mdmsim.report.tables.records import Record, is_number, record_of
from mdmsim.report.tables.run import Run, StoredCurve
from mdmsim.store.layout import Row
from mdmsim.store.running_total import RunningTotal

_LOWEST_DB = -300.0  # This stands for rounding error, and for an exact zero, which has no logarithm.


def to_db(ratio: float | None) -> float | None:
    return None if ratio is None else max(_LOWEST_DB, 10 * log10(ratio + 1e-300))


def solve_length(labels: Record) -> float:
    """Return a row's iterations as a number. A solver that runs to its own end counts as the longest."""
    return labels["iterations"] if is_number(labels["iterations"]) else inf


@dataclass(frozen=True)
class PointResult:
    """What is known of one point. Before it has run, its total and its survey are empty."""

    row: Row
    running: RunningTotal
    notes: list[Note]

    @property
    def total(self) -> TrialStatistics:
        return self.running.total

    @property
    def survey(self) -> dict[str, Any]:
        return self.running.total.survey

    @cached_property
    def interval(self) -> tuple[float | None, float | None]:
        return self.running.sample.interval() or (None, None)

    @property
    def operations_per_second(self) -> float | None:
        """A controller of finite speed spreads its work over the setup's time too, so it never exceeds that speed."""
        per_update, interval_ms = self.survey.get("operations"), self.row.update_interval_ms
        if not per_update or not interval_ms:
            return None
        cycle_ms = interval_ms + self.survey.get("setup_ms", 0)
        return float(per_update * 1000 / cycle_ms)


COLUMNS: dict[str, Callable[[PointResult], Any]] = {
    "trials": lambda point: point.total.trials,
    "ber": lambda point: point.total.ber if point.total.trials else None,
    "ber_low": lambda point: point.interval[0],
    "ber_high": lambda point: point.interval[1],
    "ber_ideal": lambda point: point.row.ber_ideal,
    "bits": lambda point: point.total.bits or None,
    "errors": lambda point: point.total.errors if point.total.bits else None,
    "crosstalk_db": lambda point: to_db(point.total.crosstalk) if point.total.trials else None,
    "bound_free_db": lambda point: to_db(point.survey.get("bound_free")),
    "bound_unitary_db": lambda point: to_db(point.survey.get("bound_unitary")),
    "convergence_gap_db": lambda point: point.survey.get("convergence_gap_db"),
    "operations_per_second": lambda point: point.operations_per_second,
    "stop_reason": lambda point: point.running.stop_reason,
    "iterations_used": lambda point: point.total.iterations / point.total.iterated if point.total.iterated else None,
    "unconverged": lambda point: point.total.unconverged,
    "operations_per_estimate": lambda point: point.survey.get("solve_operations"),
    "note": lambda point: joined(point.notes),
    "mesh_settings": lambda point: point.survey.get("mesh_settings"),
    "lost_share": lambda point: point.total.lost,
    "downtime": lambda point: point.total.downtime,
    "resets_per_ms": lambda point: point.total.resets_per_ms,
}


def _longest_solves(run: Run) -> list[StoredCurve]:
    """Return the curve with the most iterations of each sweep of them. The others stop early on purpose."""
    sweeps: dict[tuple[Any, ...], list[StoredCurve]] = {}
    for curve in run.curves:
        other_settings = tuple(cell for column, cell in curve.labels.items() if column != "iterations")
        sweeps.setdefault(other_settings, []).append(curve)
    return [max(curves, key=lambda curve: solve_length(curve.labels)) for curves in sweeps.values()]


def point_records(run: Run) -> list[Record]:
    """Return the rows of `ber.csv`."""
    layout = run.layout
    # A row holds lists and cannot be hashed, so these sets hold ids. The curves share the layout's row objects.
    in_longest_solve = {id(row) for curve in _longest_solves(run) for row in curve.rows}
    level_curves = [curve for curve in run.curves if levels_off(curve, max(layout.target_ber), curve.strength)]
    on_a_floor = {id(row) for curve in level_curves for row in curve.rows}

    records = []
    for row in layout.rows:
        labels = layout.labels(row)
        running = run.running_totals[row.key]
        notes = point_notes(row, running, is_longest_solve=id(row) in in_longest_solve)
        if id(row) in on_a_floor:
            notes += limit_notes(running.total, labels["snr_db"])
        point = PointResult(row, running, notes)
        record = record_of(labels, {name: cell_of(point) for name, cell_of in COLUMNS.items()})
        records.append(record | {"_notes": notes, "_update_method": row.update_method, "_point": point, "_run": run})
    return records


def mesh_records(points: list[Record]) -> list[Record]:
    """Return the rows of `mesh.csv`: the settings of each optical point's mesh in its first trial."""
    records = []
    for record in points:
        labels = record["_run"].layout.labels(record["_point"].row)
        records += [record_of(labels, element) for element in record["_point"].survey.get("mesh", [])]
    return records
