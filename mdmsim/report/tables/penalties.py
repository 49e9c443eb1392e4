"""The rows of `penalty.csv`, `timing.csv` and `trials.csv`.

A new column of `penalty.csv` is a line at the end of `COLUMNS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import isfinite
from typing import Any

from mdmsim.link.receiver.photoreceiver import SNR_DB_PER_POWER_DB, Strength
from mdmsim.notes import Note
from mdmsim.report.notes import joined_briefly
from mdmsim.report.tables.baselines import Baselines, Comparison
from mdmsim.report.tables.points import to_db
from mdmsim.report.tables.reading import Reading
from mdmsim.report.tables.records import Record, group_by, key_columns, record_of
from mdmsim.report.tables.run import Run, StoredCurve
from mdmsim.store.running_total import UNFINISHED


def _status(curve: StoredCurve) -> str:
    if any(running.stop_reason == UNFINISHED for running in curve.running_totals):
        return UNFINISHED
    return "finished"


def _optical_db(snr_db: float | None) -> float | None:
    return None if snr_db is None else snr_db / SNR_DB_PER_POWER_DB


COLUMNS: dict[str, Callable[[Reading], Any]] = {
    "target_ber": lambda reading: reading.target,
    "penalty_db": lambda reading: reading.penalty.value,
    "penalty_low": lambda reading: reading.penalty.low,
    "penalty_high": lambda reading: reading.penalty.high,
    "status": lambda reading: _status(reading.curve),
    "outage_penalty_db": lambda reading: reading.outage,
    "difference_db": lambda reading: reading.difference.value,
    "difference_low": lambda reading: reading.difference.low,
    "difference_high": lambda reading: reading.difference.high,
    "note": lambda reading: joined_briefly(reading.notes, reading.inherited_notes),
    "required_snr_db": lambda reading: reading.required(reading.penalty.value, Strength()),
}
# These follow in a run with a receiver.
POWER_COLUMNS: dict[str, Callable[[Reading], Any]] = {
    "sensitivity_dbm": lambda reading: reading.required(reading.penalty.value, reading.curve.strength),
    "sensitivity_low": lambda reading: reading.required(reading.penalty.low, reading.curve.strength),
    "sensitivity_high": lambda reading: reading.required(reading.penalty.high, reading.curve.strength),
    "power_penalty_db": lambda reading: _optical_db(reading.penalty.value),
}


def in_optical_db(record: Record) -> Record:
    """Return a row with its penalties and differences as ratios of optical power, as they are shown with a receiver."""
    columns = ["outage_penalty_db"]
    for stem in ("penalty", "difference", "run_difference"):
        columns += [f"{stem}_db", f"{stem}_low", f"{stem}_high"]
    return record | {column: _optical_db(record.get(column)) for column in columns}


def penalty_records(run: Run, points: list[Record]) -> Iterator[Record]:
    """Yield the rows of `penalty.csv`, given those of `ber.csv`."""
    baselines = Baselines(run)
    # A row holds lists and cannot be hashed, so it is known by its id. `_point` is the record's `PointResult`.
    notes_by_row = {id(record["_point"].row): record["_notes"] for record in points}
    for curve in run.curves:
        columns = COLUMNS | POWER_COLUMNS if curve.strength.is_power else COLUMNS
        point_notes = [notes_by_row[id(row)] for row in curve.rows]
        for target in run.layout.target_ber:
            comparison = baselines.of(curve, target)
            reading = _read(run, curve, target, comparison, point_notes)
            record = record_of(curve.labels, {name: cell_of(reading) for name, cell_of in columns.items()})
            yield record | {
                "_notes": reading.notes,
                "_update_method": curve.rows[0].update_method,
                "_reading": reading,
                "_run": run,
                "_baseline": comparison.baseline.labels if comparison.baseline else None,
                "_seconds": curve.seconds_per_estimate,
            }


def _read(
    run: Run, curve: StoredCurve, target: float, comparison: Comparison, point_notes: list[list[Note]]
) -> Reading:
    """Read a curve's penalty, difference and outage at one target BER, or note why it has no penalty."""
    reading = Reading(curve, target)
    crossing = reading.crossing
    if not crossing:
        bers = [total.ber if total.trials else None for total in curve.totals]
        reading.notes += [reading.explain_absence(bers), *curve.rows[0].notes]
        return reading

    reading.read_penalty(crossing)
    reading.inherited_notes = _inherited(point_notes[crossing.left], point_notes[crossing.right])
    reading.notes += reading.inherited_notes
    if comparison.baseline:
        reading.difference = reading.difference_from(crossing, comparison.baseline, comparison.name)
        reading.notes += comparison.notes
    reading.read_outage(crossing, run.layout.outage, run.layout.outage_asked)
    return reading


def _inherited(left: list[Note], right: list[Note]) -> list[Note]:
    """Return the notes that a penalty takes from the two points around it.

    If both have a note on the same matter, the first point's is kept, with the higher of the two severities.
    """
    left_codes = {note.code for note in left}
    notes = [*left, *(note for note in right if note.code not in left_codes)]
    inherited = []
    for note in notes:
        severity = max(other.severity for other in [*left, *right] if other.code == note.code)
        inherited.append(replace(note, severity=severity))
    return inherited


def timing_records(penalties: list[Record]) -> list[Record]:
    """Return the rows of `timing.csv`, one for each curve."""
    columns = key_columns(penalties)
    return [
        record_of(dict(zip(columns, cells, strict=True)), {"seconds_per_estimate": rows[0].get("_seconds")})
        for cells, rows in group_by(penalties, columns).items()
    ]


def trial_records(run: Run, points: list[Record]) -> Iterator[Record]:
    """Yield a row of `trials.csv` for each kept trial of these points.

    A row holds the penalty of that trial's channel at each target BER, or None where that is not known.
    """
    # A row cannot be hashed, so it is known by its id. `_point` is the record's `PointResult`.
    wanted_rows = {id(record["_point"].row) for record in points}
    for curve in run.curves:
        penalties = {
            f"penalty_db_at_{target:g}": curve.trial_penalties(target).tolist() for target in run.layout.target_ber
        }
        for row, total in zip(curve.rows, curve.totals, strict=True):
            if id(row) not in wanted_rows:
                continue
            labels = run.layout.labels(row)
            for trial, (ber, crosstalk) in enumerate(total.per_trial.tolist()):
                results = {"trial": trial, "ber": ber, "crosstalk_db": to_db(crosstalk)}
                for column, by_trial in penalties.items():
                    is_known = trial < len(by_trial) and isfinite(by_trial[trial])
                    results[column] = by_trial[trial] if is_known else None
                yield record_of(labels, results)
