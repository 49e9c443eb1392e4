"""The shape of a run's tables. It is stored with the run, so a report needs no config, plug-in or channel file."""

import json
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Layout:
    name: str
    columns: list[str]
    target_ber: list[float]
    trials: Trials
    rows: list[Row]

    def labels(self, row: Row) -> dict[str, Any]:
        return dict(zip(self.columns, row.labels, strict=True))

    def empty_accounts(self) -> dict[str, Account]:
        return {row.key: Account(self.trials, row.block_trials) for row in self.rows}

    def describe(self, row: Row) -> str:
        return ", ".join(f"{name}={cell}" for name, cell in self.labels(row).items() if cell is not None)

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"trials": dict(self.trials), "rows": [vars(row) for row in self.rows]})

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        data = json.loads(text)
        return cls(**data | {"trials": Trials(**data["trials"]), "rows": [Row(**row) for row in data["rows"]]})
