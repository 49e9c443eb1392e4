"""The rows of `penalty.csv` and `trials.csv`. A new column of `penalty.csv` is a line at the end of `COLUMNS`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, isfinite
from typing import Any

from mdmsim.analysis.paired import difference, grid_error
from mdmsim.analysis.penalty import Crossing
from mdmsim.analysis.statistics import TAIL_CHANNELS
from mdmsim.link.receiver.photoreceiver import SNR_DB_PER_POWER_DB, Strength
from mdmsim.notes import Note, doubt, info
from mdmsim.report.notes import NOT_KEPT, joined, points_to_add
from mdmsim.report.tables.points import to_db
from mdmsim.report.tables.records import Record, record_of
from mdmsim.report.tables.run import Run, StoredCurve
from mdmsim.store.running_total import UNFINISHED
from mdmsim.sweep.search import STEP_DB

_NEGLIGIBLE_DB, _NEGLIGIBLE_DIFFERENCE_DB = 0.01, 0.001
_PENALTY_BEND = 2  # measured against fine grids, a penalty's bias reaches 1.8 times a crossing's rough error
_FEWEST_ERRORS = 100  # in one trial, for its own penalty to be known to 0.1 dB


class Reading:
    """What is read from a curve at one target BER. A figure that cannot be read stays None, and a note says why."""

    def __init__(self, curve: StoredCurve, target: float) -> None:
        self.curve, self.target, self.crossing = curve, target, curve.mean_crossing(target)
        self.penalty: list[float | None] = [None, None, None]  # with the low and the high end of its interval
        self.difference: list[float | None] = [None, None, None]
        self.outage: float | None = None
        self.notes: list[Note] = []

    def required(self, penalty: float | None, strength: Strength) -> float | None:
        """The SNR or the power at which a link with this penalty meets the target."""
        return None if penalty is None or not self.crossing else strength.stated(self.crossing.ideal + penalty)

    def read_penalty(self, found: Crossing) -> None:
        """The SNR points share their draws, so the ends of their intervals move together, as curves."""
        curve, ends = self.curve, list[float | None]()
        intervals = [own.sample.interval() or (None, None) for own in curve.accounts]
        for end, bers in zip(("penalty_low", "penalty_high"), map(list, zip(*intervals, strict=True)), strict=True):
            crossed = curve.crossing(bers, self.target)
            ends.append(crossed.penalty if crossed else None)
            if not crossed and None in (bers[found.left], bers[found.right]):
                self.notes.append(info("one_trial", "one trial gives no interval"))
            elif not crossed:
                why = points_to_add(curve, bers, self.target, curve.strength).text
                self.notes.append(info(f"{end}_unknown", f"{end} is unknown, as at that end of the interval {why}"))
        low, high = ends
        arm = min((abs(end - found.penalty) for end in ends if end is not None), default=0)
        if (error := _PENALTY_BEND * found.error) > max(_NEGLIGIBLE_DB, arm / 3):
            between = f"{curve.strength.stated(found.snrs[0]):g} and {curve.strength.text(found.snrs[1])}"
            lead = f"{between} are too far apart to interpolate between, and the"
            self.notes.append(doubt("coarse_grid", f"{lead} {_wider(error, found, curve.strength)}"))
            least, most = (snr_db - found.ideal for snr_db in found.snrs)  # however it bends, it crosses between them
            low = None if low is None else max(low - error, min(low, least))
            high = None if high is None else min(high + error, max(high, most))
        self.penalty = [found.penalty, low, high]

    def read_difference(self, found: Crossing, baseline: StoredCurve) -> None:
        if not (theirs := baseline.mean_crossing(self.target)):
            self.notes.append(info("no_difference", f"no difference, as {baseline.labels['estimator']} has no penalty"))
        elif not (paired := difference(self.curve, found, baseline, theirs, self.curve.accounts[0].units)):
            self.notes.append(info("no_difference", f"no difference, as {NOT_KEPT}"))
        else:
            (value, margin), error = paired, grid_error(found, theirs)
            if margin is not None and error > max(_NEGLIGIBLE_DIFFERENCE_DB, margin / 3):
                margin += error
                noun, wider = self.curve.strength.noun, _wider(error, found, self.curve.strength)
                text = f"the {noun}s are too far apart for the difference, so its {wider}"
                self.notes.append(doubt("coarse_grid_for_difference", text))
            self.difference = [value, None, None] if margin is None else [value, value - margin, value + margin]

    def read_outage(self, found: Crossing, share: float) -> str | None:
        """All but `share` of the moments meet the target from the SNR at which that quantile of their BERs does.
        Returns the reason if it cannot be read."""
        curve, account, needed = self.curve, self.curve.accounts[found.right], ceil(TAIL_CHANNELS / share - 1e-9)
        if not curve.kept(found):
            return NOT_KEPT
        bers, total = [own.ber_exceeded_by(share) for own in curve.accounts], account.total
        if sum(ber is not None for ber in bers) < 2:
            unit = "trials" if account.units(needed) == needed else "matrices"
            return f"{100 * share:g} % needs {needed:,} {unit} or more"
        slots = len(total.survey.get("crosstalk_by_slot", [0]))
        if total.bits and self.target * total.bits / total.trials / slots < _FEWEST_ERRORS:
            unit = "slot" if slots > 1 else "trial"
            return f"one {unit} counts too few errors: raise the tally's symbols, or use analytic"
        if not (crossed := curve.crossing(bers, self.target)):
            return f"for the worst channels {points_to_add(curve, bers, self.target, curve.strength).text}"
        self.outage = crossed.penalty
        if total.bits:
            self.notes.append(info("counting_noise", "the outage includes each trial's counting noise"))
        # Which channel stands at the quantile changes with the SNR, so this curve bends more than a mean's.
        if (error := 1.5 * crossed.error) > max(_NEGLIGIBLE_DB, 0.03 * abs(crossed.penalty)):
            text = f"the outage may be off by {curve.strength.span(error)}, as its {curve.strength.noun}s are far apart"
            self.notes.append(doubt("coarse_grid_for_outage", text))
        return None


def _wider(error: float, found: Crossing, strength: Strength) -> str:
    key, per_db, stated = strength.key, 2 * strength.snr_db_per_db, strength.stated(found.ideal + found.penalty)
    mend = f"add {key} around {round(per_db * stated) / per_db:g}, or use {key}: auto"
    if found.snrs[1] - found.snrs[0] < STEP_DB + 1e-9:  # as close as `auto` goes
        mend = f"list values of {key} close to {stated:.2f}"
    return f"interval is {strength.span(error)} wider each way: {mend}"


COLUMNS: dict[str, Callable[[Reading], Any]] = {
    "target_ber": lambda r: r.target,
    "penalty_db": lambda r: r.penalty[0],
    "penalty_low": lambda r: r.penalty[1],
    "penalty_high": lambda r: r.penalty[2],
    "status": lambda r: UNFINISHED if any(own.stop_reason == UNFINISHED for own in r.curve.accounts) else "finished",
    "outage_penalty_db": lambda r: r.outage,
    "difference_db": lambda r: r.difference[0],
    "difference_low": lambda r: r.difference[1],
    "difference_high": lambda r: r.difference[2],
    "note": lambda r: joined(r.notes),
    "required_snr_db": lambda r: r.required(r.penalty[0], Strength()),
}
POWER_COLUMNS: dict[str, Callable[[Reading], Any]] = {  # these follow, in a run with a receiver
    "sensitivity_dbm": lambda r: r.required(r.penalty[0], r.curve.strength),
    "sensitivity_low": lambda r: r.required(r.penalty[1], r.curve.strength),
    "sensitivity_high": lambda r: r.required(r.penalty[2], r.curve.strength),
    "power_penalty_db": lambda r: _of_power(r.penalty[0]),
}


def _of_power(snr_db: float | None) -> float | None:
    return None if snr_db is None else snr_db / SNR_DB_PER_POWER_DB


def in_optical_db(record: Record) -> Record:
    """With its penalty, difference and outage as ratios of optical power, as they are shown with a receiver."""
    columns = [f"{stem}_{end}" for stem in ("penalty", "difference") for end in ("db", "low", "high")]
    return record | {column: _of_power(record.get(column)) for column in [*columns, "outage_penalty_db"]}


def penalty_records(run: Run, points: list[Record]) -> Iterator[Record]:
    """A penalty inherits the notes of the two `points` that it lies between."""
    layout, baselines = run.layout, dict[tuple[Any, ...], StoredCurve]()
    notes = {id(record["_point"].row): record["_notes"] for record in points}
    own_columns = layout.estimator_columns or ["estimator", "iterations"]
    for curve in run.curves:
        columns = COLUMNS | POWER_COLUMNS if curve.strength.is_power else COLUMNS
        others = tuple(cell for column, cell in curve.labels.items() if column not in own_columns)
        baseline = baselines.setdefault(others, curve)
        for target in layout.target_ber:
            reading = Reading(curve, target)
            if found := reading.crossing:
                reading.read_penalty(found)
                left, right = (notes[id(curve.rows[at])] for at in (found.left, found.right))
                reading.notes += _merged(left, right)
                if baseline is not curve:
                    reading.read_difference(found, baseline)
                    if any(baseline.labels[column] != run.curves[0].labels[column] for column in own_columns):
                        text = f"the difference is from {baseline.labels['estimator']}, the first at these settings"
                        reading.notes.append(info("other_baseline", text))
                if (why := reading.read_outage(found, layout.outage)) and (layout.outage_asked or why == NOT_KEPT):
                    reading.notes.append(info("no_outage", f"no outage, as {why}"))
            else:
                bers = [total.ber if total.trials else None for total in curve.totals]
                reading.notes += [points_to_add(curve, bers, target, curve.strength), *curve.rows[0].notes]
            record = record_of(curve.labels, {name: cell(reading) for name, cell in columns.items()})
            own = {"_notes": reading.notes, "_upkeep": curve.rows[0].upkeep, "_reading": reading, "_run": run}
            yield record | own | {"_is_baseline": baseline is curve}


def _merged(left: list[Note], right: list[Note]) -> list[Note]:
    """Of two points' notes on one matter the first point's will do, at the graver severity."""
    gravest = {note.code: note.severity for note in sorted([*left, *right], key=lambda note: note.severity)}
    said = {note.code for note in left}
    return [replace(note, severity=gravest[note.code]) for note in [*left, *(n for n in right if n.code not in said)]]


def trial_records(run: Run) -> Iterator[Record]:
    """Each kept trial of each point, with that channel's own penalty at each target where its curve shows it."""
    for curve in run.curves:
        penalties = {f"penalty_db_at_{t:g}": curve.trial_penalties(t).tolist() for t in run.layout.target_ber}
        for row, account in zip(curve.rows, curve.accounts, strict=True):
            labels = run.layout.labels(row)
            for trial, (ber, crosstalk) in enumerate(account.total.per_trial.tolist()):
                own = {
                    name: at[trial] if trial < len(at) and isfinite(at[trial]) else None
                    for name, at in penalties.items()
                }
                yield labels | {"trial": trial, "ber": ber, "crosstalk_db": to_db(crosstalk)} | own
