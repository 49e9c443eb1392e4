"""The colours, markers and dashes of a figure's curves, from the style in force, and the entries of its legend."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from mdmsim.report.plots.arrangement import Arrangement
from mdmsim.report.plots.library import Line2D, cm, colormaps, colors, rcParams
from mdmsim.report.plots.scales import spans_decades
from mdmsim.report.plots.style import DASHES, MARKERS
from mdmsim.report.plots.words import caption, short_name
from mdmsim.report.tables.records import Cells, Record, cells_of, group_by, is_number, numbers_of

Look = dict[str, Any]  # These are keyword arguments of matplotlib's `plot`.

_FILLS = ("none", "full", "left", "bottom")  # These go with the dashes, and tell apart points that no line joins.
_NESTED_SIZES = (1, 1.55, 2.1)  # The markers of curves that coincide stand inside each other.
_MOST_DETAILS = 4


class Shape(IntEnum):
    """What is drawn of a curve. If it is drawn in several ways, the legend shows the one that comes first here."""

    LINE = 0
    POINTS = 1
    LEVEL = 2
    TOP_EDGE = 3
    BOTTOM_EDGE = 4
    BOUND = 5


class _Entry(NamedTuple):
    shape: Shape
    look: Look
    name: str


def ink() -> Any:
    """Return the colour of what belongs to no one curve."""
    return rcParams["text.color"]


def line_width(multiple: float) -> float:
    return float(multiple * rcParams["lines.linewidth"])


def marker_size(multiple: float) -> float:
    return float(multiple * rcParams["lines.markersize"])


def stroked_marker(marker: str, length: float, thickness: float) -> Look:
    """Return a marker with an edge of its own, since a style whose markers have none would hide a bar or a cross."""
    return {
        "marker": marker,
        "markersize": marker_size(length),
        "markeredgewidth": line_width(thickness),
        "linestyle": "none",
    }


def shaped(look: Look, shape: Shape) -> Look:
    """Return a curve's look as it is drawn in this shape."""
    if shape is Shape.LINE:
        return look
    if shape is Shape.POINTS:
        return look | {"linestyle": "none", "marker": look["marker"] or "o"}
    if shape is Shape.LEVEL:
        return look | {"marker": "", "alpha": 0.4, "linewidth": line_width(2)}
    return look | {
        "marker": "^" if shape is Shape.TOP_EDGE else "v",
        "markersize": marker_size(1),
        "markerfacecolor": look["color"],
        "linestyle": "none",
        "zorder": 3,
    }


