"""One panel of a plot: the curves of a measure, with their intervals, references and marks."""

from collections.abc import Iterable
from math import isclose, isnan, nan
from operator import itemgetter
from typing import Any, NamedTuple

from mdmsim.notes import Note, Severity
from mdmsim.report.diagnosis import ABOVE_TARGET_CODES, BASELINE_MISSES_CODE, BELOW_TARGET_CODE
from mdmsim.report.notes import FEW_CHANNELS, note_name
from mdmsim.report.plots.chart import Chart, Measure, Reference
from mdmsim.report.plots.library import Axes, offset_copy
from mdmsim.report.plots.looks import Look, Looks, Shape, ink, line_width, marker_size, shaped, stroked_marker
from mdmsim.report.plots.scales import Positions
from mdmsim.report.plots.words import caption, listing, short_name
from mdmsim.report.tables.records import STRENGTHS, Record, is_number, values_of
from mdmsim.store.running_total import UNFINISHED

_MANY_POINTS = 25  # A curve with more points than this has a marker on only some.


class _Miss(NamedTuple):
    """The edge of the plot beyond which a missing value lies, and the legend's name for its mark."""

    edge: Shape
    name: str


def mark_doubts(axes: Axes, looks: Looks, points: Iterable[tuple[float, float, list[Note]]], colour: Any) -> None:
    """Draw a halo around each point (x, y, notes) that is drawn and that a note puts in doubt."""
    places, reasons = [], []
    for x, y, notes in points:
        doubts = [note for note in notes if note.severity is Severity.DOUBT]
        if doubts and not isnan(y):
            places.append((x, y))
            reasons += [note_name(note.code) for note in doubts]
    if places:
        halo: Look = stroked_marker("o", 1.6 if looks.scale else 2.6, 0) | {"alpha": 0.22}
        xs, ys = zip(*places, strict=True)
        axes.plot(xs, ys, color=colour, markerfacecolor=colour, zorder=1.5, **halo)
        looks.explain("In doubt", halo, *reasons)


def _miss_of(record: Record, measure: Measure) -> _Miss | None:
    """Return on which side of the plot a row's missing value lies, if its notes tell."""
    if not measure.marks_misses:
        return None
    codes = {note.code for note in record["_notes"]}
    if codes.intersection(ABOVE_TARGET_CODES):
        return _Miss(Shape.TOP_EDGE, "Misses the target")
    if BELOW_TARGET_CODE in codes:
        return _Miss(Shape.BOTTOM_EDGE, "Below the target throughout")
    if BASELINE_MISSES_CODE in codes and measure.signed:
        return _Miss(Shape.BOTTOM_EDGE, "Only the baseline misses it")
    return None


