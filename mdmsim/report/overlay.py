"""Several runs as one set of tables, with a first column that names the run."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from mdmsim.report.curves import Record, Run
from mdmsim.report.tables import Results, runs_of, tabulate, trial_rows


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


def overlay(runs: dict[str, Run]) -> Results:
    ber, penalty, warnings = [], [], []
    for name, labels in _labels(runs).items():
        own, of_curve = tabulate(runs[name]), {column: cell for column, cell in labels.items() if column != "snr_db"}
        ber += [labels | record for record in own.ber]
        penalty += [of_curve | record for record in own.penalty]
        warnings += [f"{name}: {message}" for message in own._warnings]
    return Results(ber, penalty, None, warnings, runs)


def all_trials(results: Results) -> Iterable[Record]:
    """The rows of `trials.csv`, one at a time."""
    return trial_rows(results._run) if results._run else _overlaid_trials(runs_of(results))


def _overlaid_trials(runs: dict[str, Run]) -> Iterator[Record]:
    firsts = [next(trial_rows(run), {}) for run in runs.values()]
    for name, labels in _labels(runs).items():
        empty = labels | {column: None for first in firsts for column in first if column not in labels}
        yield from (empty | record for record in trial_rows(runs[name]))
