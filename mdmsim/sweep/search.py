"""`snr_db: auto` and `power_dbm: auto`: the points of a fixed lattice that bracket a curve's targets.

The next points follow from the finished ones alone, so a resumed run retraces its steps from the store.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import ceil, floor, log10

from scipy.special import ndtri

from mdmsim.config.values import HIGHEST_SNR_DB, LOWEST_SNR_DB
from mdmsim.store.running_total import RunningTotal

STEP_DB = 0.5  # of SNR
_REACH = 60  # steps from the crosstalk-free link's SNR; a curve that has not crossed by then has a floor
_LEAP = 16  # steps


def next_steps(
    accounts: Mapping[int, RunningTotal],
    targets: list[float],
    ideal_snr_db: list[float],
    outage: float,
    origin_db: float = 0.0,
) -> list[int]:
    """The lattice steps to add to a curve with these finished points; none once it is complete. Step 0 is at the SNR
    `origin_db`."""
    intervals = {step: account.sample.interval() or (None, None) for step, account in accounts.items()}
    # The penalty and the outage need neighbouring points; the interval's ends only need to cross.
    series: list[tuple[Mapping[int, float | None], bool]] = [
        ({step: account.total.ber for step, account in accounts.items()}, True),
        ({step: account.ber_exceeded_by(outage) for step, account in accounts.items()}, True),
        *(({step: ends[end] for step, ends in intervals.items()}, False) for end in (0, 1)),
    ]
    wanted = set[int]()
    for target, ideal in zip(targets, ideal_snr_db, strict=True):
        home = floor((ideal - origin_db) / STEP_DB)
        near = {home, home + 1} - set(accounts)
        for values, tight in series:
            # What follows waits for what comes before, which may well bring the points that it needs.
            known = sorted((step, value) for step, value in values.items() if value is not None)
            near = near or {step for step in _towards(known, target, home, tight) if step not in accounts}
        wanted |= {step for step in near if abs(step - home) <= _REACH}
    return sorted(step for step in wanted if LOWEST_SNR_DB <= origin_db + step * STEP_DB <= HIGHEST_SNR_DB)


def _steps_short(ber: float, target: float) -> float:
    """The steps by which the paper's link would have to move from `ber` to `target`."""
    return 20 * log10(float(ndtri(target) / ndtri(min(max(ber, 1e-300), 0.4)))) / STEP_DB


def _towards(known: list[tuple[int, float]], target: float, home: int, tight: bool) -> Iterator[int]:
    for (left, above), (right, below) in pairwise(known):
        if above >= target > below:
            if tight and right - left > 1:
                short, over = _steps_short(above, target), -_steps_short(below, target)
                guess = left + floor((right - left) * (short / (short + over) if below and short + over else 0.5))
                yield from (guess, guess + 1)
            return
    if known and known[0][1] < target:
        first = known[0][0]
        yield first - max(1, min(_LEAP, (home - first) // 2))
    elif known:
        last, ber = known[-1]
        leap = max(1, ceil(_steps_short(ber, target)), (last - home) // 2)
        yield min(last + min(_LEAP, leap), max(home + _REACH, last))
