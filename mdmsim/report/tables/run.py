"""A stored run, and its points gathered into curves of BER against SNR."""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import Any

import yaml

from mdmsim.analysis.penalty import Curve, ReferenceCurve
from mdmsim.link.receiver.photoreceiver import Strength
from mdmsim.store.layout import Layout, Row
from mdmsim.store.running_total import RunningTotal


@dataclass(frozen=True)
class StoredCurve(Curve):
    """A curve with its cells in the tables, and with the row and the running total of each of its points."""

    labels: dict[str, Any]
    rows: list[Row]
    running_totals: list[RunningTotal]

    @property
    def strength(self) -> Strength:
        return Strength(self.rows[0].snr_db_at_0_dbm)

    @property
    def seconds_per_estimate(self) -> float | None:
        """The median of its points' measured times, or None if no estimator was timed."""
        times = [total.survey["solve_seconds"] for total in self.totals if total.survey.get("solve_seconds")]
        return median(times) if times else None


@dataclass(frozen=True)
class Run:
    """All that a report is made from.

    Attributes:
        layout: The rows and columns of the tables.
        running_totals: The running total of each point, by its key.
        config: The config as YAML, with its defaults filled in.
        versions: The sets of package versions that computed the points.
    """

    layout: Layout
    running_totals: dict[str, RunningTotal]
    config: str = ""
    versions: list[dict[str, str]] = field(default_factory=list)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The config as a mapping."""
        return yaml.safe_load(self.config) or {}

    @cached_property
    def curves(self) -> list[StoredCurve]:
        rows_by_curve: dict[tuple[Any, ...], list[Row]] = {}
        for row in self.layout.rows:
            rows_by_curve.setdefault(tuple(self.layout.curve_labels(row).items()), []).append(row)
        return [self._curve(dict(labels), rows) for labels, rows in rows_by_curve.items()]

    def _curve(self, labels: dict[str, Any], rows: list[Row]) -> StoredCurve:
        """Return the rows as one curve in the order of their SNRs, together with its crosstalk-free reference."""
        layout = self.layout
        rows = sorted(rows, key=lambda row: layout.labels(row)["snr_db"])
        snrs = [layout.labels(row)["snr_db"] for row in rows]

        # With the curve's own SNRs among those of the reference, a crosstalk-free link has no penalty on any grid.
        crosstalk_free: list[Any] = [(snr_db, row.ber_ideal) for snr_db, row in zip(snrs, rows, strict=True)]
        crosstalk_free += zip(rows[0].ideal_snr_db, layout.target_ber, strict=True)
        if rows[0].reference is not None:
            crosstalk_free += layout.references[rows[0].reference]

        running_totals = [self.running_totals[row.key] for row in rows]
        totals = [running.total for running in running_totals]
        return StoredCurve(snrs, totals, ReferenceCurve(crosstalk_free), labels, rows, running_totals)
