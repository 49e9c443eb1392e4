"""A stored run, and its points gathered into curves of BER against SNR."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mdmsim.array_types import Real
from mdmsim.report.penalty import Crossing, Reference, crossing
from mdmsim.store.account import Account
from mdmsim.store.layout import Layout, Row

Record = dict[str, Any]


@dataclass(frozen=True)
class Curve:
    """The points that differ only in SNR, in ascending order. They share their draws, trial by trial."""

    labels: Record
    snrs: list[float]
    rows: list[Row]
    accounts: list[Account]
    reference: Reference

    def crossing(self, bers: list[Any], target: float) -> Crossing | None:
        """For a BER at each of its SNRs."""
        return crossing(list(zip(self.snrs, bers, strict=True)), target, self.reference)

    def mean_crossing(self, target: float) -> Crossing | None:
        return self.crossing([account.total.ber for account in self.accounts], target)

    def kept(self, found: Crossing) -> int:
        """How many trials are known one by one at both ends of a bracket."""
        return min(len(self.accounts[index].total.per_trial) for index in (found.left, found.right))

    def trial_penalties(self, target: float) -> Real:
        """Each channel's own penalty; ±inf where it does not cross the target between the curve's SNRs. It covers
        the trials that are known around the mean's crossing, and is empty if there is none."""
        if not (found := self.mean_crossing(target)) or not (count := self.kept(found)):
            return np.empty(0)
        known = [(snr_db, own.total.per_trial[:count, 0]) for snr_db, own in zip(self.snrs, self.accounts, strict=True)]
        snrs, rates = map(np.array, zip(*((snr_db, own) for snr_db, own in known if len(own) == count), strict=True))
        levels, trials = self.reference.snr_db(rates), np.arange(count)
        right = np.argmax(met := levels >= found.ideal, axis=0)
        low, high = levels[right - 1, trials], levels[right, trials]
        with np.errstate(all="ignore"):
            crossed = snrs[right - 1] + (snrs[right] - snrs[right - 1]) * (found.ideal - low) / (high - low)
        return np.where(met[0], -np.inf, np.where(met.any(axis=0), crossed - found.ideal, np.inf))


@dataclass(frozen=True)
class Run:
    """All that a report is made from. `config` is the filled-in YAML; `versions` are those that computed it."""

    layout: Layout
    accounts: dict[str, Account]
    config: str = ""
    versions: list[dict[str, str]] = field(default_factory=list)

    @cached_property
    def curves(self) -> list[Curve]:
        layout, members = self.layout, dict[tuple[Any, ...], list[tuple[float, Row]]]()
        for row in layout.rows:
            labels = layout.labels(row)
            snr_db = labels.pop("snr_db")
            members.setdefault(tuple(labels.items()), []).append((snr_db, row))
        curves = []
        for cells, own in members.items():
            snrs, rows = map(list, zip(*sorted(own, key=lambda pair: pair[0]), strict=True))
            # With the curve's own SNRs among the reference's, a crosstalk-free link has no penalty on any grid.
            exact = [
                *((snr_db, row.ber_ideal) for snr_db, row in own),
                *zip(rows[0].ideal_snr_db, layout.target_ber, strict=True),
            ]
            fine = [] if rows[0].reference is None else layout.references[rows[0].reference]
            curves.append(
                Curve(dict(cells), snrs, rows, [self.accounts[row.key] for row in rows], Reference([*exact, *fine]))
            )
        return curves
