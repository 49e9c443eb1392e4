"""The rows of `penalty.csv`."""

from collections.abc import Iterator
from math import ceil
from typing import Any

from mdmsim.analysis.tally import TAIL_CHANNELS
from mdmsim.config.columns import PENALTY_COLUMNS
from mdmsim.report.curves import Curve, Record, Run
from mdmsim.report.notes import NOT_KEPT, Note, joined, point_notes, snrs_to_add
from mdmsim.report.paired import difference
from mdmsim.report.penalty import Crossing
from mdmsim.store.account import UNFINISHED

_NEGLIGIBLE_DB = 0.01
_FEWEST_ERRORS = 100  # in one trial, for its own penalty to be known to 0.1 dB


def penalty_rows(run: Run) -> Iterator[tuple[Record, list[Note]]]:
    layout, baselines = run.layout, dict[tuple[Any, ...], Curve]()
    own_columns = layout.estimator_columns or ["estimator", "iterations"]
    for curve in run.curves:
        others = tuple(cell for column, cell in curve.labels.items() if column not in own_columns)
        baseline = baselines.setdefault(others, curve)
        status = UNFINISHED if any(own.stop_reason == UNFINISHED for own in curve.accounts) else "finished"
        for target in layout.target_ber:
            record = curve.labels | dict.fromkeys(PENALTY_COLUMNS) | {"target_ber": target, "status": status}
            if found := curve.mean_crossing(target):
                notes = _penalty(record, curve, found)
                if baseline is not curve:
                    notes += _difference(record, curve, found, baseline)
                    if any(baseline.labels[column] != run.curves[0].labels[column] for column in own_columns):
                        notes.append(
                            Note(f"the difference is from {baseline.labels['estimator']}, the first at these settings")
                        )
                notes += _outage(record, curve, found, layout.outage)
            else:
                bers = [own.total.ber if own.total.trials else None for own in curve.accounts]
                notes = [Note(snrs_to_add(curve, bers, target)), *map(Note, curve.rows[0].doubts)]
            yield record | {"note": joined(notes)}, notes


def _penalty(record: Record, curve: Curve, found: Crossing) -> list[Note]:
    """The SNR points share their draws, so the ends of their intervals move together, as curves."""
    target, notes = record["target_ber"], []
    intervals = [own.sample.interval() or (None, None) for own in curve.accounts]
    record["penalty_db"] = found.penalty
    for end, bers in zip(("penalty_low", "penalty_high"), map(list, zip(*intervals, strict=True)), strict=True):
        if crossed := curve.crossing(bers, target):
            record[end] = crossed.penalty
        elif None in (bers[found.left], bers[found.right]):
            notes.append(Note("one trial gives no interval"))
        else:
            notes.append(Note(f"{end} is unknown, as at that end of the interval {snrs_to_add(curve, bers, target)}"))

    ends = [record[end] for end in ("penalty_low", "penalty_high") if record[end] is not None]
    if found.error > max(_NEGLIGIBLE_DB, min((abs(end - found.penalty) for end in ends), default=0) / 3):
        near = round(2 * (found.ideal + found.penalty)) / 2
        text = (
            f"{found.snrs[0]:g} and {found.snrs[1]:g} dB are too far apart to interpolate between, and the interval "
            f"is {found.error:.2f} dB wider each way for it: add snr_db around {near:g}, or use snr_db: auto"
        )
        notes.append(Note(text, "bracket"))
        # Wherever the curve bends, it crosses between the two points.
        least, most = (snr_db - found.ideal for snr_db in found.snrs)
        if (low := record["penalty_low"]) is not None:
            record["penalty_low"] = max(low - found.error, min(low, least))
        if (high := record["penalty_high"]) is not None:
            record["penalty_high"] = min(high + found.error, max(high, most))

    # Of its points' notes on one matter, the first will do. Those raise their own warnings.
    inherited = [note for at in (found.left, found.right) for note in point_notes(curve.rows[at], curve.accounts[at])]
    return notes + list({note.text.partition(":")[0]: Note(note.text) for note in reversed(inherited)}.values())[::-1]


def _difference(record: Record, curve: Curve, found: Crossing, baseline: Curve) -> list[Note]:
    if not (theirs := baseline.mean_crossing(record["target_ber"])):
        return [Note(f"no difference, as {baseline.labels['estimator']} has no penalty")]
    if not (paired := difference(curve, found, baseline, theirs)):
        return [Note(f"no difference, as {NOT_KEPT}")]
    record["difference_db"], record["difference_low"], record["difference_high"] = paired
    return []


def _outage(record: Record, curve: Curve, found: Crossing, share: float) -> list[Note]:
    """All but `share` of the channels meet the target from the SNR at which that quantile of their BERs does."""
    target, account, needed = record["target_ber"], curve.accounts[found.right], ceil(TAIL_CHANNELS / share - 1e-9)
    if not curve.kept(found):
        return [Note(f"no outage, as {NOT_KEPT}")]
    bers = [own.ber_exceeded_by(share) for own in curve.accounts]
    if sum(ber is not None for ber in bers) < 2:
        unit = "trials" if account.units(needed) == needed else "matrices"
        return [Note(f"no outage, as {100 * share:g} % needs {needed:,} {unit} or more")]
    total = account.total
    if total.bits and target * total.bits / total.trials < _FEWEST_ERRORS:
        return [Note("no outage, as one trial counts too few errors: raise the tally's symbols, or use analytic")]
    if not (crossed := curve.crossing(bers, target)):
        return [Note(f"no outage, as for the worst channels {snrs_to_add(curve, bers, target)}")]
    record["outage_penalty_db"] = crossed.penalty
    notes = [Note("the outage includes each trial's counting noise")] * bool(total.bits)
    if crossed.error > max(_NEGLIGIBLE_DB, 0.03 * abs(crossed.penalty)):
        notes.append(Note(f"the outage may be off by {crossed.error:.2f} dB, as its SNRs are far apart", "bracket"))
    return notes
