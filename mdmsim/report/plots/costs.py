"""The plots of what a result costs: arithmetic, computing time, mesh settings, and time without data."""

from dataclasses import replace

from mdmsim.report.plots import measures
from mdmsim.report.plots.chart import Chart, NamedCharts
from mdmsim.report.plots.sweep import EFFORT_COLUMNS, Sweep
from mdmsim.report.plots.words import caption, listing, short_name
from mdmsim.report.tables.records import Record, curve_axes, group_by, having, numbers_of, values_of, varying

SETTINGS_COLUMNS = ("settings", "passes")  # These decide how many mesh settings the built-in setups try.
_TRAINING_COLUMNS = ("training_length", "length_per_mode")
_RATE = "operations_per_second"
_WORTH_SHOWING = 1.5  # A run saves the plot of a count if that grows by more than this factor along some curve.


def _estimators_of(rows: list[Record]) -> str:
    return listing("estimator", values_of(rows, "estimator"))


def cost_charts(sweep: Sweep) -> NamedCharts:
    """Every estimator's penalty against its operations, or against its time if some estimator counts none."""
    rows = []
    for row in sweep.penalty:
        operations = sweep.result_near_target(row, "operations_per_estimate")
        rows.append(row | {"_operations": operations, "_seconds": row.get("_seconds")})
    solved = [row for row in rows if row["_operations"] or row["_seconds"]]
    if not solved:
        return
    uncounted = [row for row in solved if not row["_operations"]]
    x, remarks = "_operations", []
    if uncounted:
        x = "_seconds"
        remarks.append(f"Against time, since there is no count of operations for {_estimators_of(uncounted)}.")

    # A perfect estimate costs nothing, and is drawn as a level line. Any other row without a cost is left out.
    shown = [row for row in rows if row[x] or _is_perfect(row)]
    if len(shown) < len(rows):
        remarks.append(f"Not shown: {len(rows) - len(shown)} of {len(rows)} penalties, whose cost was not measured.")

    def is_swept_alone(columns: tuple[str, ...]) -> bool:
        """Return whether these columns change while all other settings stay the same."""
        others = [column for column in sweep.columns if column not in columns]
        return len(group_by(solved, others)) < len(group_by(solved, sweep.columns))

    along: tuple[str, ...] = ()
    if is_swept_alone(("iterations",)):
        along = ("iterations",)
    elif is_swept_alone(_TRAINING_COLUMNS):
        along = _TRAINING_COLUMNS
    compares = bool(varying(solved, ["estimator", "iterations"]))
    chart = replace(sweep.penalty_chart, records=shown, x=x, remarks=remarks, along=along, colours=("estimator",))
    yield "penalty_vs_cost", replace(chart, written=compares)


def _is_perfect(row: Record) -> bool:
    """Return whether a row's estimator is `perfect`, under that name or a label."""
    estimators = row["_run"].settings.get("estimators", []) if "_run" in row else []
    labels = [entry.get("label") for entry in estimators if isinstance(entry, dict) and entry.get("kind") == "perfect"]
    return row["estimator"] in ("perfect", *labels)


def control_charts(sweep: Sweep) -> NamedCharts:
    """Retraining and tracking, against the operations and the downtime that each costs."""
    if sweep.is_update_cost_swept:
        rows = [row | {_RATE: sweep.result_near_target(row, _RATE)} for row in sweep.penalty]
        yield "penalty_vs_operations", _against_operations(replace(sweep.penalty_chart, records=rows))
        chart = _against_operations(sweep.ber_chart_at_one_snr)
        yield "ber_vs_operations", replace(chart, written=not sweep.penalties_found)
    yield from _against_downtime(sweep)


def _against_operations(chart: Chart) -> Chart:
    """Return one curve for retraining and one for tracking, each along the setting that decides its cost."""
    rows = [row | {EFFORT_COLUMNS[row["_update_method"]]: None} for row in chart.records if row[_RATE]]
    remarks = list(chart.remarks)
    if uncounted := [row for row in chart.records if not row[_RATE]]:
        remarks.append(f"Not shown: points with no count of operations ({_estimators_of(uncounted)}).")
    return replace(chart, records=rows, columns=_with_update_method(chart), x=_RATE, remarks=remarks)


