"""A stored run, and its points gathered into curves of BER against SNR."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mdmsim.analysis.penalty import Curve, ReferenceCurve
from mdmsim.link.receiver.photoreceiver import Strength
from mdmsim.store.layout import Layout, Row
from mdmsim.store.running_total import RunningTotal


@dataclass(frozen=True)
class StoredCurve(Curve):
    labels: dict[str, Any]
    rows: list[Row]
    accounts: list[RunningTotal]

    @property
    def strength(self) -> Strength:
        return Strength(self.rows[0].snr_db_at_0_dbm)


@dataclass(frozen=True)
class Run:
    """All that a report is made from. `config` is the filled-in YAML; `versions` are those that computed it."""

    layout: Layout
    accounts: dict[str, RunningTotal]
    config: str = ""
    versions: list[dict[str, str]] = field(default_factory=list)

    @cached_property
    def curves(self) -> list[StoredCurve]:
        layout, members = self.layout, dict[tuple[Any, ...], list[tuple[float, Row]]]()
        for row in layout.rows:
            members.setdefault(tuple(layout.curve_labels(row).items()), []).append((layout.labels(row)["snr_db"], row))
        curves = []
        for cells, own in members.items():
            snrs, rows = map(list, zip(*sorted(own, key=lambda pair: pair[0]), strict=True))
            # With the curve's own SNRs among the reference's, a crosstalk-free link has no penalty on any grid.
            known: list[Any] = [(snr_db, row.ber_ideal) for snr_db, row in own]
            known += zip(rows[0].ideal_snr_db, layout.target_ber, strict=True)
            known += [] if rows[0].reference is None else layout.references[rows[0].reference]
            accounts = [self.accounts[row.key] for row in rows]
            totals = [account.total for account in accounts]
            curves.append(StoredCurve(snrs, totals, ReferenceCurve(known), dict(cells), rows, accounts))
        return curves
