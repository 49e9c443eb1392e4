"""The list of all plots, with the name and the contents of each, and the sweeps for which it is drawn.

To add one, write a function that yields its name and its `Chart`, and list it in `_CATALOGUE`. It is then written into
a run's folder, shown on the page and drawn by `Results.plot`, if some record has a value in its measure's column.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from mdmsim.report.plots import measures
from mdmsim.report.plots.chart import Chart, Measure, NamedCharts
from mdmsim.report.plots.costs import SETTINGS_COLUMNS, control_charts, cost_charts, settings_charts, work_charts
from mdmsim.report.plots.eye import eye_charts
from mdmsim.report.plots.outage import outage_charts
from mdmsim.report.plots.sweep import Sweep
from mdmsim.report.plots.words import caption, listing
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.points import to_db
from mdmsim.report.tables.records import Record, count_groups, group_by, having, numbers_of, values_of, varying
from mdmsim.store.running_total import UNFINISHED

_NO_CROSSTALK_DB = -200  # A perfect estimate's rounding error lies below this, and would squash the other curves.
_MOST_CURVES = 16  # A run with more saves its crosstalk against another axis than the SNR, if it has one.


def charts(tables: Tables, reserved: Sequence[str] = ()) -> dict[str, Chart]:
    """Return every plot that has something to show, by name. The `reserved` columns make the panels or the colours."""
    if not (tables.ber and tables.penalty):
        return {}
    sweep = Sweep(tables, reserved)
    remarks = []
    if tables.selection:
        remarks.append(f"Selected: {'; '.join(listing(*entry, most=6) for entry in tables.selection.items())}.")
    if unfinished := sum(row["stop_reason"] == UNFINISHED for row in sweep.ber):
        remarks.append(f"Unfinished: {unfinished} of {len(sweep.ber)} points.")

    found = {}
    for charts_of in _CATALOGUE:
        for name, chart in charts_of(sweep):
            if having(chart.records, chart.measure.column):
                file_name = re.sub(r"\W", "_", name)
                # A single point says no more than the summary. Every run has its BER plot all the same.
                is_single_point = len(chart.records) == 1 and not chart.measure.draw and name != "ber"
                found[file_name] = replace(
                    chart,
                    remarks=remarks + chart.remarks,
                    written=chart.written and not is_single_point,
                    whole_run=sweep.whole_run,
                    selected=tuple(tables.selection),
                )
    return found


def _against_snr(sweep: Sweep) -> NamedCharts:
    is_new_view = sweep.is_snr_swept or not sweep.axes  # Otherwise these two are the plots against the first axis.
    yield "ber", replace(sweep.ber_chart, written=is_new_view)
    has_other_view = any(axis in measures.ESTIMATION_AXES for axis in sweep.main_axes)
    is_crowded = len(sweep.curves) > _MOST_CURVES and has_other_view
    yield "crosstalk", replace(_as_crosstalk(sweep.ber_chart), written=is_new_view and not is_crowded)


def _as_crosstalk(chart: Chart) -> Chart:
    """Return the crosstalk of a BER chart's points."""
    rows, clean_rows = [], []
    for row in chart.records:
        if row["crosstalk_db"] is not None and row["crosstalk_db"] < _NO_CROSSTALK_DB:
            clean_rows.append(row)
        else:
            rows.append(row)
    remarks = list(chart.remarks)
    if clean_rows:
        remarks.append(
            f"Not shown: points with no crosstalk ({listing('estimator', values_of(clean_rows, 'estimator'))})."
        )
    return replace(chart, records=rows, measure=measures.CROSSTALK, remarks=remarks, targets=())


def _along_each_axis(stem: str, chart: Chart, sweep: Sweep, saved_axes: list[str]) -> NamedCharts:
    """The plot named `stem` alone is saved only where the curves differ in no number that could make an axis."""
    yield stem, replace(chart, written=sweep.default_x is not None and sweep.default_x not in sweep.axes)
    for axis in sweep.axes:
        yield f"{stem}_vs_{axis}", replace(chart, x=axis, written=axis in saved_axes)


def _sensitivities(sweep: Sweep) -> NamedCharts:
    if sweep.has_receiver:
        chart = replace(sweep.penalty_chart, measure=measures.SENSITIVITY)
        yield from _along_each_axis("sensitivity", chart, sweep, sweep.main_axes)


def _penalties(sweep: Sweep) -> NamedCharts:
    saved_axes = [axis for axis in sweep.main_axes if axis not in SETTINGS_COLUMNS]
    yield from _along_each_axis("penalty", sweep.penalty_chart, sweep, saved_axes)