def _with_update_method(chart: Chart) -> list[str]:
    return [*(column for column in chart.columns if column != "_update_method"), "_update_method"]


def _against_downtime(sweep: Sweep) -> NamedCharts:
    """A retrained link's curve runs along its update interval. A tracked link's runs along its heaters' range."""
    along = dict(EFFORT_COLUMNS)
    tracked = [row for row in sweep.penalty if row["_update_method"] == "tracking"]
    if "range_rad" in sweep.columns and varying(tracked, ["range_rad"]):
        along["tracking"] = "range_rad"
    rows = []
    for row in sweep.penalty:
        downtime = sweep.result_near_target(row, "downtime")
        if downtime is not None:
            rows.append(row | {"_downtime_percent": 100 * downtime, along[row["_update_method"]]: None})

    names = [short_name(along[method]) for method in values_of(rows, "_update_method")]
    remarks = [f"Along the curves: {' or '.join(names)}."]
    if lacking := len(sweep.penalty) - len(rows):
        remarks.append(f"Not shown: {lacking} of {len(sweep.penalty)} penalties, of links that have no downtime.")
    chart = replace(sweep.penalty_chart, records=rows, x="_downtime_percent", remarks=remarks, along=())
    is_swept = len(numbers_of(rows, "_downtime_percent")) > 1
    yield "penalty_vs_downtime", replace(chart, columns=_with_update_method(chart), written=is_swept)


def settings_charts(sweep: Sweep) -> NamedCharts:
    """One curve for each setup, whichever of its parameters decides how many mesh settings it tries."""
    rows = [row | {"mesh_settings": sweep.result_near_target(row, "mesh_settings")} for row in sweep.penalty]
    if not sweep.penalties_found or not varying(rows, ["mesh_settings"]):
        return
    chart = sweep.penalty_chart
    columns = [column for column in chart.columns if column not in SETTINGS_COLUMNS]
    penalties = numbers_of(rows, "penalty_db")
    spans_a_decade = penalties[0] > 1e-4 and penalties[-1] > 10 * penalties[0]
    setups = group_by(rows, ["setup"] if "setup" in columns else []).values()
    has_curves = any(varying(setup, ["mesh_settings"]) for setup in setups)
    chart = replace(chart, records=rows, columns=columns, x="mesh_settings", written=has_curves or not sweep.axes)
    yield "penalty_vs_settings", replace(chart, measure=replace(chart.measure, log=spans_a_decade))


def work_charts(sweep: Sweep) -> NamedCharts:
    """The solvers' iterations and operations, where they change along an axis."""
    for axis in sweep.axes:
        if axis == "iterations":
            continue
        for stem, measure in (("iterations", measures.ITERATIONS), ("operations", measures.OPERATIONS)):
            rows = [row for row in having(sweep.curves, measure.column) if row[measure.column] > 0]
            curves = group_by(rows, curve_axes(rows, sweep.columns, axis)).values()
            counts_by_curve = [numbers_of(curve, measure.column) for curve in curves]
            growth = max((counts[-1] / counts[0] for counts in counts_by_curve), default=1)
            if growth == 1:
                continue
            snrs = numbers_of(rows, sweep.strength)
            if len(snrs) > 1:
                remarks = [f"At each curve's {sweep.strength_noun} nearest BER {sweep.targets[0]:g}."]
            else:
                remarks = [f"At {caption([sweep.strength], snrs)}."]
            if uncounted := [row for row in sweep.curves if not row.get(measure.column)]:
                remarks.append(f"Not shown: points with no count ({_estimators_of(uncounted)}).")
            written = axis in sweep.main_axes and growth > _WORTH_SHOWING
            yield f"{stem}_vs_{axis}", Chart(rows, sweep.columns, axis, measure, remarks, written)
