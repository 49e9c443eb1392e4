"""A run's tables, from its layout and its accounts."""

from dataclasses import dataclass
from math import log10
from typing import Any

from mdmsim.config.columns import BER_COLUMNS, PENALTY_COLUMNS
from mdmsim.report.penalty import crossing
from mdmsim.store.account import UNFINISHED, Account
from mdmsim.store.layout import Layout, Row

Record = dict[str, Any]
FLOOR_DB = -300.0  # rounding error; an exact zero has no logarithm


@dataclass(frozen=True)
class Results:
    """The rows of `ber.csv` and `penalty.csv` as lists of dicts, with None where a cell is empty."""

    ber: list[Record]
    penalty: list[Record]

    def __repr__(self) -> str:
        return f"Results(ber: {len(self.ber)} rows, penalty: {len(self.penalty)} rows)"


def _db(ratio: float | None) -> float | None:
    return None if ratio is None else max(FLOOR_DB, 10 * log10(ratio + 1e-300))


def _ber_cells(row: Row, account: Account) -> Record:
    total, survey = account.total, account.total.survey
    cells: Record = dict.fromkeys(BER_COLUMNS)
    cells |= {"trials": total.trials, "ber_ideal": row.ber_ideal, "stop_reason": account.stop_reason}
    if total.trials:
        cells["ber"], cells["crosstalk_db"] = total.ber, _db(total.crosstalk)
        cells["ber_low"], cells["ber_high"] = total.interval() or (None, None)
        cells["bound_free_db"], cells["bound_unitary_db"] = (
            _db(survey.get("bound_free")),
            _db(survey.get("bound_unitary")),
        )
        cells["convergence_gap_db"] = survey.get("convergence_gap_db")
    if total.bits:
        cells["bits"], cells["errors"] = total.bits, total.errors
    if survey.get("operations") and row.update_interval_ms:
        cells["operations_per_second"] = survey["operations"] * 1000 / row.update_interval_ms
    return cells


def tabulate(layout: Layout, accounts: dict[str, Account]) -> Results:
    ber = [layout.labels(row) | _ber_cells(row, accounts[row.key]) for row in layout.rows]
    keys = [column for column in layout.columns if column != "snr_db"]
    curves: dict[tuple[Any, ...], tuple[Row, list[Record]]] = {}
    for row, record in zip(layout.rows, ber, strict=True):
        curves.setdefault(tuple(record[key] for key in keys), (row, []))[1].append(record)

    penalty = []
    for labels, (row, records) in curves.items():
        status = UNFINISHED if any(record["stop_reason"] == UNFINISHED for record in records) else "finished"
        for target, ideal in zip(layout.target_ber, row.ideal_snr_db, strict=True):
            # The SNR points share their draws, so the ends of their intervals move together, as curves.
            found = [
                crossing(((r["snr_db"], r[end]) for r in records), target) for end in ("ber", "ber_low", "ber_high")
            ]
            distances = [None if snr_db is None or found[0] is None else snr_db - ideal for snr_db in found]
            penalty.append(dict(zip([*keys, *PENALTY_COLUMNS], [*labels, target, *distances, status], strict=True)))
    return Results(ber, penalty)


def mesh_table(layout: Layout, accounts: dict[str, Account]) -> list[Record]:
    """The settings of each optical point's mesh in its first trial."""
    return [
        layout.labels(row) | element
        for row in layout.rows
        for element in accounts[row.key].total.survey.get("mesh", [])
    ]
