"""The SNR penalty: how far a BER curve lies to the right of the crosstalk-free one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.array_types import Real


def q_db(ber: ArrayLike) -> Any:
    """Return 20 log10 Q⁻¹(BER), the SNR at which the paper's crosstalk-free link has this BER."""
    return 20 * np.log10(-ndtri(ber))


class ReferenceCurve:
    """Gives the SNR at which a crosstalk-free link has a BER. It interpolates between some (snr_db, BER) points."""

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        snrs, bers = np.array(sorted((snr_db, ber) for snr_db, ber in points if 1e-300 < ber < 0.5)).T
        knots: list[tuple[float, float]] = []
        highest_q_db = -np.inf
        for quality_db, snr_db in zip(q_db(bers).tolist(), snrs.tolist(), strict=True):
            if quality_db > highest_q_db + 1e-9:  # Only a rising curve can be read backwards.
                knots.append((quality_db, snr_db))
                highest_q_db = quality_db
        # Beyond its ends the curve runs parallel to the paper's, so two far knots continue it with a slope of 1.
        far_below, far_above = np.subtract(knots[0], 1e3), np.add(knots[-1], 1e3)
        self._q_db, self._snr_db = np.array([far_below, *knots, far_above]).T

    def snr_db(self, ber: ArrayLike) -> Any:
        """Return the SNR for this BER. A BER of 0 or one half counts as the nearest that has an SNR."""
        return np.interp(q_db(np.clip(ber, 1e-320, 0.499)), self._q_db, self._snr_db)


@dataclass(frozen=True)
class Crossing:
    """The two points of a curve between which it meets a target BER.

    The level of a BER is the SNR at which the crosstalk-free link has that BER. Between the two points, the level is
    taken to be linear in the SNR.

    Attributes:
        left: The position in the curve of the point before the target.
        right: The position of the point after it.
        snrs: The SNRs of those two points, in dB.
        levels: The levels of their BERs, in dB.
        ideal: The level of the target, in dB.
    """

    left: int
    right: int
    snrs: tuple[float, float]
    levels: tuple[float, float]
    ideal: float

    def penalty_at(self, low: Any, high: Any) -> Any:
        """Return the penalty that the curve would have with the levels `low` and `high` at the same two SNRs."""
        left_db, right_db = self.snrs
        needed_db = left_db + (right_db - left_db) * (self.ideal - low) / (high - low)
        return needed_db - self.ideal

    @property
    def penalty(self) -> float:
        return float(self.penalty_at(*self.levels))

    @property
    def offsets(self) -> Real:
        """How far each of the two points lies to the right of the reference, in dB."""
        return np.subtract(self.snrs, self.levels)

    @property
    def leverage(self) -> float:
        """The error of the penalty for each dB of `bend`. It vanishes where the target is met at either point."""
        width = self.snrs[1] - self.snrs[0]
        rise = self.levels[1] - self.levels[0]
        share = (self.ideal - self.levels[0]) / rise
        return share * (1 - share) * width / rise

    def bend(self, offsets: Real) -> float:
        """Return roughly the most, in dB, by which a curve with these offsets bends between the two SNRs.

        Crosstalk sets a floor, so the penalty grows about e-fold in 4.3 dB of SNR. Equal penalties at the two ends
        may still hide a bend, in proportion to their size.
        """
        width = self.snrs[1] - self.snrs[0]
        from_growth = abs(offsets[1] - offsets[0]) * width / 8.6
        hidden = abs(offsets).mean() * (width / 15) ** 2
        return float(from_growth + hidden)

    @property
    def error(self) -> float:
        """Roughly the most, in dB, by which the straight line between the points biases the penalty."""
        return min(self.bend(self.offsets) * self.leverage, self.snrs[1] - self.snrs[0])


def crossing(curve: Sequence[tuple[float, float | None]], target: float, reference: ReferenceCurve) -> Crossing | None:
    """Return where (snr_db, BER) points, in ascending SNR, first fall through `target`.

    It never extrapolates, and passes over a BER that is missing, 0, or one half and more.
    """
    usable = []
    for position, (snr_db, ber) in enumerate(curve):
        if ber and ber < 0.5:
            usable.append((position, snr_db, float(reference.snr_db(ber))))
    ideal = float(reference.snr_db(target))
    for (left, left_db, low), (right, right_db, high) in pairwise(usable):
        if low <= ideal <= high and low < high:
            return Crossing(left, right, (left_db, right_db), (low, high), ideal)
    return None


@dataclass(frozen=True)
class Curve:
    """Points that differ only in SNR, in ascending order. They share their draws, trial by trial."""

    snrs: list[float]
    totals: list[TrialStatistics]
    reference: ReferenceCurve

    def crossing(self, bers: list[Any], target: float) -> Crossing | None:
        """Return where `bers`, which holds one BER for each of the curve's SNRs, falls through the target."""
        return crossing(list(zip(self.snrs, bers, strict=True)), target, self.reference)

    def mean_crossing(self, target: float) -> Crossing | None:
        return self.crossing([total.ber for total in self.totals], target)

    def kept(self, around: Crossing) -> int:
        """Return the number of trials whose own BERs are kept at both points of a crossing."""
        return min(len(self.totals[index].per_trial) for index in (around.left, around.right))

    def trial_penalties(self, target: float, moments: bool = False) -> Real:
        """Return the penalty of each channel, or with `moments` that of each of its slots.

        It is −inf for one that meets the target at the curve's lowest SNR already, and inf for one that never does.
        The trials are those that are kept around the mean's crossing. If the mean has no crossing, there are none.
        """
        mean_crossing = self.mean_crossing(target)
        trials = self.kept(mean_crossing) if mean_crossing else 0
        if mean_crossing is None or not trials:
            return np.empty(0)
        usable_snrs, rates = [], []
        for snr_db, total in zip(self.snrs, self.totals, strict=True):
            kept = total.per_moment if moments else total.per_trial[:, 0]
            if len(kept) >= trials:
                usable_snrs.append(snr_db)
                rates.append(kept[:trials].ravel())
        snrs = np.array(usable_snrs)
        levels = self.reference.snr_db(np.array(rates))  # It has a row for each SNR, and a column for each channel.

        # Interpolate between the first SNR at which a channel meets the target, and the one before.
        ideal = mean_crossing.ideal
        meets_target = levels >= ideal
        right = np.argmax(meets_target, axis=0)
        left = right - 1
        channel = np.arange(levels.shape[1])
        low, high = levels[left, channel], levels[right, channel]
        with np.errstate(all="ignore"):
            penalties = snrs[left] + (snrs[right] - snrs[left]) * (ideal - low) / (high - low) - ideal
        penalties[~meets_target.any(axis=0)] = np.inf
        penalties[meets_target[0]] = -np.inf
        return penalties
