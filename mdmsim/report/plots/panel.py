"""One panel of a plot: its scales, and the curves of a measure with their intervals, references and marks."""

from collections.abc import Iterable
from itertools import chain
from math import isclose, isnan, nan
from textwrap import fill
from typing import Any

from mdmsim.notes import Note, Severity
from mdmsim.report.notes import FEW_CHANNELS
from mdmsim.report.plots.chart import Chart, Measure
from mdmsim.report.plots.legend import Look, Looks, ink, size, spans_decades, width
from mdmsim.report.plots.library import Axes, rcParams, ticker
from mdmsim.report.plots.style import escaped
from mdmsim.report.plots.words import axis_name, caption, cut, short_name
from mdmsim.report.tables.records import STRENGTHS, Record, numbers_of, values_of
from mdmsim.store.running_total import UNFINISHED

_MOST_NAMES, _LETTERS_ACROSS = 30, 40


def stroke(marker: str, length: float, thickness: float) -> Look:
    """With a width of its own, as a style whose markers have no edges would hide a bar or a cross."""
    return {"marker": marker, "markersize": size(length), "markeredgewidth": width(thickness), "linestyle": "none"}


def mark_doubts(axes: Axes, looks: Looks, points: Iterable[tuple[float, float, list[Note]]], colour: Any) -> None:
    """A halo on each (x, y, notes) that is drawn and has a doubt."""
    doubts = [(x, y, note) for x, y, notes in points for note in notes if note.severity is Severity.DOUBT]
    if places := dict.fromkeys((x, y) for x, y, _ in doubts if not isnan(y)):
        halo: Look = stroke("o", 1.6 if looks.scale else 2.6, 0) | {"alpha": 0.22}
        axes.plot(*zip(*places, strict=True), color=colour, markerfacecolor=colour, zorder=1.5, **halo)
        looks.explain("In doubt", halo, *(note.code.replace("_", " ") for x, y, note in doubts if (x, y) in places))


class Panel:
    """Its horizontal axis has room for all the `records` of the figure."""

    def __init__(self, axes: Axes, chart: Chart, looks: Looks, records: list[Record]) -> None:
        self._axes, self._looks, self._all = axes, looks, chart.records
        self._x, self._measure, self._shift = str(chart.x), chart.measure, 0.0
        self._places, self._joined = _horizontal(axes, self._x, records)

    def draw(self, curves: list[list[Record]]) -> None:
        drawn = []
        for index, curve in enumerate(curves):
            self._shift = 0.0 if self._joined else 0.6 * ((index + 0.5) / len(curves) - 0.5)
            look = self._looks.of(curve[0])
            self._curve(curve, look if self._joined else look | {"linestyle": "none", "marker": look["marker"] or "o"})
            drawn.append((curve, look))
        self._shift = 0.0
        for reference in self._measure.references:
            self._reference(drawn, *reference)
        if self._measure.signed:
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
        shown = [record for record, y in zip(placed, ys, strict=True) if not isnan(y)]
        if shown:
            alone: Look = {"marker": look["marker"] or "o"} if len(shown) == 1 else {}
            self._axes.plot(xs, ys, markevery=1 + len(xs) // 25 if self._joined else 1, **(look | alone))
        if measure.interval and shown:
            lows, highs = [[r[column] if r[end] is None else r[end] for r in shown] for end in measure.interval]
            faint = 0.35 if self._looks.scale or len(shown) > 25 else 1
            places = self._points(shown, column)[0]
            self._axes.vlines(places, lows, highs, color=colour, linewidth=width(0.7), alpha=faint)
            self._looks.explain("95 % interval", stroke("|", 2, 0.7))
        for record in records:
            if record[self._x] not in self._places and (value := record[column]) is not None:
                self._level(record, value, look)
        if measure.zero_is_bound and measure.interval:
            silent = [record for record in placed if record[column] == 0 and record[measure.interval[1]]]
            bound = {"marker": "v", "color": colour, "markerfacecolor": colour}
            self._mark(silent, measure.interval[1], "No errors: 95 % upper bound", bound)
        partial = [record for record in shown if UNFINISHED in (record.get("stop_reason"), record.get("status"))]
        self._mark(partial, column, "Unfinished", stroke("x", 1.5, 0.9) | {"color": ink()})
        # A few bad channels can rule the mean BER, but hardly the crosstalk or the work.
        notes = [[note for note in r["_notes"] if measure.interval or note.code != FEW_CHANNELS] for r in placed]
        mark_doubts(self._axes, self._looks, zip(xs, ys, notes, strict=True), colour)

    def _level(self, record: Record, value: float, look: Look) -> None:
        """A row with no such parameter, or with a setting of it that is no number."""
        if self._measure.log and value <= 0:
            return
        words = caption([self._x], [record[self._x]]) or f"no {short_name(self._x)}"
        pale: Look = {"alpha": 0.4, "linewidth": width(2)}
        self._looks.explain("Level line", pale, words)
        self._axes.axhline(value, color=look["color"], linestyle=look["linestyle"], zorder=1.2, **pale)

    def _reference(self, drawn: list[tuple[list[Record], Look]], column: str, name: str, dashed: bool) -> None:
        """One line if the curves agree on it, and otherwise one for each, in its colour."""
        own = [(rows, look) for curve, look in drawn if (rows := self._placed([r for r in curve if r[column]]))]
        rows = [row for curve, _ in own for row in curve]
        bound = values_of((row for row in self._all if row[column]), "estimator")
        if others := [each for each in values_of(self._all, "estimator") if each not in bound]:
            name += f" (not for {', '.join(caption(['estimator'], [each]) for each in others[:4])})"
        merged = {row[self._x]: row for row in rows}
        slack = 0.0 if self._measure.log else 0.1
        if all(isclose(row[column], merged[row[self._x]][column], rel_tol=1e-3, abs_tol=slack) for row in rows):
            own = [(self._placed([merged[x] for x in xs]), {"color": ink()}) for xs in self._linked(own)]
        elif self._looks.scale and not self._measure.log:
            return  # so many bounds could not be matched with their curves
        for curve, look in own:
            thin: Look = {"linewidth": width(0.6), "linestyle": (0, (9, 2)) if dashed else "-"}
            if len(curve) == 1 or not self._joined:
                thin = stroke("_", 4, 1.6 if dashed else 0.6)
            self._axes.plot(*self._points(curve, column), color=look["color"], zorder=1, **thin)
            self._looks.explain(name, thin)

    def _linked(self, curves: list[tuple[list[Record], Look]]) -> list[list[Any]]:
        """The places that one line may join. Curves with no SNR or power in common may have different references."""
        groups: list[list[Any]] = []
        for curve, _ in curves:
            places = values_of(curve, self._x)
            met = [own for own in groups if self._x not in STRENGTHS or set(own) & set(places)]
            groups = [own for own in groups if own not in met]
            groups.append(list(dict.fromkeys(chain(*met, places))))
        return groups


def plain_log(axis: Any, low: float, high: float) -> None:
    """Ticks such as 0.2 and 50 where the range is short. Minor ones are too dense on a long one, and slow to draw."""
    long, plain = high > 1000 * low, low > 5e-4 and high < 1e5
    if long or plain:
        axis.set_minor_locator(ticker.NullLocator())
    if plain:
        axis.set_major_formatter("{x:g}")
    if plain and not long:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))


