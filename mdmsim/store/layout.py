"""The shape of a run's tables. It is stored with the run, so a report needs no config, plug-in or channel file."""

import json
from dataclasses import dataclass, field
from typing import Any

from mdmsim.config.columns import along_a_curve
from mdmsim.config.trials import Trials
from mdmsim.notes import Note, Severity
from mdmsim.store.running_total import RunningTotal


@dataclass(frozen=True)
class Row:
    key: str
    labels: list[Any]  # one for each of the layout's columns
    block_trials: int
    ber_ideal: float
    ideal_snr_db: list[float]  # where the crosstalk-free link meets each target BER
    update_interval_ms: float | None
    # Format 1 has none of these.
    reference: int | None = None  # which of the layout's references is this row's
    stack: int | None = None  # the matrices that the trials take in turn
    # For formats 1 and 2, `formats.layout_of` derives these.
    notes: list[Note] = field(default_factory=list)  # what is known before any trial
    upkeep: str | None = None  # as `Point.upkeep`
    snr_db_at_0_dbm: float | None = None  # with a receiver


@dataclass(frozen=True)
class Layout:
    name: str
    columns: list[str]
    target_ber: list[float]
    trials: Trials
    rows: list[Row]
    outage: float = 0.01
    estimator_columns: list[str] = field(default_factory=list)
    references: list[list[list[float]]] = field(default_factory=list)  # crosstalk-free curves, as (snr_db, BER)
    outage_asked: bool = False

    @property
    def along(self) -> list[str]:
        return along_a_curve(self.columns)

    def labels(self, row: Row) -> dict[str, Any]:
        return dict(zip(self.columns, row.labels, strict=True))

    def curve_labels(self, row: Row) -> dict[str, Any]:
        """Those that the row shares with the other points of its curve."""
        along = self.along
        return {column: cell for column, cell in self.labels(row).items() if column not in along}

    def empty_accounts(self) -> dict[str, RunningTotal]:
        return {row.key: RunningTotal(self.trials, row.block_trials, row.stack) for row in self.rows}

    def describe(self, row: Row) -> str:
        return ", ".join(f"{name}={cell}" for name, cell in self.labels(row).items() if cell is not None)

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"trials": dict(self.trials)}, default=vars)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Layout":
        """From the parsed text of `to_json`."""
        rows = [
            Row(**row | {"notes": [Note(own["code"], Severity(own["severity"]), own["text"]) for own in row["notes"]]})
            for row in data["rows"]
        ]
        data = data | {"trials": Trials(**data["trials"]), "rows": rows}
        return cls(**data)
