"""What `mdmsim.run` and `mdmsim.load` return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.records import Record, key_columns, visible
from mdmsim.report.tables.selection import select

if TYPE_CHECKING:
    from mdmsim.report.plots.library import Figure


@dataclass(frozen=True)
class Results:
    """A run's two tables, and its plots.

    Each table is a list of dicts with the columns of its CSV file, and None where a cell is empty, so
    `pandas.DataFrame(results.ber)` works. Read a row's `note` before you quote its numbers.

    Attributes:
        ber: A row for each point: its settings, its mean bit-error ratio `ber` with the 95 % interval from `ber_low`
            to `ber_high`, and the crosstalk that is left, `crosstalk_db`.
        penalty: A row for each curve and target BER. `penalty_db` is the extra SNR, in electrical dB, that the link
            needs to reach `target_ber`, compared with a link that has no crosstalk.

    >>> import mdmsim
    >>> results = mdmsim.run({"snr_db": [9.5, 10.5], "estimators": ["admm"], "target_ber": 1e-3, "trials": 64})
    >>> results
    Results(ber: 2 rows, penalty: 1 rows)
    >>> round(results.penalty[0]["penalty_db"], 1)
    0.2
    """

    ber: list[Record]
    penalty: list[Record]
    # These are the tables with all that their rows were made from, and the user's rows in that same order.
    _source: Tables | None = field(default=None, compare=False)
    _as_made: Tables | None = field(default=None, compare=False)

    def plot(
        self,
        name: str = "ber",
        *,
        panels: str | Sequence[str] | None = None,
        colour: str | Sequence[str] | None = None,
        **selection: Any,
    ) -> "Figure":
        """Return one of the run's plots as a matplotlib Figure, in the matplotlib style in force.

        `figure.show()` shows it, as a notebook does by itself, and `figure.savefig` saves it.

        Args:
            name: The name of the plot's file, such as `"penalty_vs_modes"`.
            panels: The column, or columns, whose values get a panel each. With `[]` there is one panel.
            colour: The column, or columns, whose values get a colour each.
            selection: Any column with a value or a list of values, as in `iterations=30, modes=[2, 8]`. Only those
                rows are drawn. None stands for an empty cell.

        Raises:
            InputError: If the run has no such plot, column or value. The message lists those that it has.
        """
        from mdmsim.report.plots.figure import plot  # matplotlib is slow to import.

        return plot(select(tables_of(self), selection), name, Preferences.of(panels, colour))

    def __repr__(self) -> str:
        return f"Results(ber: {len(self.ber)} rows, penalty: {len(self.penalty)} rows)"


def results_of(tables: Tables) -> Results:
    ber, penalty = visible(tables.ber), visible(tables.penalty)
    return Results(ber, penalty, tables, Tables(list(ber), list(penalty)))


def tables_of(results: Results) -> Tables:
    """Return the tables as the user has them, who may have sorted, changed, removed or added rows."""
    source = results._source or Tables([], [])
    as_made = results._as_made or Tables([], [])
    ber = _with_sources(results.ber, as_made.ber, source.ber)
    penalty = _with_sources(results.penalty, as_made.penalty, source.penalty)
    return replace(source, ber=ber, penalty=penalty)


def _with_sources(rows: list[Record], as_made: list[Record], sources: list[Record]) -> list[Record]:
    """Give each of the user's rows the notes and the other hidden entries of the record that it came from.

    A row is known by being the very dict that was handed out. A copy is known by its settings.
    """
    columns = key_columns(sources) if sources else []

    def settings_of(row: Record) -> tuple[Any, ...]:
        return tuple(row.get(column) for column in columns)

    by_identity = {id(row): source for row, source in zip(as_made, sources, strict=True)}
    by_settings = {settings_of(source): source for source in sources}
    unknown: Record = {"_notes": [], "_update_method": None}
    merged = []
    for row in rows:
        source = by_identity.get(id(row)) or by_settings.get(settings_of(row), unknown)
        merged.append(row | {key: value for key, value in source.items() if key.startswith("_")})
    return merged
