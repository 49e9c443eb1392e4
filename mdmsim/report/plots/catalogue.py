"""Every plot: when a sweep has it, what it is called and what it shows.

To add one, write a function under `@_plots` that yields its name and its `Chart`. It is then written into a run's
folder, shown on the page and drawn by `Results.plot`, if a record has a value in its measure's column.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf, log
from typing import Any

import numpy as np
import yaml

from mdmsim.config.parts import PARTS
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.receiver.photoreceiver import SNR_DB_PER_POWER_DB, Photoreceiver
from mdmsim.report.plots.chart import Chart, Measure
from mdmsim.report.plots.eye import eye_chart
from mdmsim.report.plots.legend import Looks, ink, width
from mdmsim.report.plots.library import Axes
from mdmsim.report.plots.panel import mark_doubts, needs_log, plain_log, stroke
from mdmsim.report.plots.words import caption
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.penalties import in_optical_db
from mdmsim.report.tables.points import to_db
from mdmsim.report.tables.records import (
    Record,
    curve_axes,
    group_by,
    key_columns,
    numbers_of,
    sweep_axes,
    swept_column,
    values_of,
    varying,
)
from mdmsim.store.running_total import UNFINISHED

Named = Iterator[tuple[str, Chart]]

_NO_CROSSTALK_DB = -200  # a perfect estimate's rounding error would squash the other curves
_MOST_AXES, _MOST_CURVES = 3, 16
_FEWEST_CHANNELS = 32  # for a distribution
_ESTIMATION_AXES = ("modes", "training_length", "length_per_mode", "training_snr_db")  # these move the bounds
_NOISE_AXES = ("shot_noise", *Photoreceiver.model_fields)
_RATE = "operations_per_second"
_EFFORT = {"retraining": "update_interval_ms", "tracking": "symbols_per_ms"}  # the setting that each upkeep pays for
_SETTINGS = ("settings", "passes")  # what the built-in setups count their mesh settings by

BER = Measure(
    "ber",
    "Average BER",
    "Bit-error ratio",
    "The share of bits that are wrong, averaged over the channels. The crosstalk-free line is one mode alone.",
    log=True,
    interval=("ber_low", "ber_high"),
    zero_is_bound=True,
    references=(("ber_ideal", "Crosstalk-free", False),),
    apart=("_upkeep",),
)
PENALTY = Measure(
    "penalty_db",
    "SNR penalty (dB)",
    "SNR penalty",
    "The extra SNR that the link needs to reach the target BER, compared with a link that has no crosstalk.",
    log_if_wide=True,
    interval=("penalty_low", "penalty_high"),
)
POWER_PENALTY = replace(
    PENALTY,
    name="Optical power penalty (dB)",
    title="Optical power penalty",
    meaning="The extra received power that the link needs to reach the target BER, compared with one mode alone.",
)
SENSITIVITY = Measure(
    "sensitivity_dbm",
    "Sensitivity (dBm)",
    "Sensitivity",
    "The mean received power per mode at which the link reaches the target BER. Lower is better.",
    interval=("sensitivity_low", "sensitivity_high"),
)
CROSSTALK = Measure(
    "crosstalk_db",
    "Residual crosstalk (dB)",
    "Residual crosstalk",
    "The share of the received power that still ends in the wrong modes after compensation. "
    "A Cramér-Rao bound, where drawn, is the least that an unbiased estimate from this training can leave.",
    references=(
        ("bound_free_db", "Cramér-Rao bound, free rows", True),
        ("bound_unitary_db", "Cramér-Rao bound, unitary", False),
    ),
    # Each value of these has a bound of its own, or none.
    apart=(*_ESTIMATION_AXES, "compensation", "training", *_NOISE_AXES, "refinement", "processing", "_upkeep"),
)


class Sweep:
    """The shape of a run's tables, from which its plots are chosen."""

    def __init__(self, tables: Tables) -> None:
        # A link that stands still is trained once, and is drawn with those that are trained again.
        self.ber, self.penalty = (
            [row | {"_upkeep": row["_upkeep"] or "retraining"} for row in rows] for rows in (tables.ber, tables.penalty)
        )
        _keep_binding_bounds(self.ber)
        self.columns, self.swept = key_columns(self.penalty), swept_column(self.ber)
        self.powered = self.swept == "power_dbm"  # then every plot shows its penalties as optical power
        self.noun, self.measure = ("power", POWER_PENALTY) if self.powered else ("SNR", PENALTY)
        self.penalty = list(map(in_optical_db, self.penalty)) if self.powered else self.penalty
        self.target = float(self.penalty[0]["target_ber"])
        self.nearest = {  # of each curve, the point whose BER is nearest the first target
            cells: min(own, key=lambda row: self._distance(row["ber"]))
            for cells, own in group_by(self.ber, self.columns).items()
        }
        curves = self.curves = list(self.nearest.values())
        self.axes, self.kinds = sweep_axes(curves, self.columns), curve_axes(curves, self.columns, None)[0]
        self.snr_swept, self.crossed = len(self.ber) > len(curves), len(_with(self.penalty, "penalty_db"))
        self.costed = len(numbers_of(curves, _RATE)) > 1
        # Each axis shows the same rows, turned another way, so only the longest are written.
        self.main = self.axes[:1] + [axis for axis in self.axes[1:_MOST_AXES] if len(numbers_of(curves, axis)) > 2]
        if self.costed and varying(curves, ["_upkeep"]):
            self.main = [axis for axis in self.main if axis not in _EFFORT.values()]

    def _distance(self, ber: float | None) -> float:
        return inf if ber is None else abs(log((ber + 1e-300) / self.target))

    @property
    def bers(self) -> Chart:
        x = self.swept if self.snr_swept or not self.kinds else [*self.axes, *self.kinds][0]
        return Chart(self.ber, [*self.columns, self.swept, "_upkeep"], x, BER)

    @property
    def bers_at_one_snr(self) -> Chart:
        """Of the SNRs that most curves share, the one where the crosstalk-free link comes nearest the target."""
        groups = group_by(self.ber, [self.swept]).values() if self.snr_swept else [self.ber]
        one = min(groups, key=lambda own: (-len(own), sum(self._distance(row["ber_ideal"]) for row in own)))
        return replace(
            self.bers, records=one, remarks=_lacking(one, self.curves, f"curves have no point at this {self.noun}")
        )

    @property
    def penalties(self) -> Chart:
        found = _with(self.penalty, "penalty_db")
        remarks = _lacking(found, self.penalty, "penalties are empty: see the note in penalty.csv")
        x = [*self.axes, *self.kinds, "estimator"][0]
        return Chart(self.penalty, [*self.columns, "target_ber"], x, self.measure, remarks)


