"""What makes a row empty or doubtful, in words."""

from math import ceil, floor
from typing import NamedTuple

from mdmsim.report.curves import Curve
from mdmsim.store.account import Account
from mdmsim.store.layout import Row
from mdmsim.sweep.survey import LOOK_AHEAD

GAP_DB = 0.5  # of crosstalk, beyond which a solver counts as not converged
NEGLIGIBLE_BER = 1e-12  # no doubt matters this far down
NOT_KEPT = "its trials were stored in format 1, without their own values (a run in a new folder has them)"


class Note(NamedTuple):
    """One with a `topic` puts a number in doubt, and is gathered with its like into a warning."""

    text: str
    topic: str = ""


def joined(notes: list[Note]) -> str | None:
    """Only the notes themselves are parted by semicolons."""
    return "; ".join(dict.fromkeys(note.text.replace("; ", ": ") for note in notes)) or None


def point_notes(row: Row, account: Account) -> list[Note]:
    total, survey = account.total, account.total.survey
    notes = [Note(doubt, doubt) for doubt in row.doubts]
    bound = survey.get("bound_unitary") or survey.get("bound_free") or 0
    estimated = total.iterated or "convergence_gap_db" in survey
    if bound > 1 and row.ber_ideal < 0.01 and estimated and not notes:
        text = "the training all but fails to identify this channel: the bound on its crosstalk is above 0 dB"
        notes.append(Note(text, text))
    if (gap := survey.get("convergence_gap_db") or 0) > GAP_DB:
        notes.append(
            Note(f"the solver has not converged: {LOOK_AHEAD} times the iterations leave {gap:.1f} dB less crosstalk")
        )
    if total.unconverged:
        text = f"the solver has not converged: {total.unconverged} of {total.trials} trials met its cap"
        notes.append(Note(text, "cap"))
    if dead := int((total.per_trial[:, 1] == 1).sum()):
        text = f"some links are dead, as after a failed estimate: {dead} of {len(total.per_trial)} trials"
        notes.append(Note(text, "dead"))
    if account.sample.ruled_by_few:
        more = "trials" if account.units(total.trials + 1) > total.trials else "matrices"
        text = f"a few channels rule the mean, so the BER and its interval may be too low: use many more {more}"
        notes.append(Note(text, "tail" if total.ber > NEGLIGIBLE_BER else ""))
    if account.units(total.trials) < total.trials:
        loose = ", and is a loose one without the trials' own values" * (
            len(total.per_trial) < account.units(total.trials)
        )
        notes.append(Note(f"the interval is that of {account.stack} matrices, however many trials repeat them{loose}"))
    return notes


def snrs_to_add(curve: Curve, bers: list[float | None], target: float) -> str:
    """Why BERs at the curve's SNRs do not cross the target, and the mend."""
    known = [(snr_db, ber) for snr_db, ber in zip(curve.snrs, bers, strict=True) if ber is not None]
    if not known:
        return "no point has run yet"
    ideal = float(curve.reference.snr_db(target))
    above = [(snr_db, ideal - float(curve.reference.snr_db(ber))) for snr_db, ber in known if ber > target]
    if not above or (known[0][1] <= target):
        lowest, ber = known[0]
        guess = lowest + ideal - float(curve.reference.snr_db(ber)) if ber else ideal
        wanted = min(floor(min(guess, ideal)), ceil(lowest) - 1)
        return f"the BER is below the target already at {lowest:g} dB: add snr_db {wanted}"
    last, short = above[-1]
    if beyond := [(snr_db, ber) for snr_db, ber in known if snr_db > last]:
        why = "no error is seen" if not beyond[0][1] else "the BER jumps past the target"
        return f"{why} at {beyond[0][0]:g} dB: add snr_db {(last + beyond[0][0]) / 2:g}, or count more symbols"
    slope = min(1.0, (above[-2][1] - short) / (last - above[-2][0])) if above[1:] else 1.0
    if slope < 0.05 and last > ideal:
        return f"the BER levels off near {known[-1][1]:.1e}, above the target: a higher SNR is unlikely to reach it"
    guess = ideal if last < ideal - 3 else last + short / max(slope, 0.2)
    if guess > max(last, ideal) + 12:
        far = ceil(max(last, ideal) + 10)
        return f"the BER is still {known[-1][1]:.1e} at {last:g} dB, and may have a floor: add snr_db {far} to see"
    first, final = max(floor(guess), floor(last) + 1), ceil(guess + 1 + (guess - last) / 4)
    return f"the BER is still above the target at {last:g} dB: add snr_db {first} to {final}"
