"""Why a curve has no penalty: which SNRs it lacks, or what makes its BER level off."""

from math import ceil, floor, log10
from operator import itemgetter
from typing import NamedTuple

from mdmsim.analysis import interference
from mdmsim.analysis.penalty import Curve
from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.link.receiver.photoreceiver import Strength
from mdmsim.notes import Note, info

# The codes of the notes on a curve whose BER stays above the target, and of that on one whose BER stays below it.
FLOOR_CODES = ("floor", "possible_floor")
ABOVE_TARGET_CODES = (*FLOOR_CODES, "above_target")
BELOW_TARGET_CODE = "below_target"
BASELINE_MISSES_CODE = "baseline_above_target"
LIMITED_CODE = "limited_by_interference"

_HARMLESS_SHARE = 1e-3  # Interference below this share of the power cannot explain a floor.
# A second cause is named if the first is less than so many times stronger, or if its own share is this large. The
# shares are only a guide to the harm, since an equalizer undoes some causes in part, and others not at all.
_RIVAL_RATIO = 3
_HARMFUL_SHARE = 3e-3
_LEVEL_SLOPE = 0.05  # A curve has levelled off if a dB more of SNR is worth less than this to it.
_SWAMPING_RATIO = 3  # Beside interference that is so much stronger, the noise hardly matters.
_FAR_DB = 12  # A crossing that seems to lie further off than this may not exist.


class _Cause(NamedTuple):
    name: str
    advice: str


_CAUSES = {
    interference.CROSSTALK: _Cause("crosstalk that is not compensated", ""),
    interference.BETWEEN_GROUPS: _Cause(
        "crosstalk between the mode groups",
        "Crosstalk between groups is cancelled only with processing: full, and only if their delays are nearly equal.",
    ),
    interference.MODAL_DISPERSION: _Cause(
        "modal dispersion among modes that mix",
        "The compensator undoes their mixing only at the carrier, where crosstalk_db is measured. Put only modes of "
        "nearly equal delay in one group, or lower the fibre's length or the symbol rate.",
    ),
    interference.PULSE_DISTORTION: _Cause(
        "chromatic dispersion or echoes in each mode's own pulses",
        "Raise ffe_taps, or lower the fibre's length or the symbol rate.",
    ),
    interference.INTENSITY_NOISE: _Cause(
        "the lasers' intensity noise", "Lower rin_db_per_hz or the receiver's bandwidth."
    ),
}


def _ranked_causes(total: TrialStatistics) -> list[tuple[str, float]]:
    """Return the causes that matter with their shares of the power, the strongest first."""
    shares = total.survey.get("interference", {})
    causes = [(cause, share) for cause, share in shares.items() if share > _HARMLESS_SHARE]
    return sorted(causes, key=itemgetter(1), reverse=True)


def _cause_in_words(total: TrialStatistics) -> str:
    """Return sentences that name the strongest interference at a point, or nothing if none is strong."""
    causes = _ranked_causes(total)
    if not causes:
        return ""
    (cause, share), *others = causes
    text = f"The main cause is {_CAUSES[cause].name}, at {10 * log10(share):z.0f} dB of the received power"
    advice = [_CAUSES[cause].advice]
    if others:
        rival, rival_share = others[0]
        if rival_share > min(share / _RIVAL_RATIO, _HARMFUL_SHARE):
            text += f", followed by {_CAUSES[rival].name}, at {10 * log10(rival_share):z.0f} dB"
            advice.append(_CAUSES[rival].advice)
    return " ".join(filter(None, [f"{text}.", *advice]))


def levels_off(curve: Curve, target: float, strength: Strength) -> bool:
    """Return whether a curve's BER has a floor above the target, or seems to."""
    if curve.mean_crossing(target):
        return False
    bers = [total.ber if total.trials else None for total in curve.totals]
    return why_no_crossing(curve, bers, target, strength).code in FLOOR_CODES


def _hidden_over_noise(total: TrialStatistics, snr_db: float) -> float:
    """Return the variance of the strongest interference over the receiver's, or 0 if `crosstalk_db` shows it."""
    causes = _ranked_causes(total)
    if not causes:
        return 0.0
    _, share = causes[0]
    if share < 2 * total.crosstalk:
        return 0.0
    beat_variance, noise_variance = 2 * share, 10 ** (-snr_db / 10)
    return float(beat_variance / noise_variance)


