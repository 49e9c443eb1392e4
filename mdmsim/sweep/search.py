"""`snr_db: auto` and `power_dbm: auto`: the points of a fixed lattice that bracket a curve's targets.

The next points follow from the finished ones alone, so a resumed run retraces its steps from the store.
"""

from collections.abc import Mapping
from itertools import pairwise
from math import ceil, floor, log10

from scipy.special import ndtri

from mdmsim.config.values import HIGHEST_SNR_DB, LOWEST_SNR_DB
from mdmsim.store.running_total import RunningTotal

STEP_DB = 0.5  # The spacing of the lattice, in dB of SNR.
_MOST_STEPS = 60  # A curve that has not met its target this far from the crosstalk-free link's SNR has a floor.
_LONGEST_LEAP = 16  # The most steps by which a search moves on at once.


def next_steps(
    totals: Mapping[int, RunningTotal],
    targets: list[float],
    ideal_snr_db: list[float],
    outage: float,
    origin_db: float = 0.0,
) -> list[int]:
    """Return the lattice steps to add to a curve, or none once it is complete.

    Args:
        totals: The curve's finished points, by their steps.
        targets: The target BERs.
        ideal_snr_db: The SNR at which the crosstalk-free link meets each target.
        outage: The share of the channels that may miss the target.
        origin_db: The SNR of step 0.
    """
    wanted = set[int]()
    for target, ideal_db in zip(targets, ideal_snr_db, strict=True):
        ideal_step = floor((ideal_db - origin_db) / STEP_DB)
        steps = _steps_for_target(totals, target, ideal_step, outage)
        wanted |= {step for step in steps if abs(step - ideal_step) <= _MOST_STEPS}
    return sorted(step for step in wanted if LOWEST_SNR_DB <= origin_db + step * STEP_DB <= HIGHEST_SNR_DB)


def _steps_for_target(totals: Mapping[int, RunningTotal], target: float, ideal_step: int, outage: float) -> set[int]:
    """Return the new steps for the first of these needs that is not met, since they may well meet the later ones too.

    The search starts with the two steps around the crosstalk-free link's SNR. The mean and the outage must then cross
    the target between neighbouring steps. The two ends of the interval only need to cross it somewhere.
    """
    if missing := {ideal_step, ideal_step + 1} - totals.keys():
        return missing
    means = {step: running.total.ber for step, running in totals.items()}
    quantiles = {step: running.ber_exceeded_by(outage) for step, running in totals.items()}
    intervals = {step: running.sample.interval() or (None, None) for step, running in totals.items()}
    lows = {step: low for step, (low, _) in intervals.items()}
    highs = {step: high for step, (_, high) in intervals.items()}
    needs: list[tuple[Mapping[int, float | None], bool]] = [
        (means, True),
        (quantiles, True),
        (lows, False),
        (highs, False),
    ]
    for bers, needs_neighbours in needs:
        known = sorted((step, ber) for step, ber in bers.items() if ber is not None)
        if missing := _steps_towards(known, target, ideal_step, needs_neighbours) - totals.keys():
            return missing
    return set()


def _steps_towards(known: list[tuple[int, float]], target: float, ideal_step: int, needs_neighbours: bool) -> set[int]:
    """Return the steps that bring a curve, known as (step, BER) in ascending order, closer to bracketing the target."""
    if not known:
        return set()
    for (left, left_ber), (right, right_ber) in pairwise(known):
        if left_ber >= target > right_ber:
            if not needs_neighbours or right - left == 1:
                return set()
            before, beyond = _steps_to_target(left_ber, target), -_steps_to_target(right_ber, target)
            share = before / (before + beyond) if right_ber and before + beyond else 0.5
            guess = left + floor((right - left) * share)
            return {guess, guess + 1}

    # There is no crossing yet. Leaps grow with the distance from the crosstalk-free link.
    first, first_ber = known[0]
    if first_ber < target:
        return {first - max(1, min(_LONGEST_LEAP, (ideal_step - first) // 2))}
    last, last_ber = known[-1]
    leap = max(1, ceil(_steps_to_target(last_ber, target)), (last - ideal_step) // 2)
    farthest = max(ideal_step + _MOST_STEPS, last)
    return {min(last + min(_LONGEST_LEAP, leap), farthest)}


def _steps_to_target(ber: float, target: float) -> float:
    """Return the steps by which the paper's link would have to move to get from `ber` to `target`."""
    usable_ber = min(max(ber, 1e-300), 0.4)
    return 20 * log10(float(ndtri(target) / ndtri(usable_ber))) / STEP_DB