class Panel:
    """Draws curves into one matplotlib Axes. `left_out` then counts the records that it could show in no way."""

    def __init__(self, axes: Axes, chart: Chart, looks: Looks, positions: Positions) -> None:
        self._axes = axes
        self._chart = chart
        self._looks = looks
        self._x = str(chart.x)
        self._measure = chart.measure
        self._places = positions.by_value
        self._joins_points = positions.are_numbers
        self._misses: dict[tuple[_Miss, float], list[Look]] = {}
        self.left_out = 0

    def draw(self, curves: list[list[Record]]) -> None:
        """Draw the curves, and then the marks for missing values, the references and the target lines."""
        # Where the axis holds names, points at the same name stand side by side.
        names = [record[self._x] for curve in curves for record in curve]
        spread = 0.0 if self._joins_points or len(set(names)) == len(names) else 0.6
        for index, curve in enumerate(curves):
            shift = spread * ((index + 0.5) / len(curves) - 0.5)
            self._draw_curve(curve, shift)
        self._draw_misses()
        for reference in self._measure.references:
            self._draw_reference(curves, reference)
        for target in self._chart.targets:
            line = {"color": ink(), "linewidth": line_width(0.7), "linestyle": ":", "zorder": 1}
            self._looks.explain("Target BER", line)
            self._axes.axhline(target, **line)
        if self._measure.signed:
            self._axes.axhline(0, color=ink(), linewidth=line_width(0.6), zorder=1)

    def _placed(self, records: list[Record]) -> list[Record]:
        """Return the records that have a place on the horizontal axis, in the order in which a line joins them.

        That is from left to right, unless the axis is a cost. Measured times scatter, and would shuffle the points.
        """
        placed = [record for record in records if record[self._x] in self._places]
        for setting in self._chart.along or ():
            if all(is_number(record.get(setting)) for record in placed):
                return sorted(placed, key=itemgetter(setting))
        return sorted(placed, key=lambda record: self._places[record[self._x]])

    def _height(self, record: Record, column: str) -> float:
        """Return a cell's value, or NaN if the axis has no place for it. A NaN breaks a line."""
        value = record[column]
        if value is None or (self._measure.log and value <= 0):
            return nan
        return float(value)

    def _points(self, records: list[Record], column: str, shift: float = 0.0) -> tuple[list[float], list[float]]:
        xs = [self._places[record[self._x]] + shift for record in records]
        return xs, [self._height(record, column) for record in records]

    def _draw_curve(self, records: list[Record], shift: float) -> None:
        """Draw one curve with its intervals, and mark the records that have no place or no value on the axes."""
        look, column = self._looks.of(records[0]), self._measure.column
        placed = self._placed(records)
        drawn = [record for record in placed if not isnan(self._height(record, column))]
        if drawn:
            shape = Shape.LINE if self._joins_points and len(drawn) > 1 else Shape.POINTS
            marker_spacing = 0.06 if shape is Shape.LINE and len(drawn) > _MANY_POINTS else None
            self._axes.plot(*self._points(placed, column, shift), markevery=marker_spacing, **shaped(look, shape))
            self._looks.name_in_legend(records[0], shape)
            self._draw_intervals(drawn, shift, look["color"])
            self._mark_unfinished(drawn, shift)
            self._mark_doubts(drawn, shift, look["color"])

        without_errors = []
        for record in records:
            has_value = not isnan(self._height(record, column))
            if record[self._x] not in self._places:
                self._draw_level(record, look)
            elif has_value:
                continue
            elif self._measure.zero_is_bound and record[column] == 0:
                without_errors.append(record)
            else:
                self._note_miss(record, look, shift)
        self._draw_upper_bounds(without_errors, look, shift)

    def _draw_intervals(self, records: list[Record], shift: float, colour: Any) -> None:
        """Draw each point's 95 % interval as a vertical line, which is fainter in a crowded plot."""
        if not self._measure.interval:
            return
        xs, values = self._points(records, self._measure.column, shift)

        def ends(column: str) -> list[float]:
            """An end that is unknown stays at the point."""
            return [value if row[column] is None else row[column] for row, value in zip(records, values, strict=True)]

        low_column, high_column = self._measure.interval
        opacity = 0.35 if self._looks.scale or len(records) > _MANY_POINTS else 1
        self._axes.vlines(
            xs, ends(low_column), ends(high_column), color=colour, linewidth=line_width(0.7), alpha=opacity
        )
        self._looks.explain("95 % interval", stroked_marker("|", 2, 0.7))

    def _mark_unfinished(self, records: list[Record], shift: float) -> None:
        unfinished = [record for record in records if UNFINISHED in (record.get("stop_reason"), record.get("status"))]
        if unfinished:
            cross = stroked_marker("x", 1.5, 0.9) | {"color": ink()}
            self._looks.explain("Unfinished", cross)
            self._axes.plot(*self._points(unfinished, self._measure.column, shift), **cross)

    def _mark_doubts(self, records: list[Record], shift: float, colour: Any) -> None:
        irrelevant = {"coarse_grid_for_outage"}
        if not self._measure.signed:
            irrelevant.add("coarse_grid_for_difference")
        if not self._measure.interval:  # A few bad trials can dominate the mean BER, but hardly the crosstalk or work.
            irrelevant.add(FEW_CHANNELS)
        notes = [[note for note in record["_notes"] if note.code not in irrelevant] for record in records]
        xs, ys = self._points(records, self._measure.column, shift)
        mark_doubts(self._axes, self._looks, zip(xs, ys, notes, strict=True), colour)

    def _draw_upper_bounds(self, records: list[Record], look: Look, shift: float) -> None:
        """Draw the points at which no error was counted."""
        if not (records and self._measure.interval):
            return
        _, upper_end = self._measure.interval
        triangle = shaped(look, Shape.BOUND)
        self._axes.plot(*self._points(records, upper_end, shift), **triangle)
        self._looks.name_in_legend(records[0], Shape.BOUND)
        self._looks.explain("No errors: 95 % upper bound", triangle)

    def _draw_level(self, record: Record, look: Look) -> None:
        """Draw a row that has no place on the horizontal axis, such as `converged` or infinity, as a level line."""
        height = self._height(record, self._measure.column)
        if isnan(height):
            self.left_out += 1
            return
        level = shaped(look, Shape.LEVEL) | {"zorder": 1.2}
        self._axes.axhline(height, **level)
        self._looks.name_in_legend(record, Shape.LEVEL)
        meaning = caption([self._x], [record[self._x]]) or f"no {short_name(self._x)}"
        self._looks.explain("Level line", level | {"linestyle": "-"}, meaning)

    def _note_miss(self, record: Record, look: Look, shift: float) -> None:
        miss = _miss_of(record, self._measure)
        if miss is None:
            self.left_out += 1
            return
        place = self._places[record[self._x]] + shift
        self._misses.setdefault((miss, place), []).append(shaped(look, miss.edge))
        self._looks.name_in_legend(record, miss.edge)

    def _draw_misses(self) -> None:
        """Mark each curve that does not cross the target at the plot's edge. Marks at one place stand side by side."""
        axes, size = self._axes, marker_size(1)
        figure: Any = axes.figure
        for (miss, place), triangles in self._misses.items():
            # The height is a share of the panel's, and the offsets are in points.
            height, inward = (1, -0.8 * size) if miss.edge is Shape.TOP_EDGE else (0, 0.8 * size)
            spacing = size * min(0.8, 2.5 / len(triangles))
            for index, triangle in enumerate(triangles):
                sideways = spacing * (index - (len(triangles) - 1) / 2)
                transform = offset_copy(axes.get_xaxis_transform(), figure, sideways, inward, "points")
                axes.plot(place, height, transform=transform, clip_on=False, scaley=False, **triangle)
            self._looks.explain(miss.name, triangles[0])

    def _draw_reference(self, curves: list[list[Record]], reference: Reference) -> None:
        """Draw one line if the curves agree on the reference, and otherwise one for each, in its colour."""
        column = reference.column
        lines = [self._placed([record for record in curve if record[column]]) for curve in curves]
        lines = [line for line in lines if line]
        colours = [self._looks.of(line[0])["color"] for line in lines]

        by_x = {record[self._x]: record for line in lines for record in line}
        slack = 0.0 if self._measure.log else 0.1
        records = [record for line in lines for record in line]
        if all(isclose(row[column], by_x[row[self._x]][column], rel_tol=1e-3, abs_tol=slack) for row in records):
            lines = [self._placed([by_x[x] for x in xs]) for xs in self._joinable_values(lines)]
            colours = [ink()] * len(lines)
        elif self._looks.scale and not self._measure.log:
            return  # So many bounds could not be matched with their curves.
        else:
            lines, colours = self._without_repeats(lines, colours, column)

        for line, colour in zip(lines, colours, strict=True):
            thin: Look = {"linewidth": line_width(0.6), "linestyle": (0, (9, 2)) if reference.is_dashed else "-"}
            if len(line) == 1 or not self._joins_points:
                thin = stroked_marker("_", 4, 1.6 if reference.is_dashed else 0.6)
            # It is thinner than the curves, so it goes in front of any that it coincides with.
            self._axes.plot(*self._points(line, column), color=colour, zorder=2.5, **thin)
            self._looks.explain(self._reference_name(reference), thin)

    def _without_repeats(
        self, lines: list[list[Record]], colours: list[Any], column: str
    ) -> tuple[list[list[Record]], list[Any]]:
        """Return each distinct reference line once. One that curves of several colours share has none of them."""
        line_by_points: dict[tuple[Any, ...], list[Record]] = {}
        colour_by_points: dict[tuple[Any, ...], Any] = {}
        for line, colour in zip(lines, colours, strict=True):
            points = tuple((record[self._x], record[column]) for record in line)
            line_by_points[points] = line
            if colour_by_points.setdefault(points, colour) != colour:
                colour_by_points[points] = ink()
        return list(line_by_points.values()), list(colour_by_points.values())

    def _reference_name(self, reference: Reference) -> str:
        records = self._chart.records
        covered = values_of([record for record in records if record[reference.column]], "estimator")
        others = [estimator for estimator in values_of(records, "estimator") if estimator not in covered]
        return f"{reference.name} (not for {listing('estimator', others)})" if others else reference.name

    def _joinable_values(self, lines: list[list[Record]]) -> list[list[Any]]:
        """Return the sets of x values that one line may join.

        Curves that have no SNR or power in common may have different references, so their values stay apart.
        """
        sets: list[list[Any]] = []
        for line in lines:
            merged = values_of(line, self._x)
            separate = []
            for values in sets:
                if self._x in STRENGTHS and set(values).isdisjoint(merged):
                    separate.append(values)
                else:
                    merged = list(dict.fromkeys([*values, *merged]))
            sets = [*separate, merged]
        return sets
