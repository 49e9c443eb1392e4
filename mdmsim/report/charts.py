"""The plots that suit a sweep, by name."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdmsim.report.chart import AGEING, BER, CROSSTALK, DIFFERENCE, ITERATIONS, OPERATIONS, OUTAGE, PENALTY, Chart
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import curve_axes, group_by, key_columns, numbers_of, sweep_axes, values_of, varying
from mdmsim.report.plot_rows import at_one_snr, ber_rows, by_upkeep, nearest_target, penalty_rows
from mdmsim.report.tables import Results
from mdmsim.report.words import caption
from mdmsim.store.account import UNFINISHED

Named = Iterator[tuple[str, Chart]]

_NO_CROSSTALK_DB = -200  # a perfect estimate's rounding error would squash the other curves
_MOST_AXES, _MOST_CURVES = 3, 16
_ESTIMATION_AXES = ("modes", "training_length", "length_per_mode", "training_snr_db")  # these move the bounds
_RATE = "operations_per_second"


def charts(results: Results) -> dict[str, Chart]:
    """Every plot that has something to show, the most telling first."""
    ber, penalty = ber_rows(results), penalty_rows(results)
    unfinished = sum(row["stop_reason"] == UNFINISHED for row in ber)
    state = [f"{unfinished} of {len(ber)} points unfinished"] * bool(unfinished)
    found = {}
    for name, chart in _candidates(ber, penalty):
        if any(row.get(chart.measure.column) is not None for row in chart.records):
            found[re.sub(r"\W", "_", name)] = replace(chart, remarks=[*chart.remarks, *state], whole=ber)
    return found


def _candidates(ber: list[Record], penalty: list[Record]) -> Named:
    columns, target = key_columns(penalty), penalty[0]["target_ber"]
    nearest = nearest_target(ber, columns, target)
    curves = list(nearest.values())
    axes, kinds = sweep_axes(curves, columns), curve_axes(curves, columns, None)[0]
    snr_swept, crossed = len(ber) > len(curves), [row["penalty_db"] is not None for row in penalty]
    # Each axis shows the same rows, turned another way, so only the longest are written.
    main = axes[:1] + [axis for axis in axes[1:_MOST_AXES] if len(numbers_of(curves, axis)) > 2]
    costed = len(numbers_of(curves, _RATE)) > 1
    if costed and len(values_of(curves, "_upkeep")) > 1:
        main = [axis for axis in main if axis not in ("symbols_per_ms", "update_interval_ms")]

    points, x = [*columns, "snr_db", "_upkeep"], "snr_db" if snr_swept or not kinds else axes[0] if axes else kinds[0]
    alone = snr_swept or not axes  # otherwise these two are the plots against the first axis
    yield "ber", Chart(ber, points, x, BER, written=alone)
    crowded = len(curves) > _MOST_CURVES and any(axis in _ESTIMATION_AXES for axis in main)  # and drawn against that
    yield "crosstalk", replace(_crosstalk(Chart(ber, points, x, CROSSTALK)), written=alone and not crowded)

    missing = [f"{crossed.count(False)} of {len(crossed)} penalties are empty: see the note in penalty.csv"]
    x = axes[0] if axes else kinds[0] if kinds else "estimator"
    penalties = Chart(penalty, [*columns, "target_ber"], x, PENALTY, missing * (not all(crossed)))
    yield "penalty", replace(penalties, written=bool(kinds) and not axes)
    for axis in axes:
        yield f"penalty_vs_{axis}", replace(penalties, x=axis, written=axis in main)
    if costed and any(crossed):
        rows = [row | {_RATE: nearest[tuple(row[c] for c in columns)][_RATE]} for row in penalty]
        yield "penalty_vs_operations", _against_operations(replace(penalties, records=rows))
    yield from _ageing(curves, columns, target)
    yield from _differences(penalties)
    yield from _outage(penalties)

    one = at_one_snr(ber, target) if snr_swept else ber
    absent = [f"{len(curves) - len(one)} of {len(curves)} curves have no point at this SNR"] * (len(one) < len(curves))
    mostly_empty = 2 * sum(crossed) < len(crossed)
    bers = Chart(one, points, None, BER, absent)
    for axis in axes:
        telling = not any(crossed) or axis == "iterations" or (mostly_empty and axis == axes[0])
        yield f"ber_vs_{axis}", replace(bers, x=axis, written=axis in main and telling)
        crosstalk = _crosstalk(replace(bers, x=axis, measure=CROSSTALK))
        yield f"crosstalk_vs_{axis}", replace(crosstalk, written=axis in main and axis in _ESTIMATION_AXES)
    if costed:
        yield "ber_vs_operations", replace(_against_operations(bers), written=not any(crossed))
    for axis in axes:
        yield from _work(curves, columns, axis, target, axis in main)


def _names(records: list[Record]) -> str:
    names = [caption(["estimator"], [name]) for name in values_of(records, "estimator")]
    return ", ".join(names[:3]) + " and others" * bool(names[3:])


def _crosstalk(chart: Chart) -> Chart:
    clean = [row for row in chart.records if (row["crosstalk_db"] or 0) < _NO_CROSSTALK_DB]
    rows = [row for row in chart.records if (row["crosstalk_db"] or 0) >= _NO_CROSSTALK_DB]
    remark = f"not drawn: points with no crosstalk, of {_names(clean)}"
    remarks = [*chart.remarks, *[remark] * bool(clean)]
    return replace(chart, records=rows, remarks=remarks)


def _against_operations(chart: Chart) -> Chart:
    rows, columns = by_upkeep([row for row in chart.records if row[_RATE]], chart.columns)
    lacking = [row for row in chart.records if not row[_RATE]]
    remarks = [f"not drawn: points with no count of operations, of {_names(lacking)}"] * bool(lacking)
    return replace(chart, records=rows, columns=columns, x=_RATE, remarks=[*chart.remarks, *remarks])


def _ageing(curves: list[Record], columns: list[str], target: float) -> Named:
    """Crosstalk through the update interval. Retraining less often only prolongs a curve, so its longest will do."""
    others = [column for column in columns if column not in ("update_interval_ms", "steps")]
    timed = group_by([row for row in curves if row.get("_slots", [])[1:]], others).values()
    longest = [max(own, key=lambda row: row["_slots"][-1][0]) for own in timed]
    rows: list[Record] = []
    for row in longest:
        rate = row.get("symbols_per_ms")
        own = row | {"_upkeep": f"tracking {rate:,.10g} symbols per ms" if rate else "no tracking", "_doubts": []}
        rows += [own | {"time_ms": time_ms, "crosstalk_db": crosstalk_db} for time_ms, crosstalk_db in row["_slots"]]
    if rows:
        shown = [*(column for column in others if column != "symbols_per_ms"), "_upkeep", "time_ms"]
        remark = f"over the first block of trials, at each curve's SNR nearest BER {target:g}"
        yield "crosstalk_vs_time", Chart(rows, shown, "time_ms", AGEING, [remark])


def _differences(penalties: Chart) -> Named:
    """A baseline is the row with a penalty but no difference, and no word of why."""
    rows = [row for row in penalties.records if row.get("difference_db") is not None]
    rest = [row for row in penalties.records if row.get("difference_db") is None]
    if rows:
        lacking = sum(row["penalty_db"] is None or "no difference" in (row["note"] or "") for row in rest)
        firsts = [row for row in rest if row["penalty_db"] is not None and "no difference" not in (row["note"] or "")]
        own = ["estimator", *["iterations"] * bool({row["estimator"] for row in rows} & {firsts[0]["estimator"]})]
        names = " or ".join(caption(own, cells) for cells in list(group_by(firsts, own))[:3])
        remarks = [f"channel for channel, from {names}" + ", whichever is first there" * (" or " in names)]
        remarks += [f"{lacking} empty: see the note in penalty.csv"] * bool(lacking)
        # Along an estimator's own parameter the baseline stands still, and this is the penalty over again.
        repeats = bool(numbers_of(rows, str(penalties.x))) and not varying(firsts, [str(penalties.x)])
        yield "difference", replace(penalties, records=rows, measure=DIFFERENCE, remarks=remarks, written=not repeats)


def _outage(penalties: Chart) -> Named:
    known = [row for row in penalties.records if row.get("_penalties") is not None]
    finite = np.concatenate([[], *(row["_penalties"][np.isfinite(row["_penalties"])] for row in known)])
    if finite.size and np.ptp(finite) > 1e-6:
        lacking = len(penalties.records) - len(known)
        remarks = [f"{lacking} of {len(penalties.records)} curves have no penalty, or too few trials kept"] * bool(
            lacking
        )
        if beyond := sum(len(row["_penalties"]) for row in known) - finite.size:
            remarks.append(f"{beyond:,} penalties lie beyond the SNRs: counted, but not placed")
        yield "outage", replace(penalties, records=known, x=None, measure=OUTAGE, remarks=remarks)


def _work(curves: list[Record], columns: list[str], axis: str, target: float, main: bool) -> Named:
    """Iterations and operations, if they change along the axis."""
    for name, measure in (("iterations", ITERATIONS), ("operations", OPERATIONS)):
        rows, lacking = ([row for row in curves if bool(row.get(measure.column)) is has] for has in (True, False))
        if not rows or axis == "iterations":
            continue
        spans = [numbers_of(own, measure.column) for own in group_by(rows, curve_axes(rows, columns, axis)[0]).values()]
        if (growth := max(span[-1] / span[0] for span in spans)) > 1:
            snrs = numbers_of(rows, "snr_db")
            remarks = [f"at each curve's SNR nearest BER {target:g}" if snrs[1:] else caption(["snr_db"], snrs)]
            remarks += [f"not counted: {_names(lacking)}"] * bool(lacking)
            yield f"{name}_vs_{axis}", Chart(rows, columns, axis, measure, remarks, main and growth > 1.5)
