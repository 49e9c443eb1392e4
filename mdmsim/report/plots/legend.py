"""The colours, markers and dashes of a figure's curves, from the style in force, and their legend."""

from itertools import pairwise
from math import ceil
from typing import Any

from mdmsim.report.plots.chart import Arrangement
from mdmsim.report.plots.library import Figure, Line2D, cm, colormaps, colors, rcParams
from mdmsim.report.plots.style import DASHES, LETTER, MARKERS, inches, wrapped
from mdmsim.report.plots.words import caption, short_name
from mdmsim.report.tables.records import Record, group_by, is_number, numbers_of

Look = dict[str, Any]
_LINE = 1.6  # the height of a legend's line, in font sizes


def ink() -> Any:
    """The colour of what belongs to no one curve."""
    return rcParams["text.color"]


def width(share: float) -> float:
    return float(share * rcParams["lines.linewidth"])


def size(share: float) -> float:
    return float(share * rcParams["lines.markersize"])


def spans_decades(numbers: list[float], column: str) -> bool:
    """Whether ascending numbers call for a logarithmic axis."""
    return numbers[0] > 0 and numbers[-1] >= 8 * numbers[0] and not column.endswith(("_db", "_dbm"))


class Looks:
    def __init__(self, plan: Arrangement, whole: list[Record]) -> None:
        self._plan, self.scale = plan, None
        self._curves: dict[tuple[Any, ...], tuple[Look, str]] = {}
        self._marks: dict[str, tuple[Look, dict[str, None]]] = {}
        self._dashes = list(group_by(plan.records, plan.dashes))
        self._colours = list(group_by(plan.records, plan.colours))
        if whole and set(plan.colours) <= set(whole[0]):
            everywhere = list(dict.fromkeys([*group_by(whole, plan.colours), *self._colours]))
            self._colours = everywhere if len(everywhere) <= len(MARKERS) else self._colours
        if plan.scaled:
            numbers = numbers_of(plan.records, plan.colours[0])
            norm = colors.LogNorm if spans_decades(numbers, plan.colours[0]) else colors.Normalize
            # Without the map's two ends, one of which is lost on a white ground and the other on a black one.
            shades = colors.ListedColormap(colormaps[rcParams["image.cmap"]].resampled(256)(range(20, 236)))
            self.scale = cm.ScalarMappable(norm(numbers[0], numbers[-1]), shades)
            self._colours = [cells for cells in self._colours if not is_number(cells[0])]

    def of(self, record: Record) -> Look:
        """The look of this row's curve, which is entered in the legend."""
        plan = self._plan
        colour, dashes = (tuple(record[axis] for axis in axes) for axes in (plan.colours, plan.dashes))
        look: Look
        if self.scale and is_number(colour[0]):
            look = {"color": self.scale.to_rgba(colour[0]), "marker": "", "linestyle": "-"}
        else:
            index, cycle = self._colours.index(colour), list(rcParams["axes.prop_cycle"])
            marker = MARKERS[(index + index // len(MARKERS)) % len(MARKERS)]
            look = {"color": ink(), "marker": marker, "linestyle": rcParams["lines.linestyle"]}
            look |= {} if self.scale else cycle[index % len(cycle)]
            if name := caption(plan.colours, colour) or self._otherwise(plan.colours):
                self._curves[0, index] = look, name
        if plan.dashes:
            index = self._dashes.index(dashes)
            own: Look = {"linestyle": DASHES[index]}
            # Points that no line joins differ by their filling.
            fill = ("none", "full", "left", "bottom")[index]
            key = own | {"color": ink(), "marker": "o" * (not self.scale), "fillstyle": fill, "markerfacecolor": ink()}
            self._curves[1, index] = key, caption(plan.dashes, dashes) or self._otherwise(plan.dashes)
            look = look | own | {"fillstyle": fill, "markerfacecolor": look["color"]}
        return look

    @staticmethod
    def _otherwise(axes: list[str]) -> str:
        return f"no {short_name(axes[0])}" if axes else ""

    def explain(self, name: str, look: Look, *details: str) -> Look:
        """Enter a mark or a reference line in the legend, in the colour of no curve."""
        plain = look | {"color": ink(), "markerfacecolor": ink()}
        self._marks.setdefault(name, (plain, {}))[1].update(dict.fromkeys(details))
        return look

    def legend(self) -> list[tuple[Line2D, str]]:
        entries = [self._curves[key] for key in sorted(self._curves)]
        for name, (look, details) in self._marks.items():
            entries.append((look, f"{name}: {'; '.join(list(details)[:4])}" if details else name))
        return [(Line2D([], [], **look), name) for look, name in entries]


def add_legend(figure: Figure, entries: list[tuple[Line2D, str]], spare: float) -> float:
    """Under the panels, or within a lone one if more than the `spare` inches of height would be needed. Returns the
    height that it takes from the panels."""
    if not entries:
        return 0.0
    em, (width, height) = inches("legend.fontsize"), figure.get_size_inches()
    handle = em * (
        rcParams["legend.handlelength"] + rcParams["legend.handletextpad"] + rcParams["legend.columnspacing"]
    )
    longest = (width / 2 if width > 50 * em else width) - handle - em  # a wide figure has room for two columns
    # The leading space keeps matplotlib from hiding a label that starts with an underscore.
    lines, names = (
        [line for line, _ in entries],
        [f" {wrapped(name, longest, 'legend.fontsize')}" for _, name in entries],
    )
    lengths = [max(map(len, name.splitlines())) for name in names]

    def room(columns: int) -> float:
        """matplotlib fills the columns in turn, the first ones with an entry more."""
        each, more = divmod(len(names), columns)
        starts = [k * each + min(k, more) for k in range(columns + 1)]
        return float(sum(handle + LETTER * em * max(lengths[a:b]) for a, b in pairwise(starts)))

    columns = max(count for count in range(1, len(names) + 1) if count == 1 or room(count) <= width)
    rows = sum(1 + name.count("\n") for name in names)
    below = _LINE * em * ceil(rows / columns)
    if below > spare and len(figure.axes) == 1 and _LINE * em * rows < 0.55 * height:
        figure.axes[0].legend(lines, names)
        return 0.0
    figure.legend(lines, names, loc="outside lower center", ncols=columns)
    return below
