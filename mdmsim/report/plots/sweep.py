"""The shape of a run's tables, from which its plots are chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, log
from typing import Any

from mdmsim.config.parts import PARTS
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.report.plots.chart import Chart
from mdmsim.report.plots.measures import BER, PENALTY, POWER_PENALTY
from mdmsim.report.plots.words import run_name
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.overlay import differing_settings
from mdmsim.report.tables.penalties import in_optical_db
from mdmsim.report.tables.records import (
    Record,
    cells_of,
    curve_axes,
    group_by,
    having,
    key_columns,
    numbers_of,
    result_of,
    sweep_axes,
    swept_column,
    values_of,
    varying,
)

# This is the setting by which each method of keeping the compensator up to date buys a lower penalty.
EFFORT_COLUMNS = {"retraining": "update_interval_ms", "tracking": "symbols_per_ms"}
_MOST_AXES = 3


class Sweep:
    """A run's rows as the plots need them, and the axes that they can be drawn along.

    Attributes:
        ber: The rows of the points.
        penalty: The rows of the penalties. In a run with a receiver, they are in optical dB.
        whole_run: The rows of the points before any selection.
        columns: The settings that tell curves apart.
        strength: The column along which a curve runs: `snr_db` or `power_dbm`.
        curves: For each curve, the point whose BER is nearest the first target.
        axes: The numeric columns that are swept, the longest first.
        main_axes: Those of them whose plots a run saves. The others show the same rows, turned another way.
    """

    def __init__(self, tables: Tables, reserved: Sequence[str] = ()) -> None:
        """The `reserved` columns make the panels or the colours, so they are not chosen for the horizontal axis."""
        run_names = _legend_names_of_runs(tables)
        self.ber = _for_plots(tables.ber, run_names)
        self.penalty = _for_plots(tables.penalty, run_names)
        self.whole_run = _for_plots(tables.unselected_ber, run_names) or self.ber
        _keep_binding_bounds(self.ber)

        self.columns = key_columns(self.penalty)
        self.strength = swept_column(self.ber)
        self.has_receiver = self.strength == "power_dbm"
        self.strength_noun = "power" if self.has_receiver else "SNR"
        if self.has_receiver:
            self.penalty = [in_optical_db(row) for row in self.penalty]
        self.targets: list[float] = values_of(self.penalty, "target_ber")

        self._nearest_points = {
            cells: min(points, key=lambda point: self._distance_to_target(point["ber"]))
            for cells, points in group_by(self.ber, self.columns).items()
        }
        self.curves = list(self._nearest_points.values())
        self.is_snr_swept = len(self.ber) > len(self.curves)
        self.penalties_found = len(having(self.penalty, "penalty_db"))
        self.is_update_cost_swept = len(numbers_of(self.curves, "operations_per_second")) > 1

        self.axes = sweep_axes(self.curves, self.columns)
        free_axes = [axis for axis in self.axes if axis not in reserved]
        self.main_axes = self._main_axes(free_axes)
        swept = [*free_axes, *curve_axes(self.curves, self.columns, None)]
        self.default_x = next((column for column in swept if column not in reserved), None)

    def _main_axes(self, axes: list[str]) -> list[str]:
        main = axes[:1] + [axis for axis in axes[1:_MOST_AXES] if len(numbers_of(self.curves, axis)) > 2]
        if self.is_update_cost_swept and varying(self.curves, ["_update_method"]):
            # The plot against operations has both methods in it.
            return [axis for axis in main if axis not in EFFORT_COLUMNS.values()]
        return main

    def _distance_to_target(self, ber: float | None) -> float:
        return inf if ber is None else abs(log((ber + 1e-300) / self.targets[0]))

    def result_near_target(self, penalty_row: Record, name: str) -> Any:
        """Return a result of the curve's point that is nearest the first target, or None."""
        return result_of(self._nearest_points.get(cells_of(penalty_row, self.columns), {}), name)

    @property
    def ber_chart(self) -> Chart:
        x = self.strength if self.is_snr_swept else self.default_x or self.strength
        return Chart(self.ber, [*self.columns, self.strength, "_update_method"], x, BER, targets=tuple(self.targets))

    @property
    def ber_chart_at_one_snr(self) -> Chart:
        """Of the SNRs that most curves share, it takes that at which the crosstalk-free link is nearest the target."""
        if not self.is_snr_swept:
            return self.ber_chart

        def rank(points: list[Record]) -> tuple[int, float]:
            return -len(points), sum(self._distance_to_target(point["ber_ideal"]) for point in points)

        points = min(group_by(self.ber, [self.strength]).values(), key=rank)
        remarks = []
        if lacking := len(self.curves) - len(points):
            remarks.append(
                f"Not shown: {lacking} of {len(self.curves)} curves, with no point at this {self.strength_noun}."
            )
        return replace(self.ber_chart, records=points, remarks=remarks)

    @property
    def penalty_chart(self) -> Chart:
        measure = POWER_PENALTY if self.has_receiver else PENALTY
        return Chart(self.penalty, [*self.columns, "target_ber"], self.default_x or "estimator", measure)


def _legend_names_of_runs(tables: Tables) -> dict[str, str]:
    """Return what a legend calls each of several runs: its folder, and what differs."""
    if len(tables.runs) < 2:
        return {}
    return {folder: run_name(folder, settings) for folder, settings in differing_settings(tables.runs).items()}


def _for_plots(rows: list[Record], run_names: dict[str, str]) -> list[Record]:
    """Return copies of the rows. A link that stands still is trained once, so it is drawn with those that retrain."""
    copies = [row | {"_update_method": row["_update_method"] or "retraining"} for row in rows]
    if run_names:
        for row in copies:
            run_column = next(iter(row))
            row[run_column] = run_names[row[run_column]]
            row["_first_run"] = run_names.get(row.get("_first_run", ""))
    return copies


def _keep_binding_bounds(points: list[Record]) -> None:
    """Remove each Cramér-Rao bound that does not hold for its point.

    An estimate that is made unitary can pass the bound for free rows, and nothing is known of a user's own estimator.
    """
    # Each run's kinds are found once, and kept under the run's id.
    kinds_by_run: dict[int, dict[str, Any]] = {}
    for point in having(points, "_run"):
        run = point["_run"]
        if id(run) not in kinds_by_run:
            kinds_by_run[id(run)] = dict(_labelled_kinds(run.settings)) if "label" in run.config else {}
        kinds = kinds_by_run[id(run)]
        estimator = ESTIMATORS.built_in.get(kinds.get(point["estimator"]) or point["estimator"])
        compensation = PARTS["compensation"].built_in.get(kinds.get(point["compensation"]) or point["compensation"])
        if getattr(estimator, "unitary", True) or getattr(compensation, "optical", True):
            point["bound_free_db"] = None
        if estimator is None:
            point["bound_unitary_db"] = None


def _labelled_kinds(node: Any) -> Iterator[tuple[str, str]]:
    """Yield each label in a part of a config, with the kind that it stands for."""
    if isinstance(node, dict):
        if isinstance(node.get("label"), str) and isinstance(node.get("kind"), str):
            yield node["label"], node["kind"]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _labelled_kinds(child)
