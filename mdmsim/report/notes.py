"""The notes that a point's results call for. Those that need no trial come from `sweep/preflight.py`."""

from collections.abc import Iterator
from math import ceil, floor, log10

from mdmsim.analysis.penalty import Curve
from mdmsim.link.receiver.photoreceiver import Strength
from mdmsim.notes import Note, doubt, info
from mdmsim.store.layout import Row
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.survey import LOOK_AHEAD

GAP_DB = 0.5  # of crosstalk, beyond which a solver counts as not converged
FAR = 10  # times the bound; a solver that merely weighs its readings badly stays within about three
NEGLIGIBLE_BER = 1e-12  # this far down, a doubt only informs
NOT_KEPT = "its trials were stored in format 1, without their own values (a run in a new folder has them)"
FEW_CHANNELS = "few_channels_rule"


def joined(notes: list[Note]) -> str | None:
    """The cell of the `note` column. Only the notes themselves are parted by semicolons."""
    return "; ".join(dict.fromkeys(note.text.replace("; ", ": ") for note in notes)) or None


def point_notes(row: Row, account: RunningTotal, longest_solve: bool) -> list[Note]:
    total = account.total
    notes = [*row.notes, *_estimate_notes(row, account, longest_solve)]
    if dead := int((total.per_trial[:, 1] == 1).sum()):
        text = f"some links are dead, as after a failed estimate: {dead} of {len(total.per_trial)} trials"
        notes.append(doubt("dead_links", text))
    if total.lost:
        text = (
            f"the tracker lost its lock in {100 * total.lost:.2g} % of the slots, so the BER depends on the update "
            "interval and on rare trials: raise symbols_per_ms, or retrain more often"
        )
        notes.append(doubt("lock_lost", text))
    if account.sample.ruled_by_few:
        more = "trials" if account.units(total.trials + 1) > total.trials else "matrices"
        text = f"a few channels rule the mean, so the BER and its interval may be too low: use many more {more}"
        notes.append((doubt if total.ber > NEGLIGIBLE_BER else info)(FEW_CHANNELS, text))
    if (units := account.units(total.trials)) < total.trials:
        loose = ", and is a loose one without the trials' own values" * (len(total.per_trial) < units)
        text = f"the interval is that of {account.stack} matrices, however many trials repeat them{loose}"
        notes.append(info("repeated_matrices", text))
    return notes


def _estimate_notes(row: Row, account: RunningTotal, longest_solve: bool) -> Iterator[Note]:
    """Why the estimate is poor. A known cause comes before the bare fact."""
    total, survey = account.total, account.total.survey
    grave = doubt if longest_solve and row.ber_ideal > NEGLIGIBLE_BER else info
    identified = not any(note.code == "channel_not_identified" for note in row.notes)
    bound, gap = survey.get("bound_unitary") or survey.get("bound_free") or 0, survey.get("convergence_gap_db") or 0
    if bound > 1 and row.ber_ideal < 0.01 and (total.iterated or "convergence_gap_db" in survey) and identified:
        text = "the training all but fails to identify this channel: the bound on its crosstalk is above 0 dB"
        yield doubt("channel_barely_identified", text)
    if total.unconverged:
        text = f"the solver has not converged: {total.unconverged} of {total.trials} trials met its cap"
        yield doubt("iterations_capped", text)
    if gap > GAP_DB:
        text = (
            f"the solver has not converged: {LOOK_AHEAD} times the iterations leave {gap:.1f} dB less crosstalk, so "
            "its BER is too high. Use iterations: converged"
        )
        yield grave("not_converged", text)
    elif identified and (error := survey.get("estimate_error")) and error > FAR * survey["bound_free"]:
        text = (
            f"the estimate's error is {10 * log10(error / survey['bound_free']):.0f} dB above its Cramér-Rao bound, so "
            "this BER shows the solver's limit and not the link's: try other or longer training, or another estimator"
        )
        yield grave("far_above_bound", text)


def points_to_add(curve: Curve, bers: list[float | None], target: float, strength: Strength) -> Note:
    """Why BERs at the curve's SNRs do not cross the target, and the mend, in the config's own terms."""
    key, stated, at = strength.key, strength.stated, strength.text
    known = [(snr_db, ber) for snr_db, ber in zip(curve.snrs, bers, strict=True) if ber is not None]
    if not known:
        return info("not_run", "no point has run yet")
    ideal = float(curve.reference.snr_db(target))
    above = [(snr_db, ideal - float(curve.reference.snr_db(ber))) for snr_db, ber in known if ber > target]
    if not above or (known[0][1] <= target):
        lowest, ber = known[0]
        guess = lowest + ideal - float(curve.reference.snr_db(ber)) if ber else ideal
        wanted = min(floor(stated(min(guess, ideal))), ceil(stated(lowest)) - 1)
        return info("below_target", f"the BER is below the target already at {at(lowest)}: add {key} {wanted}")
    last, short = above[-1]
    if beyond := [(snr_db, ber) for snr_db, ber in known if snr_db > last]:
        why = "no error is seen" if not beyond[0][1] else "the BER jumps past the target"
        mend = f"add {key} {stated((last + beyond[0][0]) / 2):g}, or count more symbols"
        return info("past_target", f"{why} at {at(beyond[0][0])}: {mend}")
    slope = min(1.0, (above[-2][1] - short) / (last - above[-2][0])) if above[1:] else 1.0
    if slope < 0.05 and last > ideal:
        text = f"the BER levels off near {known[-1][1]:.1e}, above the target"
        return info("floor", f"{text}: a higher {strength.noun} is unlikely to reach it")
    guess = ideal if last < ideal - 3 else last + short / max(slope, 0.2)
    if guess > max(last, ideal) + 12:
        far = ceil(stated(max(last, ideal) + 10))
        text = f"the BER is still {known[-1][1]:.1e} at {at(last)}, and may have a floor: add {key} {far} to see"
        return info("possible_floor", text)
    first, final = max(floor(stated(guess)), floor(stated(last)) + 1), ceil(stated(guess + 1 + (guess - last) / 4))
    wanted_span = f"{first} to {final}" if final > first else first
    return info("above_target", f"the BER is still above the target at {at(last)}: add {key} {wanted_span}")
