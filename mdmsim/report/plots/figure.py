"""A chart as a figure, in whatever style is in force."""

from dataclasses import dataclass
from math import ceil, radians, sin

from mdmsim.errors import InputError
from mdmsim.report.plots.arrangement import Arrangement, arrange
from mdmsim.report.plots.catalogue import charts
from mdmsim.report.plots.chart import Chart
from mdmsim.report.plots.legend import add_legend
from mdmsim.report.plots.library import Axes, Figure, rcParams
from mdmsim.report.plots.looks import Looks, Shape
from mdmsim.report.plots.overlaps import overlap_depths
from mdmsim.report.plots.panel import Panel
from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.plots.scales import clear_edges, plain_log_ticks, scale_horizontal, scale_vertical
from mdmsim.report.plots.style import LETTER, Plot, escaped, font_inches, wrapped
from mdmsim.report.plots.words import axis_name, caption, short_name, shortened
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.records import STRENGTHS, Cells, Record, cells_of, group_by, is_number, values_of, varying

# The title gives these settings if all the rows share them.
_CONTEXT = ("estimator", "compensation", "modes", "training_length", *STRENGTHS, "target_ber")
_MOST_COLUMNS = 4

# These lengths are in font sizes. A file is roomy. In the user's style, a figure is made higher only if its panels
# would be lower than the least height, and it is never made wider.
_LEAST_WIDTH = 9.5
_ROOMY_WIDTH = 19
_LEAST_HEIGHT = 5.5
_FAIR_HEIGHT = 8.5
_ROOMY_HEIGHT = 14
_LEFT_MARGIN = 4.5  # It holds the vertical axis's label and numbers.
_BOTTOM_MARGIN = 3.5
_SCALE_WIDTH = 6
_PANEL_TITLE = 2
_NARROW_FIGURE = 40  # A narrower figure has a brief legend.


@dataclass(frozen=True)
class _Grid:
    """The rows and columns of panels, with the width of the figure and of one panel in inches."""

    rows: int
    columns: int
    width: float
    panel_width: float


def plot(tables: Tables, name: str, preferences: Preferences | None = None) -> Figure:
    """Draw the plot of this name, or say which plots there are."""
    preferences = preferences or Preferences()
    known = charts(tables, preferences.columns)
    if not isinstance(name, str) or name not in known:
        subject = "The selected rows have" if tables.selection else "This run has"
        available = f"The plots are {', '.join(known)}." if known else "There are none, since no point has run."
        raise InputError(f"{subject} no plot {name!r}. {available}")
    chart = known[name]
    if chart.x in preferences.columns and chart.x not in chart.settings:
        raise InputError(f"{chart.x} is the horizontal axis of '{name}', so it cannot make its panels or its colours.")
    preferences.check(chart.settings, f"'{name}'")
    return draw(chart, tables.name, preferences)


def draw(chart: Chart, run_name: str, preferences: Preferences, is_roomy: bool = False) -> Figure:
    """Return the chart's figure, in the style's size unless the panels need more height or `is_roomy` is set."""
    arrangement = arrange(chart, preferences)
    looks = Looks(arrangement, chart.whole_run, overlap_depths(chart, arrangement))
    panel_columns = arrangement.panels if preferences.panels else _longest_last(arrangement)
    panels = _in_order(group_by(arrangement.records, panel_columns), panel_columns, chart)
    grid = _grid_for(list(panels), arrangement.is_scaled, is_roomy)
    figure = Plot(figsize=(grid.width, rcParams["figure.figsize"][1]), layout="constrained")

    titles = [_panel_title(panel_columns, cells) for cells in panels]
    title_font = _fitting_font(max(titles, key=len), grid.panel_width, "axes.titlesize")
    left_out = 0
    for index, records in enumerate(panels.values()):
        axes = _add_axes(figure, chart, grid, index)
        left_out += _fill_panel(axes, chart, arrangement, looks, records, grid.panel_width)
        axes.set_title(wrapped(titles[index], grid.panel_width, title_font), size=72 * font_inches(title_font))
        _label_axes(axes, chart, grid, index, len(panels))
    panel_title_lines = max(len(axes.get_title().splitlines()) for axes in figure.axes)
    if looks.scale:
        _add_colour_scale(figure, looks, arrangement.colours[0], grid.rows)

    remarks = [*chart.remarks, *arrangement.remarks]
    if left_out:
        remarks.append(f"Not shown: {left_out} of {len(arrangement.records)} points, with no value. See their notes.")
    title_height = _add_title(figure, _heading(chart, arrangement.records, run_name), remarks)
    panel_height = _fit_height(figure, looks, grid, title_height, panel_title_lines, is_roomy)
    _label_vertical_axis(figure, chart.measure.label, grid, panel_height)
    if not chart.measure.draw:
        scale_vertical(figure.axes[0], chart, arrangement.records, panel_height)
    at_bottom, at_top = looks.has_drawn(Shape.BOTTOM_EDGE), looks.has_drawn(Shape.TOP_EDGE)
    if at_bottom or at_top:
        clear_edges(figure.axes[0], at_bottom, at_top, panel_height)
    figure.find_fonts()
    return figure