class Looks:
    """Gives each curve its look, and gathers the legend from what is then drawn.

    `depths` holds for each curve, by its cells of colour and dashes, how many earlier curves it would hide.
    """

    def __init__(self, arrangement: Arrangement, whole_run: list[Record], depths: Mapping[Cells, int]) -> None:
        """Assign the colours and dashes. Where it can, a value keeps the colour that it has in the whole run."""
        self._arrangement = arrangement
        self._depths = depths
        self._colour_entries: dict[int, _Entry] = {}
        self._dash_entries: dict[int, _Entry] = {}
        self._shapes: set[Shape] = set()
        self._marks: dict[str, Look] = {}
        self._details: dict[str, dict[str, None]] = {}

        records, columns = arrangement.records, arrangement.colours
        self._dashes = list(group_by(records, arrangement.dashes))
        self._colours = list(group_by(records, columns))
        if whole_run and all(column in whole_run[0] for column in columns):
            in_whole_run = list(group_by(whole_run, columns))
            if len(in_whole_run) <= len(MARKERS) and set(self._colours) <= set(in_whole_run):
                self._colours = in_whole_run

        self.scale: cm.ScalarMappable | None = None
        if arrangement.is_scaled:
            self.scale = _colour_scale(numbers_of(records, columns[0]), columns[0])
            self._colours = [cells for cells in self._colours if not is_number(cells[0])]

    def of(self, record: Record) -> Look:
        """Return the look of this row's curve."""
        look = self._colour_look(record)
        if self._arrangement.dashes:
            look |= self._dash_look(record) | {"markerfacecolor": look["color"]}
        return look | self._uncovering(record)

    def _is_on_scale(self, record: Record) -> bool:
        return self.scale is not None and is_number(record[self._arrangement.colours[0]])

    def _colour_index(self, record: Record) -> int:
        return self._colours.index(cells_of(record, self._arrangement.colours))

    def _dash_index(self, record: Record) -> int:
        return self._dashes.index(cells_of(record, self._arrangement.dashes))

    def _colour_look(self, record: Record) -> Look:
        if self.scale and self._is_on_scale(record):
            return {"color": self.scale.to_rgba(record[self._arrangement.colours[0]]), "marker": "", "linestyle": "-"}
        index = self._colour_index(record)
        rounds = index // len(MARKERS)  # Each round shifts the markers against the colours, so that no pair repeats.
        marker = MARKERS[(index + rounds) % len(MARKERS)]
        look: Look = {"color": ink(), "marker": marker, "linestyle": rcParams["lines.linestyle"]}
        if not self.scale:
            cycle = list(rcParams["axes.prop_cycle"])
            look |= cycle[index % len(cycle)]
        return look

    def _dash_look(self, record: Record) -> Look:
        index = self._dash_index(record)
        return {"linestyle": DASHES[index], "fillstyle": _FILLS[index]}

    def _uncovering(self, record: Record) -> Look:
        """Return the changes that let the curves under this one show."""
        arrangement = self._arrangement
        depth = self._depths.get(cells_of(record, [*arrangement.colours, *arrangement.dashes]), 0)
        if depth == 0:
            return {}
        multiple = _NESTED_SIZES[depth % len(_NESTED_SIZES)]
        larger: Look = {"markersize": marker_size(multiple)}
        if arrangement.dashes:  # The dashes and the filling have a meaning, so the curve goes behind the others.
            return larger | {"linewidth": line_width(multiple), "zorder": 2 - 0.01 * depth}
        return larger | {"linestyle": DASHES[depth % len(DASHES)], "markerfacecolor": "none"}

    def name_in_legend(self, record: Record, shape: Shape = Shape.LINE) -> None:
        """Enter the colour and the dashes of this row's curve in the legend, in the shape in which it is drawn."""
        arrangement = self._arrangement
        self._shapes.add(shape)
        if arrangement.colours and not self._is_on_scale(record):
            look = self._colour_look(record) | self._uncovering(record)
            if arrangement.dashes:
                look["markerfacecolor"] = "none"
            entry = _Entry(shape, shaped(look, shape), _name(record, arrangement.colours))
            _keep_plainest(self._colour_entries, self._colour_index(record), entry)
        if arrangement.dashes:
            look = self._dash_look(record) | {"color": ink(), "markerfacecolor": ink()}
            look["marker"] = "" if self.scale else "o"
            entry = _Entry(shape, shaped(look, shape), _name(record, arrangement.dashes))
            _keep_plainest(self._dash_entries, self._dash_index(record), entry)

    def explain(self, name: str, look: Look, *details: str) -> None:
        """Enter a mark or a reference line in the legend, in the colour of no curve. `details` follow its name."""
        self._marks.setdefault(name, look | {"color": ink(), "markerfacecolor": ink(), "fillstyle": "full"})
        self._details.setdefault(name, {}).update(dict.fromkeys(details))

    def has_drawn(self, shape: Shape) -> bool:
        return shape in self._shapes

    def legend(self, is_brief: bool) -> list[tuple[Line2D, str]]:
        """Return the legend's samples and their names: the colours, the dashes, and then the marks.

        A brief legend gives a mark's details only if it has just one.
        """
        entries = []
        for by_index in (self._colour_entries, self._dash_entries):
            entries += [(by_index[index].look, by_index[index].name) for index in sorted(by_index)]
        for name, look in self._marks.items():
            details = list(self._details[name])[:_MOST_DETAILS]
            if is_brief and len(details) > 1:
                details = []
            entries.append((look, f"{name}: {', '.join(details)}" if details else name))
        return [(Line2D([], [], **look), name) for look, name in entries]


def _keep_plainest(entries: dict[int, _Entry], index: int, entry: _Entry) -> None:
    if index not in entries or entry.shape < entries[index].shape:
        entries[index] = entry


def _name(record: Record, columns: list[str]) -> str:
    return caption(columns, cells_of(record, columns)) or f"no {short_name(columns[0])}"


def _colour_scale(numbers: list[float], column: str) -> cm.ScalarMappable:
    norm = colors.LogNorm if spans_decades(numbers, column) else colors.Normalize
    # The map's two ends are left out, since one is lost on a white ground and the other on a black one.
    shades = colormaps[rcParams["image.cmap"]].resampled(256)(range(20, 236))
    return cm.ScalarMappable(norm(numbers[0], numbers[-1]), colors.ListedColormap(shades))
