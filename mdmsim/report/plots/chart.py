"""What a plot shows, before any colour or panel is chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mdmsim.report.plots.words import axis_name
from mdmsim.report.tables.records import Record, numbers_of


class Reference(NamedTuple):
    """A column that is drawn as a thin line beside the curves, under `name`."""

    column: str
    name: str
    is_dashed: bool = False


@dataclass(frozen=True)
class Measure:
    """What stands on a plot's vertical axis.

    Attributes:
        column: The column that is drawn.
        label: The label of the axis.
        title: The plot's heading on the page.
        meaning: The plot's caption on the page.
        log: Whether the axis is always logarithmic.
        log_if_wide: Whether it is logarithmic where a linear axis would squash the lowest curves.
        least_span: The least range of a linear axis, which keeps a level curve's scatter from filling the plot.
        signed: Whether the plot has a line at zero.
        interval: The columns that hold the two ends of the 95 % interval.
        zero_is_bound: Whether a zero means that no error was counted. The interval's upper end is then drawn.
        marks_misses: Whether a curve that does not cross the target BER is marked at the edge of the plot.
        references: The thin lines beside the curves.
        panel_columns: The columns whose values get panels of their own, unless the user chooses otherwise.
        draw: For a plot that is no curve along a column, `draw(axes, looks, curves)` fills and scales a panel.
    """

    column: str
    label: str
    title: str
    meaning: str
    log: bool = False
    log_if_wide: bool = False
    least_span: float = 0.0
    signed: bool = False
    interval: tuple[str, str] | None = None
    zero_is_bound: bool = False
    marks_misses: bool = False
    references: tuple[Reference, ...] = ()
    panel_columns: tuple[str, ...] = ("target_ber",)
    draw: Callable[..., None] | None = None


@dataclass(frozen=True)
class Chart:
    """A measure against the column `x`.

    Attributes:
        records: The rows to draw.
        columns: The settings that may tell the rows apart.
        remarks: Sentences for the title. Above all, they say what is not shown.
        written: Whether a run saves the plot. If not, it repeats another one, but `Results.plot` still draws it.
        along: If `x` is a result, such as a cost, these are the only settings that may change along a curve.
        colours: The columns that should get the colours, unless the user chooses otherwise.
        targets: The target BERs, which are drawn as lines.
        whole_run: All the rows of the run, so that a curve has the same colour in every plot.
        selected: The columns by which the user selected rows. The remarks name their values.
    """

    records: list[Record]
    columns: list[str]
    x: str | None
    measure: Measure
    remarks: list[str] = field(default_factory=list)
    written: bool = True
    along: tuple[str, ...] | None = None
    colours: tuple[str, ...] = ()
    targets: tuple[float, ...] = ()
    whole_run: list[Record] = field(default_factory=list)
    selected: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """The plot's heading on the page."""
        if self.x is None:
            return self.measure.title
        name = axis_name(self.x)
        if not name[:2].isupper():  # An abbreviation keeps its capitals.
            name = name[0].lower() + name[1:]
        relation = "against" if numbers_of(self.records, self.x) else "for each"
        return f"{self.measure.title} {relation} {name}"

    @property
    def settings(self) -> list[str]:
        """The columns that can make its panels and its colours: all but those that its curves run along."""
        along = list(self.along or ())
        if self.x is not None and numbers_of(self.records, self.x):
            along.append(self.x)
        return [column for column in self.columns if column not in along]


NamedCharts = Iterator[tuple[str, Chart]]
