"""The shape of a run's tables. It is stored with the run, so a report needs no config, plug-in or channel file."""

import json
from dataclasses import dataclass, field
from typing import Any

from mdmsim.config.trials import Trials
from mdmsim.store.account import Account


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
    doubts: list[str] = field(default_factory=list)  # what is known to be amiss before any trial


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

    def labels(self, row: Row) -> dict[str, Any]:
        return dict(zip(self.columns, row.labels, strict=True))

    def empty_accounts(self) -> dict[str, Account]:
        return {row.key: Account(self.trials, row.block_trials, row.stack) for row in self.rows}

    def describe(self, row: Row) -> str:
        return ", ".join(f"{name}={cell}" for name, cell in self.labels(row).items() if cell is not None)

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"trials": dict(self.trials), "rows": [vars(row) for row in self.rows]})

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        data = json.loads(text)
        return cls(**data | {"trials": Trials(**data["trials"]), "rows": [Row(**row) for row in data["rows"]]})
