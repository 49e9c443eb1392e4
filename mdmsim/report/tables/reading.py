"""Reading a penalty, a paired difference and an outage from a curve, each with the notes that it calls for."""

from math import ceil
from typing import NamedTuple

from mdmsim.analysis.paired import difference, grid_error
from mdmsim.analysis.penalty import Crossing
from mdmsim.analysis.statistics import TAIL_CHANNELS
from mdmsim.link.receiver.photoreceiver import Strength
from mdmsim.notes import Note, doubt, info
from mdmsim.report.diagnosis import BASELINE_MISSES_CODE, why_no_crossing
from mdmsim.report.notes import NOT_KEPT
from mdmsim.report.tables.run import StoredCurve
from mdmsim.sweep.search import STEP_DB

_NEGLIGIBLE_DB = 0.01
_NEGLIGIBLE_DIFFERENCE_DB = 0.001
_PENALTY_BEND = 2  # Measured against fine grids, a penalty's bias reaches 1.8 times a crossing's rough error.
_OUTAGE_BEND = 1.5  # The channel at the quantile changes with the SNR, so its curve bends more than a mean's.
_FEWEST_ERRORS = 100  # One trial needs so many errors for its own penalty to be known to 0.1 dB.


class Interval(NamedTuple):
    """A value in dB with the ends of its 95 % interval. Whatever is unknown is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Reading:
    """What is read from a curve at one target BER. A figure that cannot be read stays None, and a note says why."""

    def __init__(self, curve: StoredCurve, target: float) -> None:
        self.curve = curve
        self.target = target
        self.crossing = curve.mean_crossing(target)
        self.penalty = Interval()
        self.difference = Interval()
        self.outage: float | None = None
        self.notes: list[Note] = []
        self.inherited_notes: list[Note] = []  # These are the notes that come from the points around the crossing.

    def required(self, penalty: float | None, strength: Strength) -> float | None:
        """Return the SNR or the power at which a link with this penalty meets the target."""
        if penalty is None or not self.crossing:
            return None
        return strength.stated(self.crossing.ideal + penalty)

    def explain_absence(self, bers: list[float | None]) -> Note:
        """Say why these BERs, one for each of the curve's SNRs, do not cross the target."""
        return why_no_crossing(self.curve, bers, self.target, self.curve.strength)

    def read_penalty(self, crossing: Crossing) -> None:
        """Set `penalty` with its interval, which is widened, with a note, if the SNR grid is too coarse."""
        # The points share their draws, so the lower ends of their intervals form a curve, and so do the upper ends.
        intervals = [running.sample.interval() or (None, None) for running in self.curve.running_totals]
        low = self._end_of_interval(crossing, [low for low, _ in intervals], "penalty_low")
        high = self._end_of_interval(crossing, [high for _, high in intervals], "penalty_high")

        shorter_arm = min((abs(end - crossing.penalty) for end in (low, high) if end is not None), default=0)
        bias = _PENALTY_BEND * crossing.error
        if bias > max(_NEGLIGIBLE_DB, shorter_arm / 3):
            strength = self.curve.strength
            left_db, right_db = crossing.snrs
            text = (
                f"The points at {strength.stated(left_db):g} and {strength.text(right_db)} are too far apart to "
                f"interpolate between, so the penalty's interval is {strength.span(bias)} wider each way."
            )
            self.notes.append(doubt("coarse_grid", f"{text} {_finer_grid(crossing, strength)}"))
            # However the curve bends, it crosses the target between those two points.
            least, most = left_db - crossing.ideal, right_db - crossing.ideal
            if low is not None:
                low = max(low - bias, min(low, least))
            if high is not None:
                high = min(high + bias, max(high, most))
        self.penalty = Interval(crossing.penalty, low, high)

    def _end_of_interval(self, crossing: Crossing, bers: list[float | None], column: str) -> float | None:
        if end := self.curve.crossing(bers, self.target):
            return end.penalty
        if bers[crossing.left] is None or bers[crossing.right] is None:
            self.notes.append(info("one_trial", "One trial gives no interval."))
        else:
            text = f"{column} is unknown, since that end of the BER's interval does not cross the target."
            self.notes.append(info(f"{column}_unknown", f"{text} {self.explain_absence(bers).text}"))
        return None

    def difference_from(self, crossing: Crossing, baseline: StoredCurve, name: str) -> Interval:
        """Return the penalty less that of `baseline`, trial by trial. Notes call the baseline by `name`."""
        baseline_crossing = baseline.mean_crossing(self.target)
        if not baseline_crossing:
            if all(total.ber > self.target for total in baseline.totals):
                self.notes.append(info(BASELINE_MISSES_CODE, f"Not compared: {name} does not reach the target."))
            else:
                self.notes.append(info("no_difference", f"Not compared: {name} has no penalty."))
            return Interval()
        paired = difference(self.curve, crossing, baseline, baseline_crossing, self.curve.running_totals[0].units)
        if not paired:
            self.notes.append(info("no_difference", f"Not compared: {NOT_KEPT}"))
            return Interval()
        value, margin = paired
        if margin is None:
            return Interval(value)

        bias = grid_error(crossing, baseline_crossing)
        if bias > max(_NEGLIGIBLE_DIFFERENCE_DB, margin / 3):
            margin += bias
            strength = self.curve.strength
            text = (
                f"The {strength.noun}s are too far apart for the difference, so its interval is "
                f"{strength.span(bias)} wider each way."
            )
            self.notes.append(doubt("coarse_grid_for_difference", f"{text} {_finer_grid(crossing, strength)}"))
        return Interval(value, value - margin, value + margin)

    def read_outage(self, crossing: Crossing, share: float, is_asked_for: bool) -> None:
        """Read the penalty that all but `share` of the channels meet, from the curve of that quantile of their BERs."""
        curve = self.curve
        if not curve.kept(crossing):
            self.notes.append(info("no_outage", f"There is no outage penalty: {NOT_KEPT}"))
            return
        bers = [running.ber_exceeded_by(share) for running in curve.running_totals]
        obstacle = self._obstacle_to_outage(crossing, bers, share)
        worst = None if obstacle else curve.crossing(bers, self.target)
        if not worst:
            if is_asked_for:
                reason = obstacle or f"the worst channels do not cross the target. {self.explain_absence(bers).text}"
                self.notes.append(info("no_outage", f"There is no outage penalty: {reason}"))
            return

        self.outage = worst.penalty
        if curve.totals[crossing.right].bits:
            self.notes.append(info("counting_noise", "The outage penalty includes each trial's counting noise."))
        bias = _OUTAGE_BEND * worst.error
        if bias > max(_NEGLIGIBLE_DB, 0.03 * abs(worst.penalty)):
            strength = curve.strength
            text = f"The outage may be off by {strength.span(bias)}, since the {strength.noun}s are far apart."
            self.notes.append(doubt("coarse_grid_for_outage", text))

    def _obstacle_to_outage(self, crossing: Crossing, bers: list[float | None], share: float) -> str | None:
        """Return a clause that says why no outage penalty can be given, or None if nothing stands in its way."""
        running = self.curve.running_totals[crossing.right]
        if sum(ber is not None for ber in bers) < 2:
            needed = ceil(TAIL_CHANNELS / share - 1e-9)
            unit = "trials" if running.units(needed) == needed else "matrices"
            return f"an outage of {100 * share:g} % needs {needed:,} {unit} or more."
        total = running.total
        slots = len(total.survey.get("crosstalk_by_slot", [0]))
        errors_per_slot = self.target * total.bits / total.trials / slots
        if total.bits and errors_per_slot < _FEWEST_ERRORS:
            unit = "slot" if slots > 1 else "trial"
            return f"one {unit} counts too few errors. Raise the tally's symbols, or use tally: analytic."
        return None


def _finer_grid(crossing: Crossing, strength: Strength) -> str:
    """Return advice on where to add points."""
    stated = strength.stated(crossing.ideal + crossing.penalty)
    left_db, right_db = crossing.snrs
    if right_db - left_db < STEP_DB + 1e-9:  # `auto` would come no closer.
        return f"List values of {strength.key} close to {stated:.2f}."
    steps_per_db = 2 * strength.snr_db_per_db
    return f"Add {strength.key} around {round(steps_per_db * stated) / steps_per_db:g}, or use {strength.key}: auto."
