"""What `mdmsim.run` and `mdmsim.load` return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.records import Record, visible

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
    _source: Tables | None = field(default=None, compare=False)

    def plot(self, name: str = "ber") -> "Figure":
        """One of the run's plots as a matplotlib Figure, in the matplotlib style in force.

        `name` is that of the plot's file, such as `"penalty_vs_modes"`; an unknown one raises an `InputError` that
        lists this run's. `figure.show()` shows it, as a notebook does by itself, and `figure.savefig` saves it.
        """
        from mdmsim.report.plots.figure import plot  # matplotlib is slow to import

        return plot(tables_of(self), name)

    def __repr__(self) -> str:
        return f"Results(ber: {len(self.ber)} rows, penalty: {len(self.penalty)} rows)"


def results_of(tables: Tables) -> Results:
    return Results(visible(tables.ber), visible(tables.penalty), tables)


def tables_of(results: Results) -> Tables:
    """With the cells that the user sees, who may have changed them or built the results from rows of their own."""
    source = results._source or Tables([], [])

    def merged(made: list[Record], seen: list[Record]) -> list[Record]:
        made = made if len(made) == len(seen) else [{"_notes": [], "_upkeep": None}] * len(seen)
        return [
            own | {k: v for k, v in full.items() if k.startswith("_")} for full, own in zip(made, seen, strict=True)
        ]

    return Tables(
        merged(source.ber, results.ber), merged(source.penalty, results.penalty), source.runs, source.warnings
    )
