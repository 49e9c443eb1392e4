"""One panel of a plot: curves of a measure, with their intervals, references and marks."""

from math import isclose, nan
from typing import Any

import numpy as np

from mdmsim.report.chart import BER, DIFFERENCE, Chart
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import values_of
from mdmsim.report.library import Axes
from mdmsim.report.looks import Look, Looks, ink, size, width
from mdmsim.report.remarks import of_estimate
from mdmsim.report.words import caption, short_name
from mdmsim.store.account import UNFINISHED

_REFERENCES: dict[str, tuple[str, Any]] = {
    "ber_ideal": ("Crosstalk-free", "-"),
    "bound_free_db": ("Cramér-Rao bound, free rows", (0, (9, 2))),
    "bound_unitary_db": ("Cramér-Rao bound, unitary", "-"),
}


def _stroke(marker: str, length: float, thickness: float) -> Look:
    """With a width of its own, as a style whose markers have no edges would hide a bar or a cross."""
    return {"marker": marker, "markersize": size(length), "markeredgewidth": width(thickness), "linestyle": "none"}


def _mark_doubts(axes: Axes, looks: Looks, records: list[Record], xs: Any, ys: Any, colour: Any) -> None:
    if records:
        halo: Look = {
            "marker": "o",
            "markersize": size(1.6 if looks.scale else 2.6),
            "markeredgewidth": 0,
            "alpha": 0.22,
            "linestyle": "none",
        }
        axes.plot(xs, ys, color=colour, markerfacecolor=colour, zorder=1.5, **halo)
        looks.explain("In doubt", halo, *(doubt for record in records for doubt in record["_doubts"]))


