"""A table with any number of axes, laid out as curves, panels and pages."""

from collections.abc import Iterator
from math import ceil
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mdmsim.report.curves import Record
from mdmsim.report.dimensions import group_by
from mdmsim.report.panel import BER, CROSSTALK, Legend, Measure, Panel
from mdmsim.report.style import COLOURS, DASHES, MARKERS, caption

_PANELS, MOST_PAGES = 12, 4
# Each value of these has a Cramér-Rao bound of its own, and one panel can only tell one pair apart.
_BOUND_AXES = ("compensation", "modes", "training", "training_length", "length_per_mode", "shot_noise")


def _curve_axes(records: list[Record], axes: list[str], most: int) -> list[str]:
    """The axes that become curves within a panel: one for colour, and perhaps one for dashes."""
    chosen: list[str] = []
    for axis in axes:
        values, curves = len(group_by(records, [axis])), len(group_by(records, [*chosen, axis]))
        fits = (
            values <= 2 * len(COLOURS) if not chosen else len(chosen) == 1 and values <= len(DASHES) and curves <= most
        )
        if fits:
            chosen.append(axis)
    return chosen


def _looks(records: list[Record], axes: list[str]) -> dict[tuple[Any, ...], dict[str, Any]]:
    firsts, seconds = list(group_by(records, axes[:1])), list(group_by(records, axes[1:]))
    looks = {}
    for cells in group_by(records, axes):
        turn, colour = divmod(firsts.index(cells[:1]), len(COLOURS))
        dashes = seconds.index(cells[1:])
        looks[cells] = {
            "color": COLOURS[colour],
            "marker": MARKERS[colour],
            "linestyle": DASHES[(dashes + turn) % len(DASHES)],
        }
        if dashes % 2:
            looks[cells] |= {"markerfacecolor": COLOURS[colour], "markersize": 3}
    return looks


def pages(records: list[Record], x: str, axes: list[str], measures: list[Measure], title: str) -> Iterator[Figure]:
    """Figures of `measures` against `x`, with the other `axes` spread over curves and panels."""
    axes = [axis for axis in axes if axis != x]
    apart = ("target_ber", *(_BOUND_AXES if CROSSTALK in measures else ()))
    curve_axes = _curve_axes(records, [axis for axis in axes if axis not in apart], most=8 if len(axes) > 2 else 12)
    panel_axes = [axis for axis in axes if axis not in curve_axes]
    looks = _looks(records, curve_axes)
    panels = [(cells, own, measure) for cells, own in group_by(records, panel_axes).items() for measure in measures]
    total = ceil(len(panels) / _PANELS)
    for page in range(min(total, MOST_PAGES)):
        shown = panels[page * _PANELS : (page + 1) * _PANELS]
        columns = (
            len(measures)
            if len(measures) > 1
            else len(shown)
            if len(shown) <= 3
            else 2
            if len(shown) == 4
            else 3
            if len(shown) in (5, 6, 9)
            else 4
        )
        rows = ceil(len(shown) / columns)
        figure, legend = Figure(figsize=(max(6.0, 3.2 * columns), max(3.6, 2.7 * rows))), Legend()
        first: dict[Measure, Any] = {}
        for index, (cells, own, measure) in enumerate(shown):
            panel = Panel(
                figure.add_subplot(rows, columns, index + 1, sharey=first.get(measure)),
                records,
                x,
                measure,
                legend,
            )
            first.setdefault(measure, panel.axes)
            for labels, curve in group_by(own, curve_axes).items():
                name = caption(curve_axes, labels) or caption(["estimator"], (curve[0]["estimator"],)) * (
                    x != "estimator"
                )
                panel.curve(curve, labels, name or measure.name, looks[labels])
            panel.finish(fill(caption(panel_axes, cells), 44))
        if BER in first:
            _keep_to_the_data(first[BER], records)
        figure.suptitle(
            fill(
                title + (f" (page {page + 1} of {total})" if total > 1 else ""),
                round(13 * figure.get_figwidth()),
            )
        )
        add_legend(figure, legend)
        yield figure


def _keep_to_the_data(axes: Any, records: list[Record]) -> None:
    """Curves may fall by hundreds of decades. Follow the crosstalk-free one a little way below the data,
    and the data 15 decades down."""
    seen = [record["ber"] or record["ber_high"] for record in records if record["ber"] is not None]
    if seen and (deepest := max(min(seen) / 100, max(seen) * 1e-15, 1e-320)) > axes.get_ylim()[0]:
        axes.set_ylim(deepest, min(1.0, 3 * max(seen)))
    low, high = axes.get_ylim()
    if high > 1000 * low:
        axes.yaxis.set_minor_locator(NullLocator())  # too dense to read, and slow to draw


def add_legend(figure: Figure, legend: Legend) -> None:
    """One legend under the panels, with the curves first; the figure grows to hold it."""
    entries = [entry for key, entry in sorted(legend.items(), key=lambda item: isinstance(item[0], str))]
    if entries:
        width, height = figure.get_size_inches()
        columns = max(1, min(len(entries), int(width / (0.6 + 0.06 * max(len(text) for _, text in entries)))))
        # The leading space keeps matplotlib from hiding a label that starts with an underscore.
        figure.legend(
            [a for a, _ in entries],
            [f" {text}" for _, text in entries],
            loc="outside lower center",
            ncols=columns,
        )
        figure.set_size_inches(width, height + 0.18 * ceil(len(entries) / columns))
