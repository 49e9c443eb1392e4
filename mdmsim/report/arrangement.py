"""A table with any number of axes, shared out among colours, dashes and panels."""

from dataclasses import dataclass

from mdmsim.report.chart import Chart
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import curve_axes, group_by, numbers_of, values_of
from mdmsim.report.words import short_name

MOST_PANELS = 12
_MOST_COLOURS, _MOST_NAMED, _MOST_DASHES = 8, 24, 4


@dataclass(frozen=True)
class Arrangement:
    records: list[Record]
    colours: list[str]
    scaled: bool  # whether the colours are a scale of one column's numbers, rather than a legend
    dashes: list[str]
    panels: list[str]
    remarks: list[str]


def arrange(chart: Chart) -> Arrangement:
    """The first axis, as a rule the estimator, gets the colours, unless the longest needs them for all to fit."""
    axes, followers = curve_axes(chart.records, chart.columns, chart.x)
    plan = _arranged(chart, axes)
    if len(plan.records) < len(chart.records):
        other = _arranged(chart, sorted(axes, key=lambda axis: -len(values_of(chart.records, axis))))
        plan = max(plan, other, key=lambda own: len(own.records))
    plan.remarks.extend(f"{short_name(column)} changes along the curves" for column in followers)
    return plan


def _arranged(chart: Chart, axes: list[str]) -> Arrangement:
    records, remarks = chart.records, list[str]()

    def count(*columns: str) -> int:
        return len(group_by(records, columns))

    def take(first: str, most: int) -> list[str]:
        """An axis, and those that subdivide some of its values rather than form a grid with it."""
        taken = [first]
        free.remove(first)
        for axis in list(free):
            if count(*taken, axis) <= min(most, count(*taken) + count(axis) - 1):
                taken.append(axis)
                free.remove(axis)
        return taken

    free = sorted((axis for axis in axes if axis not in chart.measure.apart), key=lambda axis: axis == "run")
    longest = max(axes, key=lambda axis: len(numbers_of(records, axis)), default="")
    if scaled := bool(longest) and len(numbers_of(records, longest)) > _MOST_COLOURS:
        colours, free = [longest], [axis for axis in free if axis != longest]
    else:
        if not free and count(*axes) > 1:  # one curve to a panel would hide how they differ
            free = [axis for axis in axes if axis != "target_ber"][-1:]
        first = "run" if "run" in free and count("run") > _MOST_DASHES else next(iter(free), None)
        colours = take(first, _MOST_COLOURS + 1) if first else []

    dashes: list[str] = []
    crowded = count(*(axis for axis in axes if axis not in colours)) > (MOST_PANELS if scaled else 6)
    for axis in sorted(free, key=lambda axis: axis != "run"):  # runs are to be laid over each other
        roomy = not scaled and count(*colours, axis) <= _MOST_COLOURS
        if count(axis) <= _MOST_DASHES and (roomy or crowded or axis == "run"):
            dashes = take(axis, _MOST_DASHES)
            break
    panels = [axis for axis in axes if axis not in (*colours, *dashes)]

    records = _thinned(records, panels, MOST_PANELS, remarks)
    if not scaled:
        records = _thinned(records, colours, _MOST_NAMED, remarks)
    return Arrangement(records, colours, scaled, dashes, panels, remarks)


def _thinned(records: list[Record], axes: list[str], most: int, remarks: list[str]) -> list[Record]:
    """Evenly spread values of the longest axes, until at most `most` groups are left. It says what it leaves out."""
    groups = [own[0] for own in group_by(records, axes).values()]
    values = {axis: values_of(groups, axis) for axis in axes}
    kept, left = {axis: set(own) for axis, own in values.items()}, groups
    while len(left) > most:
        axis = max(reversed(axes), key=lambda axis: len(kept[axis]))
        count, last = min(len(kept[axis]) - 1, most), len(values[axis]) - 1
        kept[axis] = {values[axis][round(k * last / max(count - 1, 1))] for k in range(count)}
        # A grid that is not full may have nothing at these values.
        left = [row for row in groups if all(row[a] in kept[a] for a in axes)] or left[:most]
    if len(left) == len(groups):
        return records
    counts = {axis: len(values_of(left, axis)) for axis in axes}
    parts = [f"{n} of {len(values[a])} values of {short_name(a)}" for a, n in counts.items() if n < len(values[a])]
    remarks.append(f"showing {' and '.join(parts) or f'{len(left)} of {len(groups)}'}: the CSV files hold all")
    shown = group_by(left, axes)
    return [record for record in records if tuple(record[axis] for axis in axes) in shown]
