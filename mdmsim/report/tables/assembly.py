"""All the tables of one run, or of several laid over each other with a first column that names the run."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from mdmsim.notes import Note, Severity
from mdmsim.report.tables.penalties import POWER_COLUMNS, penalty_records, trial_records
from mdmsim.report.tables.points import point_records
from mdmsim.report.tables.records import Record, free_axes
from mdmsim.report.tables.run import Run


@dataclass(frozen=True)
class Tables:
    """The records keep what they were made from, and `runs` holds the runs by name, unless a user built the tables."""

    ber: list[Record]
    penalty: list[Record]
    runs: dict[str, Run] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)

    @property
    def lone_run(self) -> Run | None:
        return next(iter(self.runs.values())) if len(self.runs) == 1 else None

    @property
    def name(self) -> str:
        return self.lone_run.layout.name if self.lone_run else ""


def tabulate(run: Run) -> Tables:
    ber = point_records(run)
    penalty, of_points = list(penalty_records(run, ber)), _warnings(ber, "points")
    said = {note.code for note in of_points}
    of_penalties = [note for note in _warnings(penalty, "penalties") if note.code not in said]
    return Tables(ber, penalty, {run.layout.name: run}, of_points + of_penalties)


def _warnings(records: list[Record], what: str) -> list[Note]:
    """One for each kind of doubt, with its first row as the example."""
    kinds: dict[str, list[tuple[Record, Note]]] = {}
    for record in records:
        for code, note in {n.code: n for n in reversed(record["_notes"]) if n.severity is Severity.DOUBT}.items():
            kinds.setdefault(code, []).append((record, note))
    axes, found = free_axes(records) if kinds else [], []
    for (record, note), *more in kinds.values():
        where = ", ".join(f"{axis}={record[axis]}" for axis in axes if record[axis] is not None)
        example = (f", such as {where}" if more else f" ({where})") * bool(where)
        found.append(replace(note, text=f"{1 + len(more)} of {len(records)} {what}{example}: {note.text}"))
    return found


def run_names(folders: list[Path]) -> list[str]:
    """The shortest ends of the different, absolute paths that tell them apart."""

    def name(folder: Path) -> str:
        ends = (folder.parts[-kept:] for kept in range(1, len(folder.parts) + 1))
        own = next(end for end in ends if sum(other.parts[-len(end) :] == end for other in folders) == 1)
        return Path(*own).as_posix()

    return list(map(name, folders))


def _fixed(config: dict[str, Any], column: str) -> Any:
    """The one value that a run has for a setting that only another run sweeps; None if that is not plain."""
    found = []
    for key, value in config.items():
        if key == "estimators" or any(key in case for case in config.get("cases") or []):
            continue
        if isinstance(value, dict) and not isinstance(value.get("kind"), list):
            found += [cell for setting, cell in value.items() if column in (setting, f"{key}_{setting}")]
            found += [value.get("label") or value.get("kind")] * (key == column)
        elif key == column:
            found.append(value)
    return found[0] if len(found) == 1 and not isinstance(found[0], list | dict) else None


def _labels(runs: dict[str, Run]) -> dict[str, Record]:
    """For each run, the key columns of all the runs, filled in where it has no such column itself."""
    columns = list(dict.fromkeys(column for run in runs.values() for column in run.layout.columns))
    first, labels = "run_folder" if "run" in columns else "run", {}
    for name, run in runs.items():
        config = yaml.safe_load(run.config) or {}
        labels[name] = {first: name} | {column: _fixed(config, column) for column in columns}
    return labels


def overlay(runs: dict[str, Run]) -> Tables:
    tables, along = Tables([], [], runs), {column for run in runs.values() for column in run.layout.along}
    powered = dict.fromkeys(POWER_COLUMNS if "power_dbm" in along else ())
    for name, labels in _labels(runs).items():
        own, of_curve = tabulate(runs[name]), {key: cell for key, cell in labels.items() if key not in along}
        tables.ber.extend(labels | record for record in own.ber)
        tables.penalty.extend(of_curve | record | {c: record.get(c) for c in powered} for record in own.penalty)
        tables.warnings.extend(replace(note, text=f"{name}: {note.text}") for note in own.warnings)
    return tables


def all_trials(tables: Tables) -> Iterator[Record]:
    """The rows of `trials.csv`, one at a time."""
    runs = tables.runs
    firsts = [next(trial_records(run), {}) for run in runs.values()]
    for name, labels in ({tables.name: {}} if tables.lone_run else _labels(runs)).items():
        empty = labels | {column: None for first in firsts for column in first if column not in labels}
        yield from (empty | record for record in trial_records(runs[name]))
