"""A run's tables, from its layout and its accounts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isfinite, log10
from typing import TYPE_CHECKING

from mdmsim.config.columns import BER_COLUMNS
from mdmsim.report.cautions import convergence_warnings, gathered
from mdmsim.report.curves import Record, Run
from mdmsim.report.notes import joined, point_notes
from mdmsim.report.penalty_table import penalty_rows
from mdmsim.store.account import Account
from mdmsim.store.layout import Row

if TYPE_CHECKING:
    from mdmsim.report.library import Figure

FLOOR_DB = -300.0  # rounding error; an exact zero has no logarithm


@dataclass(frozen=True)
class Results:
    """The rows of `ber.csv` and `penalty.csv` as lists of dicts, with None where a cell is empty."""

    ber: list[Record]
    penalty: list[Record]
    _run: Run | None = field(default=None, compare=False)
    _warnings: list[str] = field(default_factory=list, compare=False)
    _overlaid: dict[str, Run] = field(default_factory=dict, compare=False)  # by the names in the first column

    def plot(self, name: str = "ber") -> "Figure":
        """A plot as a matplotlib Figure, in the style in force. `name` is that of its file, such as
        `"penalty_vs_modes"`; an unknown one raises an `InputError` that lists this run's."""
        from mdmsim.report.plots import plot  # matplotlib is slow to import

        return plot(self, name)

    def __repr__(self) -> str:
        return f"Results(ber: {len(self.ber)} rows, penalty: {len(self.penalty)} rows)"


def runs_of(results: Results) -> dict[str, Run]:
    """What the tables were made from, by name; nothing, if a user built them."""
    return {results._run.layout.name: results._run} if results._run else results._overlaid


def name_of(results: Results) -> str:
    return results._run.layout.name if results._run else ""


def to_db(ratio: float | None) -> float | None:
    return None if ratio is None else max(FLOOR_DB, 10 * log10(ratio + 1e-300))


def _ber_cells(row: Row, account: Account) -> Record:
    total, survey = account.total, account.total.survey
    cells: Record = dict.fromkeys(BER_COLUMNS)
    cells |= {"trials": total.trials, "ber_ideal": row.ber_ideal, "stop_reason": account.stop_reason}
    if total.trials:
        cells["ber"], cells["crosstalk_db"] = total.ber, to_db(total.crosstalk)
        cells["ber_low"], cells["ber_high"] = account.sample.interval() or (None, None)
        cells["bound_free_db"], cells["bound_unitary_db"] = (
            to_db(survey.get("bound_free")),
            to_db(survey.get("bound_unitary")),
        )
        cells["convergence_gap_db"] = survey.get("convergence_gap_db")
        cells["iterations_used"] = total.iterations / total.iterated if total.iterated else None
        cells["unconverged"], cells["operations_per_estimate"] = total.unconverged, survey.get("solve_operations")
    if total.bits:
        cells["bits"], cells["errors"] = total.bits, total.errors
    if survey.get("operations") and row.update_interval_ms:
        cells["operations_per_second"] = survey["operations"] * 1000 / row.update_interval_ms
    return cells


def tabulate(run: Run) -> Results:
    ber = []
    for row in run.layout.rows:
        notes = point_notes(row, account := run.accounts[row.key])
        ber.append((run.layout.labels(row) | _ber_cells(row, account) | {"note": joined(notes)}, notes))
    penalty = list(penalty_rows(run))
    points, penalties = [record for record, _ in ber], [record for record, _ in penalty]
    warnings = [*convergence_warnings(points), *gathered(ber, "points"), *gathered(penalty, "penalties")]
    return Results(points, penalties, run, warnings)


def mesh_table(run: Run) -> list[Record]:
    """The settings of each optical point's mesh in its first trial."""
    return [
        run.layout.labels(row) | element
        for row in run.layout.rows
        for element in run.accounts[row.key].total.survey.get("mesh", [])
    ]


def trial_rows(run: Run) -> Iterator[Record]:
    """Each kept trial of each point, with that channel's own penalty at each target where its curve shows it."""
    for curve in run.curves:
        penalties = {f"penalty_db_at_{t:g}": curve.trial_penalties(t).tolist() for t in run.layout.target_ber}
        for row, account in zip(curve.rows, curve.accounts, strict=True):
            labels = run.layout.labels(row)
            for trial, (ber, crosstalk) in enumerate(account.total.per_trial.tolist()):
                own = {
                    name: at[trial] if trial < len(at) and isfinite(at[trial]) else None
                    for name, at in penalties.items()
                }
                yield labels | {"trial": trial, "ber": ber, "crosstalk_db": to_db(crosstalk)} | own