_CATALOGUE: list[Callable[[Sweep], Named]] = []
_plots = _CATALOGUE.append


def charts(tables: Tables) -> dict[str, Chart]:
    """Every plot that has something to show, in the order of this file."""
    if not (tables.ber and tables.penalty):
        return {}
    sweep = Sweep(tables)
    state = _lacking([row for row in sweep.ber if row["stop_reason"] != UNFINISHED], sweep.ber, "points unfinished")
    return {
        re.sub(r"\W", "_", name): replace(chart, remarks=[*chart.remarks, *state], whole=sweep.ber)
        for plots in _CATALOGUE
        for name, chart in plots(sweep)
        if _with(chart.records, chart.measure.column)
    }


@_plots
def _against_snr(sweep: Sweep) -> Named:
    alone = sweep.snr_swept or not sweep.axes  # otherwise these two are the plots against the first axis
    yield "ber", replace(sweep.bers, written=alone)
    crowded = len(sweep.curves) > _MOST_CURVES and any(axis in _ESTIMATION_AXES for axis in sweep.main)
    yield "crosstalk", replace(_crosstalk(sweep.bers), written=alone and not crowded)


@_plots
def _sensitivity(sweep: Sweep) -> Named:
    if sweep.powered:
        chart = replace(sweep.penalties, measure=SENSITIVITY)
        yield "sensitivity", replace(chart, written=bool(sweep.kinds) and not sweep.axes)
        for axis in sweep.axes:
            yield f"sensitivity_vs_{axis}", replace(chart, x=axis, written=axis in sweep.main)


