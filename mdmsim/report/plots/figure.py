"""A chart as a figure, in whatever style is in force."""

from math import ceil

from mdmsim.errors import InputError
from mdmsim.report.plots.catalogue import charts
from mdmsim.report.plots.chart import Chart, arrange
from mdmsim.report.plots.legend import Looks, add_legend
from mdmsim.report.plots.library import Figure, rcParams
from mdmsim.report.plots.panel import Panel, plain_log, scale_vertical
from mdmsim.report.plots.style import Plot, escaped, inches, wrapped
from mdmsim.report.plots.words import axis_name, caption, cut
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.records import STRENGTHS, Record, group_by, values_of, varying

_CONTEXT = ("estimator", "compensation", "modes", "training_length", *STRENGTHS, "target_ber")
_COLUMNS = (1, 1, 2, 3, 2, 3, 3, 4, 4, 3, 4, 4, 4)  # for each number of panels


def _context(chart: Chart, records: list[Record]) -> str:
    """What all the rows have in common."""
    fixed = [column for column in _CONTEXT if column in chart.columns and not varying(records, [column])]
    return caption(fixed, [records[0][column] for column in fixed])


def draw(chart: Chart, name: str) -> Figure:
    """It has the style's figure size, unless its panels or its legend would not fit in that."""
    plan = arrange(chart)
    looks, panels = Looks(plan, chart.whole), group_by(plan.records, plan.panels)
    order = [values_of((row for row in [*chart.whole, *plan.records] if axis in row), axis) for axis in plan.panels]
    panels = dict(sorted(panels.items(), key=lambda item: list(map(list.index, order, item[0]))))
    columns, em = _COLUMNS[len(panels)], inches("font.size")
    rows, (width, height) = ceil(len(panels) / columns), rcParams["figure.figsize"]
    width = max(width, 22 * em * columns + 8 * em * plan.scaled) if columns > 1 else width
    figure = Plot(figsize=(width, height), layout="constrained")
    for index, (cells, own) in enumerate(panels.items()):
        first = figure.axes[0] if index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharey=first, sharex=first if chart.x else None)
        curves = list(group_by(own, [*plan.colours, *plan.dashes]).values())
        if chart.measure.draw:
            chart.measure.draw(axes, looks, curves)
        else:
            Panel(axes, chart, looks, plan.records).draw(curves)
        axes.set_title(wrapped(caption(plan.panels, cells), 0.85 * width / columns, "axes.titlesize"))
        if index % columns:
            axes.tick_params(which="both", labelleft=False)
        else:
            axes.set_ylabel(chart.measure.name)
    if not chart.measure.draw:
        scale_vertical(figure.axes[0], chart.measure, plan.records)
    if looks.scale:
        label = escaped(axis_name(plan.colours[0]))
        bar = figure.colorbar(looks.scale, ax=list(figure.axes), label=label, aspect=25 * rows).ax
        if bar.get_yscale() == "log":
            plain_log(bar.yaxis, *bar.get_ylim())

    lines = [": ".join(filter(None, [cut(name), _context(chart, plan.records)]))]
    lines += [f"({'; '.join(remarks)})"] if (remarks := [*chart.remarks, *plan.remarks]) else []
    title = "\n".join(wrapped(line, 0.95 * width, "figure.titlesize") for line in lines)
    figure.suptitle(title)
    needed = 1.3 * inches("figure.titlesize") * (1 + title.count("\n")) + em * (19 * rows if rows > 1 else 13)
    needed += add_legend(figure, looks.legend(), height - needed)
    figure.set_size_inches(width, max(height, needed))
    return figure


def plot(tables: Tables, name: str) -> Figure:
    known = charts(tables)
    if not isinstance(name, str) or name not in known:
        has = f"it has {', '.join(known)}" if known else "it has none, as no point has run"
        raise InputError(f"this run has no plot {name!r}; {has}")
    return draw(known[name], tables.name)