class Panel:
    """`places` are the positions of the values of the horizontal axis; `joined` if those are numbers."""

    def __init__(self, axes: Axes, chart: Chart, looks: Looks, places: dict[Any, float], joined: bool) -> None:
        self._axes, self._looks, self._places, self._joined = axes, looks, places, joined
        self._x, self._measure, self._shift = str(chart.x), chart.measure, 0.0
        self._all = chart.records

    def draw(self, curves: list[list[Record]]) -> None:
        drawn = []
        for index, curve in enumerate(curves):
            self._shift = 0.0 if self._joined else 0.6 * ((index + 0.5) / len(curves) - 0.5)
            look = self._looks.of(curve[0])
            self._curve(curve, look if self._joined else look | {"linestyle": "none", "marker": look["marker"] or "o"})
            drawn.append((curve, look))
        self._shift = 0.0
        for column in self._measure.references:
            self._reference(drawn, column)
        if self._measure is DIFFERENCE:
            self._axes.axhline(0, color=ink(), linewidth=width(0.6), zorder=1)

    def _placed(self, records: list[Record]) -> list[Record]:
        return sorted((r for r in records if r[self._x] in self._places), key=lambda r: self._places[r[self._x]])

    def _points(self, records: list[Record], column: str) -> tuple[list[float], list[float]]:
        """An empty cell breaks the line."""
        values = (record[column] for record in records)
        ys = [nan if value is None or (self._measure.log and value <= 0) else value for value in values]
        return [self._places[record[self._x]] + self._shift for record in records], ys

    def _mark(self, records: list[Record], column: str, name: str, look: Look) -> None:
        if records:
            self._axes.plot(*self._points(records, column), **self._looks.explain(name, look | {"linestyle": "none"}))

    def _curve(self, records: list[Record], look: Look) -> None:
        measure, column, colour = self._measure, self._measure.column, look["color"]
        placed = self._placed(records)
        xs, ys = self._points(placed, column)
        shown = [record for record, y in zip(placed, ys, strict=True) if not np.isnan(y)]
        if shown:
            alone: Look = {"marker": look["marker"] or "o"} if len(shown) == 1 else {}
            self._axes.plot(xs, ys, markevery=1 + len(xs) // 25 if self._joined else 1, **(look | alone))
        if measure.interval and shown:
            lows, highs = [[r[column] if r[end] is None else r[end] for r in shown] for end in measure.interval]
            faint = 0.35 if self._looks.scale or len(shown) > 25 else 1
            self._axes.vlines(
                self._points(shown, column)[0], lows, highs, color=colour, linewidth=width(0.7), alpha=faint
            )
            self._looks.explain("95 % interval", _stroke("|", 2, 0.7))
        for record in records:
            if record[self._x] not in self._places and (value := record[column]) is not None:
                self._level(record, value, look)
        if measure is BER:
            silent = [record for record in placed if record["ber"] == 0 and record["ber_high"]]
            bound = {"marker": "v", "color": colour, "markerfacecolor": colour}
            self._mark(silent, "ber_high", "No errors: 95 % upper bound", bound)
        partial = [record for record in shown if UNFINISHED in (record.get("stop_reason"), record.get("status"))]
        self._mark(partial, column, "Unfinished", _stroke("x", 1.5, 0.9) | {"color": ink()})
        if not measure.interval:  # the other doubts are about the BER
            shown = [record | {"_doubts": list(filter(of_estimate, record["_doubts"]))} for record in shown]
        doubtful = [record for record in shown if record["_doubts"]]
        _mark_doubts(self._axes, self._looks, doubtful, *self._points(doubtful, column), colour)

    def _level(self, record: Record, value: float, look: Look) -> None:
        """A row with no such parameter, or with a setting of it that is no number."""
        if self._measure.log and value <= 0:
            return
        words = caption([self._x], [record[self._x]]) or f"no {short_name(self._x)}"
        pale: Look = {"alpha": 0.4, "linewidth": width(2)}
        self._looks.explain("Level line", pale, words)
        self._axes.axhline(value, color=look["color"], linestyle=look["linestyle"], zorder=1.2, **pale)

    def _reference(self, drawn: list[tuple[list[Record], Look]], column: str) -> None:
        """One line if the curves agree on it, and otherwise one for each, in its colour."""
        name, dashes = _REFERENCES[column]
        own = [(rows, look) for curve, look in drawn if (rows := self._placed([r for r in curve if r[column]]))]
        rows = [row for curve, _ in own for row in curve]
        bound = values_of((row for row in self._all if row[column]), "estimator")
        if others := [each for each in values_of(self._all, "estimator") if each not in bound]:
            name += f" (not for {', '.join(caption(['estimator'], [each]) for each in others[:4])})"
        merged = {row[self._x]: row for row in rows}
        slack = 0.0 if self._measure.log else 0.1
        if all(isclose(row[column], merged[row[self._x]][column], rel_tol=1e-3, abs_tol=slack) for row in rows):
            own = [(self._placed(list(merged.values())), {"color": ink()})] if rows else []
        elif self._looks.scale and column != "ber_ideal":
            return  # so many bounds could not be matched with their curves
        for curve, look in own:
            thin: Look = {"linewidth": width(0.6), "linestyle": dashes}
            if len(curve) == 1 or not self._joined:
                thin = _stroke("_", 4, 0.6 if dashes == "-" else 1.6)
            self._axes.plot(*self._points(curve, column), color=look["color"], zorder=1, **thin)
            self._looks.explain(name, thin)


def draw_outage(axes: Axes, looks: Looks, curves: list[list[Record]]) -> None:
    """The share of channels whose own penalty is above each value."""
    for record, *_ in curves:
        look, penalties, share = looks.of(record), np.sort(record["_penalties"])[::-1], record["_outage"]
        # Every channel of the tail, and fewer of the bulk.
        ranks = np.unique(np.geomspace(1, len(penalties), 300).round().astype(int))
        ranks = ranks[np.isfinite(penalties[ranks - 1])]
        axes.plot(penalties[ranks - 1], ranks / len(penalties), markevery=0.15, drawstyle="steps-post", **look)
        if (outage := record["outage_penalty_db"]) is not None:
            mark = _stroke("*", 2.4, 0.5) | {"markeredgecolor": ink(), "markerfacecolor": look["color"]}
            axes.plot(outage, share, zorder=3, **looks.explain("Outage penalty", mark))
            if record["_doubts"]:
                _mark_doubts(axes, looks, [record], outage, share, look["color"])
    for share in dict.fromkeys(curve[0]["_outage"] for curve in curves):
        enough = any(curve[0]["outage_penalty_db"] is not None for curve in curves)
        name = f"{100 * share:g} % outage" + " (no figure: see the note in penalty.csv)" * (not enough)
        axes.axhline(share, **looks.explain(name, {"color": ink(), "linewidth": width(0.6), "zorder": 1}))