@_plots
def _penalty(sweep: Sweep) -> Named:
    penalties = sweep.penalties
    yield "penalty", replace(penalties, written=bool(sweep.kinds) and not sweep.axes)
    for axis in sweep.axes:
        yield f"penalty_vs_{axis}", replace(penalties, x=axis, written=axis in sweep.main and axis not in _SETTINGS)
    if sweep.costed and sweep.crossed:
        rows = [row | {_RATE: sweep.nearest[tuple(row[c] for c in sweep.columns)][_RATE]} for row in sweep.penalty]
        yield "penalty_vs_operations", _against_operations(replace(penalties, records=rows))


@_plots
def _setting_up(sweep: Sweep) -> Named:
    """One curve for each setup, whichever of its parameters decides how many settings it tries."""
    penalties, tried = sweep.penalties, {cells: row.get("mesh_settings") for cells, row in sweep.nearest.items()}
    if sweep.crossed and len(set(tried.values())) > 1:
        rows = [row | {"mesh_settings": tried[tuple(row[c] for c in sweep.columns)]} for row in sweep.penalty]
        columns = [column for column in penalties.columns if column not in _SETTINGS]
        values = numbers_of(rows, penalties.measure.column)
        measure = replace(penalties.measure, log=values[0] > 1e-4 and values[-1] > 10 * values[0])
        curves = group_by(rows, [column for column in columns if column == "setup"]).values()
        written = not sweep.axes or any(varying(own, ["mesh_settings"]) for own in curves)
        chart = replace(penalties, records=rows, columns=columns, x="mesh_settings", measure=measure, written=written)
        yield "penalty_vs_settings", chart


@_plots
def _ageing(sweep: Sweep) -> Named:
    """Retraining less often only prolongs a curve, so its longest will do."""
    others, rows = [column for column in sweep.columns if column not in ("update_interval_ms", "steps")], list[Record]()
    timed = [row for row in _with(sweep.curves, "_point") if row["_point"].survey.get("crosstalk_by_slot", [])[1:]]
    timed.sort(key=lambda row: row.get("symbols_per_ms") or 0)
    for own in group_by(timed, [*others, "_upkeep"]).values():
        row = max(own, key=lambda row: row["_point"].row.update_interval_ms)
        shares, interval_ms = row["_point"].survey["crosstalk_by_slot"], row["_point"].row.update_interval_ms
        name = "no tracking" if row["_upkeep"] == "retraining" else row["_upkeep"]
        name += f" {rate:,.10g} symbols per ms" if (rate := row.get("symbols_per_ms")) else ""
        for slot, share in enumerate(shares):
            cells = {"time_ms": (slot + 0.5) * interval_ms / len(shares), "crosstalk_db": to_db(share)}
            rows.append(row | cells | {"_upkeep": name, "_notes": []})
    meaning = "How the crosstalk grows after training as the fibre drifts, or is held down by tracking."
    measure = replace(CROSSTALK, meaning=meaning, references=(), apart=("compensation",))
    shown = [*(column for column in others if column != "symbols_per_ms"), "_upkeep", "time_ms"]
    remark = f"over the first block of trials, at each curve's {sweep.noun} nearest BER {sweep.target:g}"
    yield "crosstalk_vs_time", Chart(rows, shown, "time_ms", measure, [remark])


@_plots
def _difference(sweep: Sweep) -> Named:
    penalties, rows = sweep.penalties, _with(sweep.penalty, "difference_db")
    firsts = [
        row for row in _with(sweep.penalty, "penalty_db") if row.get("_is_baseline", row["difference_db"] is None)
    ]
    if not (rows and firsts):
        return
    own = ["estimator", *["iterations"] * (firsts[0]["estimator"] in values_of(rows, "estimator"))]
    names = [caption(own, cells) for cells in list(group_by(firsts, own))[:3]]
    remarks = [f"channel for channel, from {' or '.join(names)}" + ", whichever is first there" * bool(names[1:])]
    if lacking := len(sweep.penalty) - len(rows) - len(firsts):
        remarks.append(f"{lacking} empty: see the note in penalty.csv")
    measure = Measure(
        "difference_db",
        f"Difference in {'power ' * sweep.powered}penalty (dB)",
        "Difference in penalty",
        "An estimator's penalty less the first estimator's, on the same channels and noise. Below zero it is better.",
        signed=True,
        interval=("difference_low", "difference_high"),
    )
    # Along an estimator's own parameter the baseline stands still, and this is the penalty over again.
    repeats = bool(numbers_of(rows, str(penalties.x))) and not varying(firsts, [str(penalties.x)])
    yield "difference", replace(penalties, records=rows, measure=measure, remarks=remarks, written=not repeats)