def needs_log(numbers: list[float]) -> bool:
    """Whether a linear axis would squash the good curves. A penalty near zero has no place on a log axis."""
    return bool(numbers) and numbers[0] > 0.005 and numbers[-1] > 30 * numbers[0]


def _horizontal(axes: Axes, x: str, records: list[Record]) -> tuple[dict[Any, float], bool]:
    """Returns the place of each value, and whether the values are numbers."""
    numbers = numbers_of(records, x)
    if not numbers or x == "seed":
        values = values_of(records, x)
        step = 1 + len(values) // _MOST_NAMES
        names = [escaped(cut(caption([x], [value]) or "none", 32)) for value in values[::step]]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
        if len(names) * max(len(word) for name in names for word in name.split() or [""]) <= _LETTERS_ACROSS:
            names, slant = [fill(name, _LETTERS_ACROSS // len(names), break_long_words=False) for name in names], {}
        axes.set_xticks(range(0, len(values), step), names, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return {value: index for index, value in enumerate(values)}, False
    axes.set_xlabel(escaped(axis_name(x)))
    if spans_decades(numbers, x):
        axes.set_xscale("log")
        margin = (numbers[-1] / numbers[0]) ** rcParams["axes.xmargin"]
        axes.set_xlim(numbers[0] / margin, numbers[-1] * margin)  # also where a single point has a value
        plain_log(axes.xaxis, numbers[0], numbers[-1])
    elif len(numbers) > 1 and all(number == int(number) for number in numbers):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return {number: number for number in numbers}, True


def scale_vertical(axes: Axes, measure: Measure, records: list[Record]) -> None:
    """For the axis that all panels share, once they are drawn."""
    numbers, counted = numbers_of(records, measure.column), measure.zero_is_bound and measure.interval
    if counted:
        numbers = sorted(filter(None, (record[measure.column] or record[counted[1]] for record in records)))
    if not numbers or not (measure.log or (measure.log_if_wide and needs_log(numbers))):
        return
    # Curves may fall by hundreds of decades. Follow the crosstalk-free one a little way below the data, and the data
    # 15 decades down. An interval that reaches zero runs off the plot.
    columns = [*(measure.interval or ()), *(column for column, *_ in measure.references)]
    ends = numbers + [end for column in columns for end in numbers_of(records, column) if end > 0]
    low = max(min(ends), numbers[0] / (100 if counted else 3), numbers[-1] * 1e-15)
    high = min(max(ends), 3 * numbers[-1])
    margin = max((high / low) ** 0.05, 1.03)
    axes.set_ylim(max(low / margin, 1e-320), high * margin)
    axes.set_yscale("log")
    plain_log(axes.yaxis, *((1e-4, 1e-4 * high / low) if counted else axes.get_ylim()))