def _longest_last(arrangement: Arrangement) -> list[str]:
    """Return the panels' columns. The last runs across the figure, so it is the longest that fits in a row."""

    def length_in_a_row(column: str) -> int:
        count = len(values_of(arrangement.records, column))
        return count if count <= _MOST_COLUMNS else 0

    return sorted(arrangement.panels, key=length_in_a_row)


def _in_order(panels: dict[Cells, list[Record]], columns: list[str], chart: Chart) -> dict[Cells, list[Record]]:
    """Put the panels in the order in which their values appear in the run, but numbers in ascending order."""
    rows = [*chart.whole_run, *chart.records]
    orders = []
    for column in columns:
        values = values_of([row for row in rows if column in row], column)
        if column != "target_ber":
            ascending = iter(sorted(filter(is_number, values)))
            values = [next(ascending) if is_number(value) else value for value in values]
        orders.append(values)

    def position(cells: Cells) -> list[int]:
        return [order.index(cell) for order, cell in zip(orders, cells, strict=True)]

    return {cells: panels[cells] for cells in sorted(panels, key=position)}


def _panel_title(columns: list[str], cells: Cells) -> str:
    """Return a panel's settings, or what it lacks if only the other panels have any."""
    if not columns:
        return ""
    return caption(columns, cells) or f"no {short_name(columns[0])}"


def _grid_for(panels: list[Cells], has_scale: bool, is_roomy: bool) -> _Grid:
    """Choose the rows and columns of panels, and the widths of the figure and of one panel in inches."""
    font, count = font_inches("font.size"), len(panels)
    margins = font * (_LEFT_MARGIN + _SCALE_WIDTH if has_scale else _LEFT_MARGIN)
    width = rcParams["figure.figsize"][0]

    across = len({cells[-1:] for cells in panels})
    if len(panels[0]) > 1 and across <= _MOST_COLUMNS and count % across == 0:
        columns = across
    elif count <= 3:
        columns = count
    elif count == 4:
        columns = 2
    else:
        columns = 3 if count in (5, 6, 9) else _MOST_COLUMNS

    if is_roomy and columns > 1:
        width = max(width, margins + columns * _ROOMY_WIDTH * font)
    most_that_fit = max(1, int((width - margins) / (_LEAST_WIDTH * font)))
    if columns > most_that_fit:
        columns = 2 if columns == 4 and most_that_fit == 3 else most_that_fit
    return _Grid(ceil(count / columns), columns, width, (width - margins) / columns - 0.5 * font)


def _shares_horizontal_axis(chart: Chart) -> bool:
    """Costs differ by decades from one panel to the next, so each has its own range."""
    return chart.x is not None and chart.along is None


def _add_axes(figure: Figure, chart: Chart, grid: _Grid, index: int) -> Axes:
    first = figure.axes[0] if index else None
    shared_x = first if _shares_horizontal_axis(chart) else None
    return figure.add_subplot(grid.rows, grid.columns, index + 1, sharey=first, sharex=shared_x)


def _fill_panel(
    axes: Axes, chart: Chart, arrangement: Arrangement, looks: Looks, records: list[Record], width: float
) -> int:
    """Draw one panel's records, and return how many of them could not be shown."""
    curves = list(group_by(records, [*arrangement.colours, *arrangement.dashes]).values())
    if chart.measure.draw:
        chart.measure.draw(axes, looks, curves)
        return 0
    in_range = arrangement.records if _shares_horizontal_axis(chart) else records
    panel = Panel(axes, chart, looks, scale_horizontal(axes, chart, in_range, width))
    panel.draw(curves)
    return panel.left_out


