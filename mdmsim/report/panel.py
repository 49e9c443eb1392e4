"""One panel of a plot: curves of a measure, with their intervals, references and warnings."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from mdmsim.report.curves import Record
from mdmsim.report.dimensions import is_numeric
from mdmsim.report.style import axis_name, caption
from mdmsim.store.account import UNFINISHED

Legend = dict[Any, tuple[Any, str]]  # what an entry stands for -> (its artist, its text)


@dataclass(frozen=True)
class Measure:
    column: str
    name: str
    log: bool = False
    interval: tuple[str, str] | None = None
    references: tuple[tuple[str, str, Any], ...] = ()  # column, name and dashes


BER = Measure("ber", "Average BER", True, ("ber_low", "ber_high"), (("ber_ideal", "crosstalk-free", "-"),))
PENALTY = Measure("penalty_db", "SNR penalty (dB)", interval=("penalty_low", "penalty_high"))
OPERATIONS = Measure("operations_per_second", "Operations per second", log=True)
CROSSTALK = Measure(
    "crosstalk_db",
    "Residual crosstalk (dB)",
    references=(
        ("bound_free_db", "Cramér-Rao bound, free rows", (0, (4, 2))),
        ("bound_unitary_db", "Cramér-Rao bound, unitary", "-"),
    ),
)
_NO_CROSSTALK_DB = -200  # a perfect estimate's rounding error would squash the other curves


def _spans_decades(penalties: list[Record]) -> bool:
    """Whether a linear axis would squash the good curves. A penalty near zero has no place on a log axis."""
    values = [record["penalty_db"] for record in penalties if record["penalty_db"] is not None]
    return bool(values) and min(values) > 0.005 and max(values) > 50 * min(values)


class Panel:
    """`records` are all the rows of the figure, so that its panels agree on the horizontal axis."""

    def __init__(self, axes: Axes, records: list[Record], x: str, measure: Measure, legend: Legend) -> None:
        self.axes, self._x, self._measure, self._legend = axes, x, measure, legend
        self._drawn: set[tuple[Any, ...]] = set()
        values = list(dict.fromkeys(record[x] for record in records))
        self._numeric = is_numeric(records, x) or x == "snr_db"
        axes.set(ylabel=measure.name, yscale="log" if measure.log else "linear")
        if measure is PENALTY and _spans_decades(records):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        if not self._numeric:
            self._positions = {value: index for index, value in enumerate(values)}
            axes.set_xticks(range(len(values)), [caption([x], (v,)) for v in values], rotation=25, ha="right")
            axes.set_xlim(-0.5, len(values) - 0.5)
            return
        numbers = sorted(value for value in values if value is not None and isfinite(value))
        self._positions = {value: value for value in numbers}
        axes.set_xlabel(axis_name(x))
        if numbers[0] > 0 and numbers[-1] >= 16 * numbers[0] and not x.endswith("_db"):
            axes.set_xscale("log")
            if len(numbers) <= 12:
                axes.set_xticks(numbers, [f"{number:g}" for number in numbers])
                axes.xaxis.set_minor_locator(NullLocator())
        elif all(number == int(number) for number in numbers) and len(numbers) > 1:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))

    def _points(self, records: list[Record], column: str) -> tuple[list[float], list[float]]:
        pairs = sorted(
            (self._positions[r[self._x]], r[column])
            for r in records
            if r[self._x] in self._positions and r[column] is not None
        )
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def _mark(self, records: list[Record], column: str, name: str, **look: Any) -> None:
        xs, ys = self._points(records, column)
        if xs:
            self._legend.setdefault(name, (self.axes.plot(xs, ys, linestyle="none", **look)[0], name))

    def curve(self, records: list[Record], identity: Any, name: str, look: dict[str, Any]) -> None:
        measure, column = self._measure, self._measure.column
        for reference in measure.references:
            self._reference(records, *reference)
        if measure is BER:
            silent = [r for r in records if r["ber"] == 0]
            self._mark(
                silent,
                "ber_high",
                "no errors: 95 % upper bound",
                marker="v",
                color=look["color"],
                mfc=look["color"],
            )
        floor = 0 if measure.log else _NO_CROSSTALK_DB
        shown = [r for r in records if r[column] is not None and r[column] > floor]
        placed = [r for r in shown if r[self._x] in self._positions]
        if placed:
            xs, ys = self._points(placed, column)
            joined: dict[str, Any] = look if self._numeric else look | {"linestyle": "none"}
            line = self.axes.plot(xs, ys, markevery=1 + len(xs) // 20, **joined)[0]
            self._legend.setdefault(identity, (line, name))
        if measure.interval:
            bounded = [r for r in placed if all(r[end] is not None for end in measure.interval)]
            (xs, lows), (_, highs) = (self._points(bounded, end) for end in measure.interval)
            self.axes.vlines(xs, lows, highs, color=look["color"], linewidth=0.8)
        for record in shown:
            if record[self._x] not in self._positions:  # no such parameter, or its ideal setting
                level = self.axes.axhline(record[column], color=look["color"], linestyle=look["linestyle"], alpha=0.5)
                beyond = f"{self._x} = {'none' if record[self._x] is None else record[self._x]}"
                self._legend.setdefault(beyond if placed else identity, (level, beyond if placed else name))
        partial = [r for r in placed if UNFINISHED in (r.get("stop_reason"), r.get("status"))]
        self._mark(partial, column, "unfinished", marker="x", color="black", markersize=7)
        self._mark(
            [r for r in placed if r.get("unconverged")],
            column,
            "solver not converged",
            marker="o",
            color=look["color"],
            markeredgewidth=0.6,
            markersize=11,
        )

    def _reference(self, records: list[Record], column: str, name: str, dashes: Any) -> None:
        xs, ys = self._points([r for r in records if r[column]], column)
        if xs and (shape := (column, *xs, *(round(y, 1) if y < 0 else y for y in ys))) not in self._drawn:
            self._drawn.add(shape)
            marker = "_" if len(xs) == 1 or not self._numeric else ""
            line = self.axes.plot(
                xs, ys, color="black", linewidth=0.8, linestyle=dashes, marker=marker, markersize=14, zorder=1
            )[0]
            self._legend.setdefault(name, (line, name))

    def finish(self, title: str) -> None:
        self.axes.set_title(title)
        if not self.axes.lines:
            self.axes.text(0.5, 0.5, "nothing to show", transform=self.axes.transAxes, ha="center", color="0.5")
