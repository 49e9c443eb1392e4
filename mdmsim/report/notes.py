"""The notes that a point's results call for. Those that need no trial come from `sweep/preflight.py`."""

from collections.abc import Iterator
from math import log10

from mdmsim.notes import Note, doubt, info
from mdmsim.store.layout import Row
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.survey import LOOK_AHEAD

FEW_CHANNELS = "few_channels_rule"  # This is a note's code.
NOT_KEPT = "mdmsim 0.1 did not store the values of single trials. A run in a new folder has them."

_CONVERGED_GAP_DB = 0.5  # A solver has not converged if running on would lower the crosstalk by more than this.
_FAR_ABOVE_BOUND = 10  # A solver that merely weighs its readings badly stays within about three times the bound.
_NEGLIGIBLE_BER = 1e-12  # Below this BER, a doubt only informs.
_MOST_DOWNTIME = 0.03
_MOST_MISFITS = 0.05  # A smaller share of the trials may exceed the noise by chance.
# A note with one of these codes names its own remedy for a lost lock, which more tracked symbols would not prevent.
_CHIP_SPOILS_LOCK = ("chip_unknown_to_tracker", "leakage_out_of_reach", "heaters_without_range")
_LONG_CELL = 300  # This is in characters.
_NAMES = {
    FEW_CHANNELS: "too few trials",
    "coarse_grid_for_difference": "coarse grid",
    "coarse_grid_for_outage": "coarse grid",
}


def joined(notes: list[Note]) -> str | None:
    """Return the cell of the `note` column: each note once, one after the other."""
    sentences = [note.text if note.text.endswith((".", "?")) else f"{note.text}." for note in notes]
    return " ".join(dict.fromkeys(sentences)) or None


def joined_briefly(notes: list[Note], inherited: list[Note]) -> str | None:
    """Return the cell of a penalty. If it would be long, the notes `inherited` from its points are only named."""
    cell = joined(notes)
    repeated = [note for note in notes if note in inherited]
    remaining = [note for note in notes if note not in inherited]
    is_long = cell is not None and len(cell) > _LONG_CELL
    has_both_kinds = bool(repeated) and bool(remaining)
    if not is_long or not has_both_kinds:
        return cell
    names = dict.fromkeys(note_name(note.code) for note in repeated)
    return f"{joined(remaining)} See also the notes in ber.csv: {', '.join(names)}."


def note_name(code: str) -> str:
    """Return a few words for a kind of note."""
    return _NAMES.get(code, code.replace("_", " "))


def point_notes(row: Row, running: RunningTotal, is_longest_solve: bool) -> list[Note]:
    """Return the notes on one point. Where iterations are swept, only the longest solve can be in doubt for them."""
    return [
        *row.notes,
        *_estimate_notes(row, running, is_longest_solve),
        *_control_notes(row, running),
        *_sampling_notes(running),
    ]


def _estimate_notes(row: Row, running: RunningTotal, is_longest_solve: bool) -> Iterator[Note]:
    """Say why the estimate is poor. A known cause comes before the bare fact."""
    total, survey = running.total, running.total.survey
    is_identified = all(note.code != "channel_not_identified" for note in row.notes)
    is_solved = total.iterated or "convergence_gap_db" in survey
    bound = survey.get("bound_unitary") or survey.get("bound_free") or 0
    training_is_the_limit = bound > 1 and row.ber_ideal < 0.01  # The noise alone would allow a working link.
    if training_is_the_limit and is_solved and is_identified:
        text = "The training barely identifies this channel: the Cramér-Rao bound on its crosstalk is above 0 dB."
        yield doubt("channel_barely_identified", text)

    if total.unconverged:
        text = f"The solver has not converged: {total.unconverged} of {total.trials} trials met its cap on iterations."
        yield doubt("iterations_capped", text)

    make_note = doubt if is_longest_solve and row.ber_ideal > _NEGLIGIBLE_BER else info
    gap_db = survey.get("convergence_gap_db") or 0
    error = survey.get("estimate_error")
    if gap_db > _CONVERGED_GAP_DB:
        text = (
            f"The solver has not converged: {LOOK_AHEAD} times the iterations leave {gap_db:.1f} dB less crosstalk, "
            "so this BER is too high. Raise the iterations, or give a built-in solver iterations: converged."
        )
        yield make_note("not_converged", text)
    elif is_identified and error and error > _FAR_ABOVE_BOUND * survey["bound_free"]:
        excess_db = 10 * log10(error / survey["bound_free"])
        text = (
            f"The estimate's error is {excess_db:.0f} dB above its Cramér-Rao bound, so this BER shows the solver's "
            "limit and not the link's. Try other or longer training, or another estimator."
        )
        yield make_note("far_above_bound", text)

    crosstalks = total.per_trial[:, 1]
    if dead := int((crosstalks == 1).sum()):
        text = f"The link is dead in {dead} of {len(crosstalks)} trials, as it is after a failed estimate."
        yield doubt("dead_links", text)


def _control_notes(row: Row, running: RunningTotal) -> Iterator[Note]:
    """Say where the setup or the tracker did not work as the BER suggests."""
    total = running.total
    if total.misfit and total.misfit > _MOST_MISFITS:
        text = (
            f"In {_percent(total.misfit)} of the trials, the setup's misfit is more than noise: its model of the chip "
            "does not explain the readings. Try more settings, or a setup that needs no model."
        )
        yield doubt("setup_misfit", text)

    if total.lost:
        text = (
            f"The tracker lost its lock in {_percent(total.lost)} of the slots, so the BER depends on the update "
            "interval and on rare trials."
        )
        if not any(note.code in _CHIP_SPOILS_LOCK for note in row.notes):
            text += " Raise symbols_per_ms, or retrain more often. If that fails, suspect the chip's errors."
        yield doubt("lock_lost", text)

    if total.downtime and total.downtime > _MOST_DOWNTIME:
        if row.update_method == "tracking":
            advice = "Data pause while heaters reset, so raise mesh.range_rad or lower mesh.settling_us."
        else:
            advice = "Data pause during each setup, so raise drift.update_interval_ms or shorten the setup."
        text = f"The link's downtime is {_percent(total.downtime)}, which its BER and penalty do not count. {advice}"
        yield doubt("high_downtime", text)


def _sampling_notes(running: RunningTotal) -> Iterator[Note]:
    """Say where the trials are too few or too alike for the interval."""
    total = running.total
    if running.sample.ruled_by_few:
        more_trials_help = running.units(total.trials + 1) > total.trials
        advice = "Run many more trials." if more_trials_help else "Measure many more matrices."
        text = f"A few trials dominate the mean BER, so it and its interval may be too low. {advice}"
        make_note = doubt if total.ber > _NEGLIGIBLE_BER else info
        yield make_note(FEW_CHANNELS, text)

    independent_samples = running.units(total.trials)
    if independent_samples < total.trials:
        text = f"The interval is that of {running.stack} matrices, however many trials repeat them."
        if len(total.per_trial) < independent_samples:
            text += " It is wider than it need be, since the values of single trials were not stored."
        yield info("repeated_matrices", text)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