def _label_axes(axes: Axes, chart: Chart, grid: _Grid, index: int, count: int) -> None:
    """Leave the labels of shared axes only on the outer panels."""
    if index % grid.columns:
        axes.tick_params(which="both", labelleft=False)
    has_panel_below = index + grid.columns < count
    if has_panel_below:
        axes.set_xlabel("")
        if _shares_horizontal_axis(chart):
            axes.tick_params(which="both", labelbottom=False)
    else:
        label = axes.get_xlabel().replace("\\", "")  # It is escaped again as it is wrapped.
        axes.set_xlabel(wrapped(label, 1.1 * grid.panel_width, "axes.labelsize"))


def _label_vertical_axis(figure: Figure, label: str, grid: _Grid, panel_height: float) -> None:
    if grid.rows > 1:
        figure.supylabel(label, size=rcParams["axes.labelsize"])
    else:
        room = panel_height + 2 * _BOTTOM_MARGIN * font_inches("font.size")
        figure.axes[0].set_ylabel(wrapped(label, room, "axes.labelsize"))


def _add_colour_scale(figure: Figure, looks: Looks, column: str, rows: int) -> None:
    assert looks.scale
    bar = figure.colorbar(looks.scale, ax=list(figure.axes), label=escaped(axis_name(column)), aspect=25 * rows).ax
    if bar.get_yscale() == "log":
        plain_log_ticks(bar.yaxis, *bar.get_ylim())


def _heading(chart: Chart, records: list[Record], run_name: str) -> str:
    """Return the run's name, and the main settings that all the rows share."""
    settings = [column for column in _CONTEXT if column in chart.columns and column not in chart.selected]
    shared = [column for column in settings if not varying(records, [column])]
    context = caption(shared, cells_of(records[0], shared))
    return ": ".join(part for part in (shortened(run_name), context) if part)


def _fitting_font(text: str, width: float, preferred: str) -> str:
    """Return the preferred font's setting if the text fits on one line in it, and otherwise any smaller one."""
    if "\n" not in wrapped(text, width, preferred):
        return preferred
    return min(preferred, "legend.fontsize", "font.size", key=font_inches)


def _add_title(figure: Figure, heading: str, remarks: list[str]) -> float:
    """Add the title, and return its height in inches."""
    width = 0.98 * figure.get_size_inches()[0]
    paragraphs = [text for text in (heading, " ".join(remarks)) if text]
    font = _fitting_font(max(paragraphs, key=len, default=""), width, "figure.titlesize")
    title = "\n".join(wrapped(text, width, font) for text in paragraphs)
    figure.suptitle(title, size=72 * font_inches(font))
    return 1.25 * font_inches(font) * len(title.splitlines())


def _height_of_names(axes: Axes) -> float:
    """Return the inches that the names on a horizontal axis need beyond one line, if they are slanted or wrapped."""
    if axes.get_xlabel():  # An axis of names has no label.
        return 0.0
    extra_lines = [0.0]
    for name in axes.get_xticklabels():
        if name.get_rotation():
            extra_lines.append(LETTER * len(name.get_text()) * sin(radians(name.get_rotation())))
        else:
            extra_lines.append(1.2 * name.get_text().count("\n"))
    return max(extra_lines) * font_inches("xtick.labelsize")


def _fit_height(
    figure: Figure, looks: Looks, grid: _Grid, title_height: float, panel_title_lines: int, is_roomy: bool
) -> float:
    """Add the legend, make the figure higher if it must be, and return the height of a panel in inches."""
    font = font_inches("font.size")
    _, height = figure.get_size_inches()
    panel_titles = grid.rows * (_PANEL_TITLE + 1.2 * (panel_title_lines - 1)) if panel_title_lines else 0
    taken = title_height + font * (_BOTTOM_MARGIN + panel_titles) + _height_of_names(figure.axes[-1])
    wanted = font * (_ROOMY_HEIGHT if is_roomy else _FAIR_HEIGHT)
    is_narrow = grid.width < _NARROW_FIGURE * font
    taken += add_legend(figure, looks.legend(is_brief=is_narrow), is_tight=is_narrow)

    least = wanted if is_roomy else font * _LEAST_HEIGHT
    if height - taken < grid.rows * least:
        height = taken + grid.rows * wanted
        figure.set_size_inches(grid.width, height)
    return float(height - taken) / grid.rows
