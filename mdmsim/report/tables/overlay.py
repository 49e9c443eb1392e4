"""Several runs laid over each other: their tables joined, what differs between them, and their paired differences."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from mdmsim.link.pipeline.point import Point
from mdmsim.notes import info
from mdmsim.report.notes import joined
from mdmsim.report.tables.assembly import Tables, tabulate
from mdmsim.report.tables.penalties import POWER_COLUMNS, trial_records
from mdmsim.report.tables.reading import Interval
from mdmsim.report.tables.records import RUN_COLUMNS, Record, cells_of, free_axes, having
from mdmsim.report.tables.run import Run

_RUN_DIFFERENCE_COLUMNS = ("run_difference_db", "run_difference_low", "run_difference_high")
# These config keys say what to compute, and how exactly. They do not describe the link.
_NOT_OF_THE_LINK = ("name", "snr_db", "power_dbm", "trials", "target_ber", "outage", "baseline", "plugins")
# A stored config leaves these keys out where they are unset.
_OPTIONAL_KEYS = [field.name for field in fields(Point) if field.default is None]


def run_names(folders: list[Path]) -> list[str]:
    """Return the shortest endings that tell these different, absolute paths apart."""

    def name_of(folder: Path) -> str:
        part_count = 1
        while sum(other.parts[-part_count:] == folder.parts[-part_count:] for other in folders) > 1:
            part_count += 1
        return Path(*folder.parts[-part_count:]).as_posix()

    return [name_of(folder) for folder in folders]


def overlay(runs: dict[str, Run]) -> Tables:
    """Join the runs' tables under a first column that names the run, and compare each later run with the first."""
    along_curves = {column for run in runs.values() for column in run.layout.along}
    power_columns = list(POWER_COLUMNS) if "power_dbm" in along_curves else []
    ber: list[Record] = []
    penalties_by_run: dict[str, list[Record]] = {}
    for name, labels in _common_labels(runs).items():
        tables = tabulate(runs[name])
        curve_labels = {column: cell for column, cell in labels.items() if column not in along_curves}
        ber += [labels | record for record in tables.ber]
        penalties_by_run[name] = [
            curve_labels | record | {column: record.get(column) for column in power_columns}
            for record in tables.penalty
        ]
    _compare_with_first(penalties_by_run)
    return Tables(ber, [record for records in penalties_by_run.values() for record in records], runs)


def _common_labels(runs: dict[str, Run]) -> dict[str, Record]:
    """Return for each run its name and the key columns of all the runs, filled in from its config."""
    columns = list(dict.fromkeys(column for run in runs.values() for column in run.layout.columns))
    run_column = next(column for column in RUN_COLUMNS if column not in columns)
    return {
        name: {run_column: name} | {column: _fixed_value(run.settings, column) for column in columns}
        for name, run in runs.items()
    }


def _fixed_value(config: dict[str, Any], column: str) -> Any:
    """Return the one value that a config gives to a column's setting, or None if it has several or none."""
    found = []
    for key, value in config.items():
        if key == "estimators" or any(key in case for case in config.get("cases") or []):
            continue
        if isinstance(value, dict) and not isinstance(value.get("kind"), list):
            found += [cell for setting, cell in value.items() if column in (setting, f"{key}_{setting}")]
            if key == column:
                found.append(value.get("label") or value.get("kind"))
        elif key == column:
            found.append(value)
    if len(found) == 1 and not isinstance(found[0], list | dict):
        return found[0]
    return None


def _compare_with_first(penalties_by_run: dict[str, list[Record]]) -> None:
    """Give each row the columns of its paired difference from the first run's curve with the same swept settings."""
    (first_name, first_records), *later_runs = penalties_by_run.items()
    axes = [*free_axes(first_records), "target_ber"]
    partners = {cells_of(record, axes): record for record in first_records}
    for records in penalties_by_run.values():
        for record in records:
            record.update(dict.fromkeys(_RUN_DIFFERENCE_COLUMNS))

    for _, records in later_runs:
        for record in records:
            partner = partners.get(cells_of(record, axes))
            if partner:
                difference = _paired_difference(record, partner, first_name)
                record.update(zip(_RUN_DIFFERENCE_COLUMNS, difference, strict=True))
                record["note"] = joined(record["_notes"])


def _paired_difference(record: Record, partner: Record, first_name: str) -> Interval:
    """Return a row's penalty minus that of its `partner` in the first run, if both runs had the same draws.

    It also changes `record`, which gets the key `_first_run` if it is compared, or a note if the draws differ.
    """
    reading = record["_reading"]
    if not reading.crossing:
        return Interval()
    partner_draws = _draws(partner)
    unlike = [aspect for aspect, value in _draws(record).items() if value != partner_draws[aspect]]
    if unlike:
        text = f"Not compared with the run {first_name}: its random draws differ, since it has another {unlike[0]}."
        reading.notes.append(info("other_draws", text))
        return Interval()
    record["_first_run"] = first_name
    return reading.difference_from(reading.crossing, partner["_reading"].curve, f"the run {first_name}")


def _draws(record: Record) -> dict[str, Any]:
    """Return what decides the random numbers of each of a curve's trials, under the names that a note uses."""
    row = record["_reading"].curve.rows[0]
    seed = record["seed"] if "seed" in record else record["_run"].settings.get("seed")
    return {
        "seed": seed,
        "number of modes": record["modes"],
        "number of measured matrices": row.stack,
        "number of trials in a block": row.block_trials,
    }


def differing_settings(runs: dict[str, Run]) -> dict[str, dict[str, Any]]:
    """Return for each run its value of every setting of the link in which the configs differ, by dotted config key."""
    configs = []
    for run in runs.values():
        of_link = {key: value for key, value in run.settings.items() if key not in _NOT_OF_THE_LINK}
        configs.append(dict.fromkeys(_OPTIONAL_KEYS) | of_link)
    by_run: dict[str, dict[str, Any]] = {name: {} for name in runs}
    for key, values in _differences("", configs):
        for name, value in zip(runs, values, strict=True):
            by_run[name].setdefault(key, value)
    return by_run


def _differences(key: str, values: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    """Yield the innermost keys at which these parts of several configs differ, each with the configs' values."""
    first = values[0]
    if all(value == first for value in values):
        return
    if all(isinstance(value, dict) and value.get("kind") == first.get("kind") for value in values):
        # A setting that only some configs have came with a later release, and is compared where it is known.
        for setting in dict.fromkeys(setting for value in values for setting in value):
            if all(setting in value for value in values):
                yield from _differences(f"{key}.{setting}".lstrip("."), [value[setting] for value in values])
    elif all(_is_list_of_mappings(value) and len(value) == len(first) for value in values):
        for entries in zip(*values, strict=True):
            yield from _differences(key, list(entries))
    else:
        yield key, values


def _is_list_of_mappings(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def all_trials(tables: Tables) -> Iterator[Record]:
    """Yield the rows of `trials.csv`, one at a time."""
    points = having(tables.ber, "_point")
    if tables.lone_run:
        yield from trial_records(tables.lone_run, points)
        return
    first_trials = [next(trial_records(run, points), {}) for run in tables.runs.values()]
    all_columns = [column for trial in first_trials for column in trial]
    for name, labels in _common_labels(tables.runs).items():
        blank = labels | {column: None for column in all_columns if column not in labels}
        for record in trial_records(tables.runs[name], points):
            yield blank | record
