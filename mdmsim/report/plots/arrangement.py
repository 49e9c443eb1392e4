"""How a table with any number of swept columns is shared out among colours, dashes and panels."""

from dataclasses import dataclass, replace

from mdmsim.report.plots.chart import Chart
from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.plots.words import short_name
from mdmsim.report.tables.records import (
    RUN_COLUMNS,
    Record,
    cells_of,
    changing_along,
    count_groups,
    curve_axes,
    distinguishing,
    group_by,
    numbers_of,
    values_of,
    varying,
)

_MOST_PANELS = 16
_MOST_COLOURS = 8  # A column with more numbers than this becomes a colour scale.
_MOST_NAMED = 24  # A legend names at most so many colours.
_MOST_DASHES = 4
_FEW_CURVES = 8  # Dashes are used freely while a panel has no more curves than this.
_FEW_PANELS = 6  # Two kinds of dash are preferred to more panels than this.


@dataclass(frozen=True)
class Arrangement:
    """The records that are drawn, and the columns that give each its colour, its dashes and its panel.

    With `is_scaled`, the colours are a scale of one column's numbers, and have no legend.
    """

    records: list[Record]
    colours: list[str]
    is_scaled: bool
    dashes: list[str]
    panels: list[str]
    remarks: list[str]


def arrange(chart: Chart, preferences: Preferences) -> Arrangement:
    """Follow the preferences, and choose the rest.

    The first swept column, as a rule the estimator, gets the colours. If some rows then do not fit, the column with
    the most values is tried in its place. The number of modes makes panels wherever another column can take its role.
    """
    records = chart.records
    if chart.along is None:
        axes = curve_axes(records, chart.columns, chart.x)
    else:
        axes = curve_axes(records, chart.settings, None)

    preferences = preferences.within(chart.settings)
    colours = preferences.colours or [column for column in chart.colours if column not in preferences.columns]
    colours = varying(records, colours)
    panels = None if preferences.panels is None else varying(records, preferences.panels)
    if chosen := [*colours, *(panels or [])]:
        axes = distinguishing(records, axes, given=chosen)

    arrangement = _arranged(chart, axes, colours, panels)
    if len(arrangement.records) < len(records) and not chosen:
        longest_first = sorted(axes, key=lambda axis: (axis == "modes", -len(values_of(records, axis))))
        other = _arranged(chart, longest_first, colours, panels)
        if len(other.records) > len(arrangement.records):
            arrangement = other

    has_curves = chart.x is not None and numbers_of(records, chart.x)
    other_columns = [column for column in chart.columns if column != chart.x]
    changing = changing_along(records, other_columns, [*chosen, *axes])
    if has_curves and changing:
        sentence = f"Along each curve, {' and '.join(map(short_name, changing))} {_change(changing)}."
        arrangement = replace(arrangement, remarks=[*arrangement.remarks, sentence])
    return arrangement


def _change(columns: list[str]) -> str:
    is_plural = len(columns) > 1 or short_name(columns[0]).endswith("s")
    return "vary" if is_plural else "varies"


def _arranged(chart: Chart, axes: list[str], colours: list[str], panels: list[str] | None) -> Arrangement:
    """Share out `axes`, beside any `colours` and `panels` that are already chosen."""
    records = chart.records
    apart = chart.measure.apart if panels is None else ()
    colours = colours or _choose_colours(records, axes, apart)
    is_scaled = len(colours) == 1 and len(numbers_of(records, colours[0])) > _MOST_COLOURS
    rest = [axis for axis in axes if axis not in colours]

    most_dashes = _MOST_DASHES
    if panels is None:
        dashes = _choose_dashes(records, rest, apart, colours, is_scaled)
        panels = [axis for axis in rest if axis not in dashes]
    else:
        dashes = rest
        if count_groups(records, dashes) > _MOST_DASHES and count_groups(records, colours) > 2:
            most_dashes = 3  # Some must be left out anyway, and fewer are easier to read.

    shown = _thinned(records, panels, _MOST_PANELS)
    shown = _thinned(shown, dashes, most_dashes)
    if not is_scaled:
        shown = _thinned(shown, colours, _MOST_NAMED)
    remarks = _what_is_left_out(records, shown, [*panels, *dashes, *colours])
    return Arrangement(shown, colours, is_scaled, dashes, panels, remarks)