def _against_time(sweep: Sweep) -> NamedCharts:
    """Retraining less often only prolongs a curve, so only the longest update interval is drawn."""
    timed = [
        row for row in having(sweep.curves, "_point") if len(row["_point"].survey.get("crosstalk_by_slot", [])) > 1
    ]
    timed.sort(key=lambda row: row.get("symbols_per_ms") or 0)
    settings = [column for column in sweep.columns if column not in ("update_interval_ms", "steps")]
    links = group_by(timed, [*settings, "_update_method"]).values()
    rows = []
    for curves in links:
        rows += _slots_of(max(curves, key=lambda row: row["_point"].row.update_interval_ms))

    remarks = [f"First block of trials, at each curve's {sweep.strength_noun} nearest BER {sweep.targets[0]:g}."]
    if shorter := len(timed) - len(links):
        remarks.append(f"Not shown: {shorter} of {len(sweep.curves)} curves, with shorter update intervals.")
    if untimed := len(sweep.curves) - len(timed):
        remarks.append(f"Not shown: {untimed} of {len(sweep.curves)} curves, measured at only one time.")
    columns = [*settings, "_update_method"]
    yield "crosstalk_vs_time", Chart(rows, columns, "time_ms", measures.CROSSTALK_IN_TIME, remarks)


def _slots_of(row: Record) -> list[Record]:
    """Return a record for each slot of a point's update interval."""
    if row["_update_method"] == "retraining":
        method = "no tracking"
    elif row.get("symbols_per_ms"):
        method = f"tracking {row['symbols_per_ms']:,.10g} symbols per ms"
    else:
        method = "tracking"
    shares = row["_point"].survey["crosstalk_by_slot"]
    slot_ms = row["_point"].row.update_interval_ms / len(shares)
    return [
        row | {"time_ms": (slot + 0.5) * slot_ms, "crosstalk_db": to_db(share), "_update_method": method, "_notes": []}
        for slot, share in enumerate(shares)
    ]


def _differences(sweep: Sweep) -> NamedCharts:
    """Yield the chart of each estimator's paired difference from the baseline, if any row has a baseline."""
    rows = having(sweep.penalty, "_baseline")
    if not rows:
        return
    chart = sweep.penalty_chart
    baselines = [row["_baseline"] for row in rows]
    remark = f"Compared with {_baseline_name(rows)}, trial by trial."
    # Along a parameter that the baseline lacks, the difference is only the penalty over again.
    x = str(chart.x)
    is_baseline_fixed = count_groups(baselines, [x] if x in baselines[0] else []) == 1
    repeats_penalty = bool(numbers_of(rows, x)) and is_baseline_fixed
    measure = _for_sweep(measures.DIFFERENCE, sweep)
    yield "difference", replace(chart, records=rows, measure=measure, remarks=[remark], written=not repeats_penalty)


def _baseline_name(rows: list[Record]) -> str:
    """Return the words that name these rows' baseline in a caption."""
    baselines = [row["_baseline"] for row in rows]
    estimators = values_of(baselines, "estimator")
    name = listing("estimator", estimators)
    if len(estimators) > 1:
        return f"the first estimator at each setting ({name})"
    iterations = values_of(baselines, "iterations")
    if len(iterations) == 1:
        return caption(["estimator", "iterations"], [estimators[0], iterations[0]])
    if all(row["iterations"] == row["_baseline"]["iterations"] for row in rows):
        return f"{name} at the same iterations"
    return f"{name} at the iterations that the table's notes give, or else at the same"


def _run_differences(sweep: Sweep) -> NamedCharts:
    """Yield the chart of each later run's paired difference from the first run, if runs were compared."""
    compared = having(sweep.penalty, "_first_run")
    if not compared:
        return
    first_run = compared[0]["_first_run"]
    run_column = sweep.columns[0]
    rows = [row for row in sweep.penalty if row[run_column] != first_run]
    remark = f"Compared with {first_run}, trial by trial."
    if not varying(rows, [run_column]):
        remark = f"{rows[0][run_column]} compared with {first_run}, trial by trial."
    chart = sweep.penalty_chart
    if not varying(rows, [str(chart.x)]):  # The runs differ in that column, so it is no axis of their difference.
        chart = replace(chart, x="estimator" if varying(rows, ["estimator"]) else run_column)
    measure = _for_sweep(measures.RUN_DIFFERENCE, sweep)
    yield "run_difference", replace(chart, records=rows, measure=measure, remarks=[remark])


def _for_sweep(difference: Measure, sweep: Sweep) -> Measure:
    return replace(difference, label="Difference in power penalty (dB)") if sweep.has_receiver else difference


def _at_one_snr(sweep: Sweep) -> NamedCharts:
    """The BER against an axis is saved only where it shows what the penalties cannot."""
    chart = sweep.ber_chart_at_one_snr
    lacks_most_penalties = 2 * sweep.penalties_found < len(sweep.penalty)
    for axis in sweep.axes:
        is_main = axis in sweep.main_axes
        stands_in_for_penalties = not sweep.penalties_found or (lacks_most_penalties and axis == sweep.axes[0])
        shows_more = stands_in_for_penalties or axis == "iterations"
        yield f"ber_vs_{axis}", replace(chart, x=axis, written=is_main and shows_more)
        moves_bounds = axis in measures.ESTIMATION_AXES
        yield f"crosstalk_vs_{axis}", replace(_as_crosstalk(chart), x=axis, written=is_main and moves_bounds)


# The page shows the plots in this order.
_CATALOGUE = (
    _against_snr,
    _sensitivities,
    _penalties,
    cost_charts,
    control_charts,
    settings_charts,
    _against_time,
    _differences,
    _run_differences,
    outage_charts,
    _at_one_snr,
    work_charts,
    eye_charts,
)
