"""What a plot shows, and how a table with any number of axes is shared out among colours, dashes and panels."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mdmsim.report.plots.words import axis_name, short_name
from mdmsim.report.tables.records import Record, curve_axes, group_by, numbers_of, values_of

MOST_PANELS = 12
_MOST_COLOURS, _MOST_NAMED, _MOST_DASHES = 8, 24, 4


@dataclass(frozen=True)
class Measure:
    """What stands on a plot's vertical axis."""

    column: str
    name: str  # the axis label
    title: str  # for the page, as is the next
    meaning: str
    log: bool = False
    log_if_wide: bool = False
    signed: bool = False  # whether it needs a line at zero
    interval: tuple[str, str] | None = None
    zero_is_bound: bool = False  # a zero means that nothing was counted, and the interval's upper end is drawn
    references: tuple[tuple[str, str, bool], ...] = ()  # lines beside the curves: (column, name, whether dashed)
    apart: tuple[str, ...] = ("target_ber",)  # columns whose values do not belong in one panel
    # For a plot that is no curve along a column: draw(axes, looks, curves) fills and scales a panel.
    draw: Callable[..., None] | None = None


@dataclass(frozen=True)
class Chart:
    """`measure` against `x`, with `columns` telling the records apart."""

    records: list[Record]
    columns: list[str]
    x: str | None
    measure: Measure
    remarks: list[str] = field(default_factory=list)  # for the title: above all, what is not shown
    written: bool = True  # False for another view of what a written plot shows; `Results.plot` still draws it
    whole: list[Record] = field(default_factory=list)  # all the run's rows: a curve has one colour in every plot

    @property
    def title(self) -> str:
        if self.x is None:
            return self.measure.title
        name = axis_name(self.x)
        name = name if name[:2].isupper() else name[0].lower() + name[1:]
        return f"{self.measure.title} {'against' if numbers_of(self.records, self.x) else 'for each'} {name}"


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
            free = [axis for axis in axes if axis not in ("target_ber", "_place")][-1:]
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
