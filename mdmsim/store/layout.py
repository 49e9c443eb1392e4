"""The shape of a run's tables. It is stored with the run, so a report needs no config, plug-in or channel file."""

import json
from dataclasses import dataclass, field
from typing import Any

from mdmsim.config.columns import along_a_curve
from mdmsim.config.trials import Trials
from mdmsim.notes import Note, Severity
from mdmsim.store.running_total import RunningTotal

# A field of `Row` is stored under its own name, unless it has another key here. Run folders depend on these keys.
_STORED_KEYS = {"update_method": "upkeep"}
_FIELD_NAMES = {key: name for name, key in _STORED_KEYS.items()}


@dataclass(frozen=True)
class Row:
    """One row of `ber.csv`, as far as it is known before any trial. The names of the fields are stored.

    Attributes:
        key: The key of the row's point.
        labels: One cell for each of the layout's columns.
        block_trials: The trials in a full block.
        ber_ideal: The BER of the same link without crosstalk.
        ideal_snr_db: The SNR at which that link meets each target BER.
        update_interval_ms: The time between updates, if the link changes in time.
        reference: The position of the row's curve among the layout's `references`. Format 1 has none.
        stack: The number of measured matrices that the trials take in turn, if they do.
        notes: What can be said about the point before any trial.
        update_method: The point's `update_method`. It is stored under the key `upkeep`.
        snr_db_at_0_dbm: With a `receiver`, the SNR that a power of 0 dBm gives.
    """

    key: str
    labels: list[Any]
    block_trials: int
    ber_ideal: float
    ideal_snr_db: list[float]
    update_interval_ms: float | None
    reference: int | None = None
    stack: int | None = None
    notes: list[Note] = field(default_factory=list)
    update_method: str | None = None
    snr_db_at_0_dbm: float | None = None


@dataclass(frozen=True)
class Layout:
    """The rows of a run, and the settings that hold for them all. The names of the fields are stored.

    Attributes:
        columns: The names of the columns that tell the rows apart.
        estimator_columns: Those of them that describe the estimator.
        references: The curves of crosstalk-free links, each as a list of (snr_db, BER).
        outage_asked: Whether the config named an `outage`.
        baseline: The cells of the estimator with which the others are compared, if the config names one.
    """

    name: str
    columns: list[str]
    target_ber: list[float]
    trials: Trials
    rows: list[Row]
    outage: float = 0.01
    estimator_columns: list[str] = field(default_factory=list)
    references: list[list[list[float]]] = field(default_factory=list)
    outage_asked: bool = False
    baseline: dict[str, Any] = field(default_factory=dict)

    @property
    def along(self) -> list[str]:
        """The columns that change along a curve."""
        return along_a_curve(self.columns)

    def labels(self, row: Row) -> dict[str, Any]:
        return dict(zip(self.columns, row.labels, strict=True))

    def curve_labels(self, row: Row) -> dict[str, Any]:
        """Return the labels that the row shares with the other points of its curve."""
        along = self.along
        return {column: cell for column, cell in self.labels(row).items() if column not in along}

    def empty_running_totals(self) -> dict[str, RunningTotal]:
        """Return a running total with no trials for each key."""
        return {row.key: RunningTotal(self.trials, row.block_trials, row.stack) for row in self.rows}

    def describe(self, row: Row) -> str:
        return ", ".join(f"{name}={cell}" for name, cell in self.labels(row).items() if cell is not None)

    def to_json(self) -> str:
        rows = [{_STORED_KEYS.get(name, name): value for name, value in vars(row).items()} for row in self.rows]
        return json.dumps(vars(self) | {"trials": dict(self.trials), "rows": rows}, default=vars)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Layout":
        """Return the layout from the parsed text of `to_json`."""
        rows = []
        for row in data["rows"]:
            notes = [Note(note["code"], Severity(note["severity"]), note["text"]) for note in row["notes"]]
            fields = {_FIELD_NAMES.get(key, key): value for key, value in row.items()}
            fields["notes"] = notes
            rows.append(Row(**fields))
        arguments: dict[str, Any] = data | {"trials": Trials(**data["trials"]), "rows": rows}
        return cls(**arguments)
