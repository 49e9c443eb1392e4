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
        swept_columns = curve_axes(records, chart.columns, chart.x)
    else:
        swept_columns = curve_axes(records, chart.settings, None)

    preferences = preferences.within(chart.settings)
    colours = preferences.colours or [column for column in chart.colours if column not in preferences.columns]
    colours = varying(records, colours)
    # None leaves the panels to be chosen here, whereas an empty list asks for a single panel.
    panels = None if preferences.panels is None else varying(records, preferences.panels)
    if chosen := [*colours, *(panels or [])]:
        swept_columns = distinguishing(records, swept_columns, given=chosen)

    arrangement = _arranged(chart, swept_columns, colours, panels)
    if len(arrangement.records) < len(records) and not chosen:
        longest_first = sorted(swept_columns, key=lambda column: (column == "modes", -len(values_of(records, column))))
        other = _arranged(chart, longest_first, colours, panels)
        if len(other.records) > len(arrangement.records):
            arrangement = other

    has_curves = chart.x is not None and numbers_of(records, chart.x)
    other_columns = [column for column in chart.columns if column != chart.x]
    changing = changing_along(records, other_columns, [*chosen, *swept_columns])
    if has_curves and changing:
        sentence = f"Along each curve, {' and '.join(map(short_name, changing))} {_change(changing)}."
        arrangement = replace(arrangement, remarks=[*arrangement.remarks, sentence])
    return arrangement


def _change(columns: list[str]) -> str:
    is_plural = len(columns) > 1 or short_name(columns[0]).endswith("s")
    return "vary" if is_plural else "varies"


def _arranged(chart: Chart, swept_columns: list[str], colours: list[str], panels: list[str] | None) -> Arrangement:
    """Share out `swept_columns`, beside any `colours` and `panels` that are already chosen."""
    records = chart.records
    panel_columns = chart.measure.panel_columns if panels is None else ()
    colours = colours or _choose_colours(records, swept_columns, panel_columns)
    is_scaled = len(colours) == 1 and len(numbers_of(records, colours[0])) > _MOST_COLOURS
    unplaced = [column for column in swept_columns if column not in colours]

    most_dashes = _MOST_DASHES
    if panels is None:
        dashes = _choose_dashes(records, unplaced, panel_columns, colours, is_scaled)
        panels = [column for column in unplaced if column not in dashes]
    else:
        dashes = unplaced
        if count_groups(records, dashes) > _MOST_DASHES and count_groups(records, colours) > 2:
            most_dashes = 3  # Some must be left out anyway, and fewer are easier to read.

    shown = _thinned(records, panels, _MOST_PANELS)
    shown = _thinned(shown, dashes, most_dashes)
    if not is_scaled:
        shown = _thinned(shown, colours, _MOST_NAMED)
    remarks = _what_is_left_out(records, shown, [*panels, *dashes, *colours])
    return Arrangement(shown, colours, is_scaled, dashes, panels, remarks)


def _choose_colours(records: list[Record], swept_columns: list[str], panel_columns: tuple[str, ...]) -> list[str]:
    """Return the columns that get the colours: one with enough numbers for a colour scale, or else the first.

    The `panel_columns` get the colours only where there is no other column.
    """
    # Where iterations are swept too, the number of modes never becomes the colour scale.
    numeric = [column for column in swept_columns if column != "modes" or "iterations" not in swept_columns]
    longest = max(numeric, key=lambda column: len(numbers_of(records, column)), default=None)
    if longest and len(numbers_of(records, longest)) > _MOST_COLOURS:
        return [longest]

    candidates = [column for column in swept_columns if column not in panel_columns]
    if not candidates:  # One curve to a panel would hide how the curves differ.
        return [column for column in swept_columns if column not in ("target_ber", "_place")][-1:]
    # Runs are laid over each other as dashes, if they are few enough and another column can take the colours.
    runs_last = sorted(
        candidates, key=lambda column: column in RUN_COLUMNS and count_groups(records, [column]) <= _MOST_DASHES
    )
    return _with_subdivisions(records, runs_last[0], runs_last[1:], _MOST_COLOURS + 1)


def _choose_dashes(
    records: list[Record], unplaced: list[str], panel_columns: tuple[str, ...], colours: list[str], is_scaled: bool
) -> list[str]:
    """Return the `unplaced` columns that get the dashes, or none if panels of their own would read better."""
    candidates = [column for column in unplaced if column not in panel_columns and column != "modes"]
    is_crowded = count_groups(records, unplaced) > (2 * _FEW_PANELS if is_scaled else _FEW_PANELS)
    for column in sorted(candidates, key=lambda column: column not in RUN_COLUMNS):
        value_count = count_groups(records, [column])
        has_room = not is_scaled and count_groups(records, [*colours, column]) <= _FEW_CURVES
        saves_panels = is_crowded and value_count <= 2
        suits_dashes = has_room or saves_panels or column in RUN_COLUMNS
        if suits_dashes and value_count <= _MOST_DASHES:
            return _with_subdivisions(records, column, [other for other in candidates if other != column], _MOST_DASHES)
    return []


def _with_subdivisions(records: list[Record], first: str, others: list[str], most: int) -> list[str]:
    """Return `first`, and those `others` that subdivide some of its values rather than form a grid with it."""
    taken = [first]
    for column in others:
        without_a_grid = count_groups(records, taken) + count_groups(records, [column]) - 1
        if count_groups(records, [*taken, column]) <= min(most, without_a_grid):
            taken.append(column)
    return taken


def _thinned(records: list[Record], columns: list[str], most: int) -> list[Record]:
    """Keep evenly spread values of the columns that have most, until the records form at most `most` groups."""
    groups = [group[0] for group in group_by(records, columns).values()]
    if len(groups) <= most:
        return records
    values = {column: values_of(groups, column) for column in columns}
    kept_values = dict(values)
    kept_groups = groups
    while len(kept_groups) > most:
        column = max(reversed(columns), key=lambda column: len(kept_values[column]))
        count = min(len(kept_values[column]) - 1, most)
        spacing = (len(values[column]) - 1) / max(count - 1, 1)
        kept_values[column] = [values[column][round(index * spacing)] for index in range(count)]
        remaining = [group for group in groups if all(group[column] in kept_values[column] for column in columns)]
        kept_groups = remaining or kept_groups[:most]  # A grid that is not full may have nothing at these values.
    shown = group_by(kept_groups, columns)
    return [record for record in records if cells_of(record, columns) in shown]


def _what_is_left_out(records: list[Record], shown: list[Record], columns: list[str]) -> list[str]:
    """Return a remark on how many values or curves are shown, or no remark if all are."""
    if len(shown) == len(records):
        return []
    parts = []
    for column in columns:
        shown_count, value_count = len(values_of(shown, column)), len(values_of(records, column))
        if shown_count < value_count:
            parts.append(f"{shown_count} of {value_count} values of {short_name(column)}")
    amount = " and ".join(parts) or f"{count_groups(shown, columns)} of {count_groups(records, columns)} curves"
    return [f"Only {amount} are shown. Select rows to see the others."]
