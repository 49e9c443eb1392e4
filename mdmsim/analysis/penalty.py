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
    """20 log10 Q⁻¹(BER): the SNR at which the paper's crosstalk-free link has this BER."""
    return 20 * np.log10(-ndtri(ber))


class ReferenceCurve:
    """A crosstalk-free curve, from (snr_db, BER) points on it, read backwards."""

    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        snrs, bers = np.array(sorted((snr_db, ber) for snr_db, ber in points if 1e-300 < ber < 0.5)).T
        knots: list[tuple[float, float]] = []
        for knot in zip(q_db(bers).tolist(), snrs.tolist(), strict=True):
            if not knots or knot[0] > knots[-1][0] + 1e-9:
                knots.append(knot)
        # Beyond its ends it runs parallel to the paper's.
        (first_q, first), (last_q, last) = knots[0], knots[-1]
        self._q, self._snr = np.array([(first_q - 1e3, first - 1e3), *knots, (last_q + 1e3, last + 1e3)]).T

    def snr_db(self, ber: ArrayLike) -> Any:
        """The SNR at which it has this BER. A BER of 0 or one half counts as the nearest that has an SNR."""
        return np.interp(q_db(np.clip(ber, 1e-320, 0.499)), self._q, self._snr)


@dataclass(frozen=True)
class Crossing:
    """A curve meets its target between its points number `left` and `right`, at `snrs`. The reference has their
    BERs at `levels`, and the target at `ideal`. The interpolation is linear in those levels."""

    left: int
    right: int
    snrs: tuple[float, float]
    levels: tuple[float, float]
    ideal: float

    def penalty_at(self, low: Any, high: Any) -> Any:
        """With other levels at the same two SNRs."""
        return self.snrs[0] + (self.snrs[1] - self.snrs[0]) * (self.ideal - low) / (high - low) - self.ideal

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
        width, rise = self.snrs[1] - self.snrs[0], self.levels[1] - self.levels[0]
        share = (self.ideal - self.levels[0]) / rise
        return share * (1 - share) * width / rise

    def bend(self, offsets: Real) -> float:
        """Roughly the most, in dB, by which a curve with these offsets bends between the two SNRs.

        Crosstalk sets a floor, so the penalty grows about e-fold in 4.3 dB of SNR. Equal penalties at the two ends
        may still hide a bend, in proportion to their size.
        """
        width = self.snrs[1] - self.snrs[0]
        return float(abs(offsets[1] - offsets[0]) * width / 8.6 + abs(offsets).mean() * (width / 15) ** 2)

    @property
    def error(self) -> float:
        """Roughly the most, in dB, by which the straight line between the points biases the penalty."""
        return min(self.bend(self.offsets) * self.leverage, self.snrs[1] - self.snrs[0])


def crossing(curve: Sequence[tuple[float, float | None]], target: float, reference: ReferenceCurve) -> Crossing | None:
    """Where (snr_db, BER) points, in ascending SNR, first fall through `target`. It never extrapolates, and passes
    over a BER that is missing, 0, or one half and more."""
    usable = [(n, snr_db, float(reference.snr_db(ber))) for n, (snr_db, ber) in enumerate(curve) if ber and ber < 0.5]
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
        """For a BER at each of its SNRs."""
        return crossing(list(zip(self.snrs, bers, strict=True)), target, self.reference)

    def mean_crossing(self, target: float) -> Crossing | None:
        return self.crossing([total.ber for total in self.totals], target)

    def kept(self, found: Crossing) -> int:
        """How many trials are known one by one at both ends of a bracket."""
        return min(len(self.totals[index].per_trial) for index in (found.left, found.right))

    def trial_penalties(self, target: float, moments: bool = False) -> Real:
        """Each channel's own penalty, or with `moments` that of each of its slots; ±inf where it does not cross the
        target between the curve's SNRs. It covers the trials that are known around the mean's crossing, if any."""
        if not (found := self.mean_crossing(target)) or not (count := self.kept(found)):
            return np.empty(0)
        each = [(own.per_moment if moments else own.per_trial[:, 0])[:count] for own in self.totals]
        known = [(snr_db, own.ravel()) for snr_db, own in zip(self.snrs, each, strict=True) if len(own) == count]
        snrs, rates = map(np.array, zip(*known, strict=True))
        levels, trials = self.reference.snr_db(rates), np.arange(rates.shape[1])
        right = np.argmax(met := levels >= found.ideal, axis=0)
        low, high = levels[right - 1, trials], levels[right, trials]
        with np.errstate(all="ignore"):
            crossed = snrs[right - 1] + (snrs[right] - snrs[right - 1]) * (found.ideal - low) / (high - low)
        return np.where(met[0], -np.inf, np.where(met.any(axis=0), crossed - found.ideal, np.inf))