def _choose_colours(records: list[Record], axes: list[str], apart: tuple[str, ...]) -> list[str]:
    numeric = [axis for axis in axes if axis != "modes" or "iterations" not in axes]
    longest = max(numeric, key=lambda axis: len(numbers_of(records, axis)), default=None)
    if longest and len(numbers_of(records, longest)) > _MOST_COLOURS:
        return [longest]

    free = [axis for axis in axes if axis not in apart]
    if not free:  # One curve to a panel would hide how the curves differ.
        return [axis for axis in axes if axis not in ("target_ber", "_place")][-1:]
    # Runs are laid over each other as dashes, if they are few enough and another column can take the colours.
    runs_last = sorted(free, key=lambda axis: axis in RUN_COLUMNS and count_groups(records, [axis]) <= _MOST_DASHES)
    return _with_subdivisions(records, runs_last[0], runs_last[1:], _MOST_COLOURS + 1)


def _choose_dashes(
    records: list[Record], rest: list[str], apart: tuple[str, ...], colours: list[str], is_scaled: bool
) -> list[str]:
    free = [axis for axis in rest if axis not in apart and axis != "modes"]
    is_crowded = count_groups(records, rest) > (2 * _FEW_PANELS if is_scaled else _FEW_PANELS)
    for axis in sorted(free, key=lambda axis: axis not in RUN_COLUMNS):
        values = count_groups(records, [axis])
        has_room = not is_scaled and count_groups(records, [*colours, axis]) <= _FEW_CURVES
        if values <= _MOST_DASHES and (has_room or axis in RUN_COLUMNS or (is_crowded and values <= 2)):
            return _with_subdivisions(records, axis, [other for other in free if other != axis], _MOST_DASHES)
    return []


def _with_subdivisions(records: list[Record], first: str, others: list[str], most: int) -> list[str]:
    """Return `first`, and those `others` that subdivide some of its values rather than form a grid with it."""
    taken = [first]
    for axis in others:
        without_a_grid = count_groups(records, taken) + count_groups(records, [axis]) - 1
        if count_groups(records, [*taken, axis]) <= min(most, without_a_grid):
            taken.append(axis)
    return taken


def _thinned(records: list[Record], axes: list[str], most: int) -> list[Record]:
    """Keep evenly spread values of the longest axes, until the records form at most `most` groups."""
    groups = [group[0] for group in group_by(records, axes).values()]
    if len(groups) <= most:
        return records
    values = {axis: values_of(groups, axis) for axis in axes}
    kept_values = dict(values)
    kept_groups = groups
    while len(kept_groups) > most:
        axis = max(reversed(axes), key=lambda axis: len(kept_values[axis]))
        count = min(len(kept_values[axis]) - 1, most)
        spacing = (len(values[axis]) - 1) / max(count - 1, 1)
        kept_values[axis] = [values[axis][round(index * spacing)] for index in range(count)]
        remaining = [group for group in groups if all(group[axis] in kept_values[axis] for axis in axes)]
        kept_groups = remaining or kept_groups[:most]  # A grid that is not full may have nothing at these values.
    shown = group_by(kept_groups, axes)
    return [record for record in records if cells_of(record, axes) in shown]


def _what_is_left_out(records: list[Record], shown: list[Record], axes: list[str]) -> list[str]:
    if len(shown) == len(records):
        return []
    parts = []
    for axis in axes:
        kept, all_values = len(values_of(shown, axis)), len(values_of(records, axis))
        if kept < all_values:
            parts.append(f"{kept} of {all_values} values of {short_name(axis)}")
    amount = " and ".join(parts) or f"{count_groups(shown, axes)} of {count_groups(records, axes)} curves"
    return [f"Only {amount} are shown. Select rows to see the others."]