def limit_notes(total: TrialStatistics, snr_db: float) -> list[Note]:
    """Return a note on a point of a curve that levels off, if `crosstalk_db` does not show what limits that point."""
    if _hidden_over_noise(total, snr_db) < 1:
        return []
    text = f"Interference limits this BER more than the receiver's noise. {_cause_in_words(total)}"
    return [info(LIMITED_CODE, text)]


def why_no_crossing(curve: Curve, bers: list[float | None], target: float, strength: Strength) -> Note:
    """Say why these BERs, one for each of the curve's SNRs, do not cross the target, and what to add to the config."""
    known = [(snr_db, ber) for snr_db, ber in zip(curve.snrs, bers, strict=True) if ber is not None]
    if not known:
        return info("not_run", "No point has run yet.")
    ideal_db = float(curve.reference.snr_db(target))

    def shortfall_db(ber: float) -> float:
        """Return the further SNR that would take the crosstalk-free link from this BER to the target."""
        return ideal_db - float(curve.reference.snr_db(ber))

    lowest_db, first_ber = known[0]
    if first_ber <= target:
        guess_db = min(ideal_db, lowest_db + shortfall_db(first_ber)) if first_ber else ideal_db
        wanted = min(floor(strength.stated(guess_db)), ceil(strength.stated(lowest_db)) - 1)
        text = f"The BER is below the target already at {strength.text(lowest_db)}, so add {strength.key} {wanted}."
        return info(BELOW_TARGET_CODE, text)

    shortfalls = [(snr_db, shortfall_db(ber)) for snr_db, ber in known if ber > target]
    last_db, _ = shortfalls[-1]
    if beyond := [(snr_db, ber) for snr_db, ber in known if snr_db > last_db]:
        next_db, next_ber = beyond[0]
        event = "The BER jumps past the target" if next_ber else "No error is seen"
        between = strength.stated((last_db + next_db) / 2)
        text = f"{event} at {strength.text(next_db)}, so add {strength.key} {between:g}, or count more symbols."
        return info("past_target", text)

    return _still_above(shortfalls, known[-1][1], curve.totals[curve.snrs.index(last_db)], ideal_db, strength)


def _still_above(
    shortfalls: list[tuple[float, float]],
    last_ber: float,
    last_total: TrialStatistics,
    ideal_db: float,
    strength: Strength,
) -> Note:
    """Extrapolate a curve that ends above the target. `shortfalls` holds (snr_db, dB still lacking) for its points."""
    last_db, last_shortfall = shortfalls[-1]
    cause = _cause_in_words(last_total)
    slope = 1.0  # This is the gain on the target for each dB of SNR.
    if len(shortfalls) > 1:
        previous_db, previous_shortfall = shortfalls[-2]
        slope = min(1.0, (previous_shortfall - last_shortfall) / (last_db - previous_db))
    if slope < _LEVEL_SLOPE and last_db > ideal_db:
        text = f"The BER levels off near {last_ber:.1e}, so a higher {strength.noun} is unlikely to reach the target."
        return info("floor", f"{text} {cause}".strip())

    guess_db = ideal_db if last_db < ideal_db - 3 else last_db + last_shortfall / max(slope, 0.2)
    # A single point has no slope to show a floor, but its interference may.
    is_swamped = len(shortfalls) == 1 and _hidden_over_noise(last_total, last_db) > _SWAMPING_RATIO
    if is_swamped or guess_db > max(last_db, ideal_db) + _FAR_DB:
        far = ceil(strength.stated(max(last_db, ideal_db) + 10))
        text = (
            f"The BER is still {last_ber:.1e} at {strength.text(last_db)} and may have a floor, so add "
            f"{strength.key} {far} to see."
        )
        return info("possible_floor", f"{text} {cause}".strip())

    first = max(floor(strength.stated(guess_db)), floor(strength.stated(last_db)) + 1)
    final = ceil(strength.stated(guess_db + 1 + (guess_db - last_db) / 4))
    wanted = f"{first} to {final}" if final > first else f"{first}"
    text = f"The BER is still above the target at {strength.text(last_db)}, so add {strength.key} {wanted}."
    return info("above_target", text)