@_plots
def _outage(sweep: Sweep) -> Named:
    rows = [
        row | {"_penalties": own / (SNR_DB_PER_POWER_DB if sweep.powered else 1)}
        for row in _with(sweep.penalty, "_reading")
        if len(own := row["_reading"].curve.trial_penalties(row["_reading"].target, True)) >= _FEWEST_CHANNELS
    ]
    every = np.concatenate([[], *(row["_penalties"] for row in rows)])
    if (finite := every[np.isfinite(every)]).size and np.ptp(finite) > 1e-6:
        remarks = _lacking(rows, sweep.penalty, "curves have no penalty, or too few trials kept")
        if beyond := every.size - finite.size:
            remarks.append(f"{beyond:,} penalties lie beyond the {sweep.noun}s: counted, but not placed")
        meaning = "Each channel has a penalty of its own. A curve gives the share of channels that need more than that."
        if any(row["_upkeep"] for row in rows):
            meaning += " On a moving fibre, each slot of the update interval counts as a channel."
        name, title = "Share of channels that are worse", "Spread of the penalty over the channels"
        measure = Measure("_penalties", name, title, meaning, draw=partial(_draw_outage, sweep.noun))
        yield "outage", replace(sweep.penalties, records=rows, x=None, measure=measure, remarks=remarks)


def _draw_outage(noun: str, axes: Axes, looks: Looks, curves: list[list[Record]]) -> None:
    records = [curve[0] for curve in curves]
    axes.set_xlabel(f"A channel's own {noun} penalty (dB)")
    if needs_log(numbers := sorted(x for r in records for x in (r["_penalties"].min(), r["penalty_db"]))):
        axes.set_xscale("log")
        plain_log(axes.xaxis, numbers[0], numbers[-1])
    for record in records:
        look, penalties = looks.of(record), np.sort(record["_penalties"])[::-1]
        # Every channel of the tail, and fewer of the bulk.
        ranks = np.unique(np.geomspace(1, len(penalties), 300).round().astype(int))
        ranks = ranks[np.isfinite(penalties[ranks - 1])]
        axes.plot(penalties[ranks - 1], ranks / len(penalties), markevery=0.15, drawstyle="steps-post", **look)
        if (outage := record["outage_penalty_db"]) is not None:
            mark = stroke("*", 2.4, 0.5) | {"markeredgecolor": ink(), "markerfacecolor": look["color"]}
            share = record["_run"].layout.outage
            axes.plot(outage, share, zorder=3, **looks.explain("Outage penalty", mark))
            mark_doubts(axes, looks, [(outage, share, record["_notes"])], look["color"])
    wanted = [r for r in records if r["outage_penalty_db"] is not None or r["_run"].layout.outage_asked]
    for share in dict.fromkeys(record["_run"].layout.outage for record in wanted):
        name = f"{100 * share:g} % outage"
        name += "" if _with(records, "outage_penalty_db") else " (no figure: see the note in penalty.csv)"
        axes.axhline(share, **looks.explain(name, {"color": ink(), "linewidth": width(0.6), "zorder": 1}))
    axes.set_yscale("log")
    plain_log(axes.yaxis, *axes.get_ylim())


@_plots
def _at_one_snr(sweep: Sweep) -> Named:
    bers, mostly_empty = sweep.bers_at_one_snr, 2 * sweep.crossed < len(sweep.penalty)
    for axis in sweep.axes:
        main = axis in sweep.main
        telling = not sweep.crossed or axis == "iterations" or (mostly_empty and axis == sweep.axes[0])
        yield f"ber_vs_{axis}", replace(bers, x=axis, written=main and telling)
        yield f"crosstalk_vs_{axis}", replace(_crosstalk(bers), x=axis, written=main and axis in _ESTIMATION_AXES)
    if sweep.costed:
        yield "ber_vs_operations", replace(_against_operations(bers), written=not sweep.crossed)


