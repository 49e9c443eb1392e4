"""The rows of both tables, with what the plots need beside them."""

from collections.abc import Iterator
from math import inf, log
from typing import Any

import yaml

from mdmsim.config.parts import PARTS
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.report.curves import Record, Run
from mdmsim.report.dimensions import group_by, key_columns
from mdmsim.report.notes import NEGLIGIBLE_BER
from mdmsim.report.remarks import gist, is_doubt, remarks
from mdmsim.report.tables import Results, runs_of, to_db

_FEWEST_CHANNELS = 32  # for a distribution


def _with_doubts(records: list[Record]) -> list[Record]:
    return [
        record
        | {"_doubts": [gist(r) for r in own if is_doubt(r) and record.get("ber_ideal", 1) > NEGLIGIBLE_BER]}
        | {"_upkeep": "retraining" if record.get("symbols_per_ms") is None else "tracking"}
        for record, own in zip(records, remarks(records), strict=True)
    ]


def _kinds(node: Any) -> Iterator[tuple[str, str]]:
    """The labels in a config, each with its kind."""
    if isinstance(node, dict) and isinstance(node.get("label"), str) and isinstance(node.get("kind"), str):
        yield node["label"], node["kind"]
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _kinds(child)


def _each_run(results: Results, records: list[Record]) -> Iterator[tuple[Run, list[Record]]]:
    runs = runs_of(results)
    if len(runs) == 1:
        yield *runs.values(), records  # type: ignore[misc]
    elif runs:
        for (name,), own in group_by(records, key_columns(records)[:1]).items():
            yield runs[name], own


def ber_rows(results: Results) -> list[Record]:
    """Each keeps only the bounds that bind it. Making an estimate unitary passes the one for free rows, and nothing is
    known of a user's own estimator."""
    rows = _with_doubts(results.ber)
    for run, own in _each_run(results, rows):
        kinds = dict(_kinds(yaml.safe_load(run.config))) if "label" in run.config else {}
        for row in own:
            model = ESTIMATORS.built_in.get(kinds.get(row["estimator"]) or row["estimator"])
            compensation = PARTS["compensation"].built_in.get(kinds.get(row["compensation"]) or row["compensation"])
            if getattr(model, "unitary", True) or getattr(compensation, "optical", True):
                row["bound_free_db"] = None
            if model is None:
                row["bound_unitary_db"] = None
        for row, stored in zip(own, run.layout.rows, strict=True):
            shares = run.accounts[stored.key].total.survey.get("crosstalk_by_slot", [])
            slot_ms = (stored.update_interval_ms or 0) / max(len(shares), 1)
            row["_slots"] = [((slot + 0.5) * slot_ms, to_db(share)) for slot, share in enumerate(shares)]
    return rows


def penalty_rows(results: Results) -> list[Record]:
    rows = _with_doubts(results.penalty)
    for run, own in _each_run(results, rows):
        pairs = ((curve, target) for curve in run.curves for target in run.layout.target_ber)
        for row, (curve, target) in zip(own, pairs, strict=True):
            penalties = curve.trial_penalties(target)
            enough = len(penalties) >= _FEWEST_CHANNELS
            row.update(_penalties=penalties if enough else None, _outage=run.layout.outage)
    return rows


def distance(ber: float | None, target: float) -> float:
    return inf if ber is None else abs(log((ber + 1e-300) / target))


def at_one_snr(ber: list[Record], target: float) -> list[Record]:
    """Of the SNRs that most curves share, the one where the crosstalk-free link comes nearest the target."""
    groups = group_by(ber, ["snr_db"]).values()
    return min(groups, key=lambda own: (-len(own), sum(distance(row["ber_ideal"], target) for row in own)))


def nearest_target(ber: list[Record], columns: list[str], target: float) -> dict[tuple[Any, ...], Record]:
    """Of each curve, the point whose BER is nearest the target."""
    curves = group_by(ber, columns)
    return {cells: min(own, key=lambda row: distance(row["ber"], target)) for cells, own in curves.items()}


def by_upkeep(records: list[Record], columns: list[str]) -> tuple[list[Record], list[str]]:
    """Rows and columns for curves against operations per second: one for retraining, along its update intervals,
    and one for tracking, along its symbol rates."""
    rows = [row | {"update_interval_ms": None} if row["_upkeep"] == "retraining" else row for row in records]
    return rows, [*(column for column in columns if column not in ("symbols_per_ms", "_upkeep")), "_upkeep"]