@_plots
def _work(sweep: Sweep) -> Named:
    """Iterations and operations, where they change along an axis."""
    counts = {
        "iterations": ("iterations_used", "Iterations used", "The solver's iterations, averaged over the channels."),
        "operations": ("operations_per_estimate", "Operations per estimate", "The arithmetic in one channel estimate."),
    }
    for axis in [axis for axis in sweep.axes if axis != "iterations"]:
        for stem, (column, name, meaning) in counts.items():
            if not (rows := [row for row in sweep.curves if row.get(column)]):
                continue
            curves = group_by(rows, curve_axes(rows, sweep.columns, axis)[0]).values()
            if (growth := max(span[-1] / span[0] for span in (numbers_of(own, column) for own in curves))) > 1:
                snrs, lacking = numbers_of(rows, sweep.swept), [row for row in sweep.curves if not row.get(column)]
                at = (
                    f"at each curve's {sweep.noun} nearest BER {sweep.target:g}"
                    if snrs[1:]
                    else caption([sweep.swept], snrs)
                )
                remarks, measure = [at, *_naming("not counted:", lacking)], Measure(column, name, name, meaning, True)
                written = axis in sweep.main and growth > 1.5
                yield f"{stem}_vs_{axis}", Chart(rows, sweep.columns, axis, measure, remarks, written)


@_plots
def _eye(sweep: Sweep) -> Named:
    if chart := eye_chart(sweep.curves, sweep.penalty, sweep.columns, sweep.swept):
        yield "eye", chart


def _with(records: list[Record], column: str) -> list[Record]:
    return [record for record in records if record.get(column) is not None]


def _lacking(some: list[Record], whole: list[Record], words: str) -> list[str]:
    return [f"{len(whole) - len(some)} of {len(whole)} {words}"] * (len(some) < len(whole))


def _naming(words: str, records: list[Record]) -> list[str]:
    """A remark on these records' estimators, if there are any."""
    names = [caption(["estimator"], [name]) for name in values_of(records, "estimator")]
    return [f"{words} {', '.join(names[:3])}{' and others' * bool(names[3:])}"] * bool(names)


def _crosstalk(chart: Chart) -> Chart:
    clean = [row for row in chart.records if (row["crosstalk_db"] or 0) < _NO_CROSSTALK_DB]
    rows = [row for row in chart.records if (row["crosstalk_db"] or 0) >= _NO_CROSSTALK_DB]
    remarks = [*chart.remarks, *_naming("not drawn: points with no crosstalk, of", clean)]
    return replace(chart, records=rows, measure=CROSSTALK, remarks=remarks)


def _against_operations(chart: Chart) -> Chart:
    """One curve for each upkeep, along the setting that it pays for."""
    rows = [row | {_EFFORT.get(row["_upkeep"], "_effort"): None} for row in chart.records if row[_RATE]]
    columns = [*(column for column in chart.columns if column != "_upkeep"), "_upkeep"]
    lacking = _naming("not drawn: points with no count of operations, of", [r for r in chart.records if not r[_RATE]])
    return replace(chart, records=rows, columns=columns, x=_RATE, remarks=[*chart.remarks, *lacking])


def _keep_binding_bounds(points: list[Record]) -> None:
    """Making an estimate unitary passes the bound for free rows, and nothing is known of a user's own estimator."""
    kinds: dict[str, dict[str, str]] = {}
    for row in _with(points, "_run"):
        if (config := row["_run"].config) not in kinds:
            kinds[config] = dict(_kinds(yaml.safe_load(config))) if "label" in config else {}
        estimator, compensation = (kinds[config].get(row[key]) or row[key] for key in ("estimator", "compensation"))
        model = ESTIMATORS.built_in.get(estimator)
        if getattr(model, "unitary", True) or getattr(
            PARTS["compensation"].built_in.get(compensation), "optical", True
        ):
            row["bound_free_db"] = None
        if model is None:
            row["bound_unitary_db"] = None


def _kinds(node: Any) -> Iterator[tuple[str, str]]:
    """The labels in a config, each with its kind."""
    if isinstance(node, dict) and isinstance(node.get("label"), str) and isinstance(node.get("kind"), str):
        yield node["label"], node["kind"]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _kinds(child)
