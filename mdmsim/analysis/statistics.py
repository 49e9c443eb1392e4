"""What is kept of a set of trials. Tallies add together, and give the BER's interval."""

from dataclasses import dataclass, field
from math import hypot, sqrt
from sys import float_info
from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from mdmsim.array_types import Real

KEPT_TRIALS = 20_000  # a point keeps the values of its first trials, up to so many
KEPT_SLOTS = 100  # and, where the link changes in time, the BERs of up to so many slots of each
TAIL_CHANNELS = 5  # that a quantile needs beyond it
_Z = 1.959963984540054


@dataclass(frozen=True)
class Failure:
    """A component raised, or its process died. That is no result, and it is never stored."""

    message: str


@dataclass(frozen=True)
class TrialStatistics:
    """`spread` is the root of the summed squared deviations of the trials' BERs; the squares themselves
    would underflow below a BER of 1e-154. `survey` holds what only a point's first block measures.
    `iterations` is a sum over the `iterated` trials that report theirs."""

    trials: int = 0
    ber: float = 0.0
    spread: float = 0.0
    worst: float = 0.0
    crosstalk: float = 0.0
    bits: int = 0
    errors: int = 0
    survey: dict[str, Any] = field(default_factory=dict)
    iterated: int = 0
    iterations: int = 0
    unconverged: int | None = None
    kept: bytes = field(default=b"", repr=False)
    lost: float | None = None  # the share of the tracked slots in which the lock was lost
    kept_slots: bytes = field(default=b"", repr=False)

    @property
    def per_trial(self) -> Real:
        """The BER and the crosstalk (n, 2) of the first n trials."""
        return np.frombuffer(self.kept, "<f8").reshape(-1, 2)

    @property
    def per_moment(self) -> Real:
        """The BERs (n, slots) that those trials had at single moments. A link that never changes has one slot."""
        if not self.kept_slots:
            return self.per_trial[:, :1]
        return np.frombuffer(self.kept_slots, "<f8").reshape(len(self.per_trial), -1)

    @classmethod
    def of(cls, rates: Real, crosstalk: float = 0.0, bits: int = 0, errors: int = 0) -> "TrialStatistics":
        mean = float(rates.mean())
        return cls(len(rates), mean, hypot(*(rates - mean).tolist()), float(rates.max()), crosstalk, bits, errors)

    def __add__(self, other: "TrialStatistics") -> "TrialStatistics":
        trials = self.trials + other.trials
        share, gap = other.trials / max(trials, 1), other.ber - self.ber
        gapless = len(self.per_trial) == self.trials
        return TrialStatistics(
            trials,
            self.ber + share * gap,
            hypot(self.spread, other.spread, gap * sqrt(self.trials * share)),
            max(self.worst, other.worst),
            self.crosstalk + share * (other.crosstalk - self.crosstalk),
            self.bits + other.bits,
            self.errors + other.errors,
            self.survey | other.survey,
            self.iterated + other.iterated,
            self.iterations + other.iterations,
            other.unconverged if self.unconverged is None else self.unconverged + (other.unconverged or 0),
            self.kept + other.kept * gapless,
            other.lost if self.lost is None else self.lost + share * ((other.lost or 0) - self.lost),
            self.kept_slots + other.kept_slots * gapless,
        )

    @property
    def ruled_by_few(self) -> bool:
        """Whether so few channels carry the mean that worse ones were probably missed, and `interval` is too low.

        The limits are set on simulated links: where the interval covers under 90 %, nearly every sample exceeds one.
        """
        if self.trials < 2 or not self.spread:
            return False
        counting = self.trials / self.errors if self.errors else 0.0
        variation = sqrt(max(0.0, (self.spread / self.ber) ** 2 / self.trials - counting))  # between the channels
        counted_well = not self.bits or self.worst * self.bits / self.trials >= 10
        one_rules = counted_well and ((self.worst - self.ber) / self.spread) ** 2 > 0.35  # of the variance
        if variation > 0.7:
            return one_rules or self.trials < 40 * variation**3
        return one_rules and self.trials >= 1000 and variation > 0.01

    def interval(self) -> tuple[float, float] | None:
        """The 95 % interval of the mean BER, or None if a single trial leaves the spread unknown.

        The ends are quantiles of gamma distributions with the mean and the variance seen across trials,
        after Fay and Feuer, Stat. Med. 16, 791 (1997). BERs are skewed and a sample tends to miss the bad
        channels, so the upper end allows for one more trial as bad as the worst. With no error at all it is
        the Poisson bound on the bits sent.
        """
        if self.trials and not self.ber:
            return 0.0, min(1.0, float(gammaincinv(1, 0.975)) / self.bits) if self.bits else float_info.min
        if self.trials < 2:
            return None
        # In units of the mean. Student's factor accounts for a variance taken from few trials.
        student = float(stdtrit(self.trials - 1, 0.975)) / _Z
        error = student * self.spread / self.ber / sqrt(self.trials * (self.trials - 1))
        if self.errors:
            error = max(error, sqrt((1 - self.ber) / self.errors) if self.ber < 1 else 0.0)  # counting noise
        extra = (self.worst / self.ber - 1) / self.trials
        low, high = _gamma_quantile(1.0, error, 0.025), _gamma_quantile(1 + extra, hypot(error, extra), 0.975)
        return self.ber * low, min(1.0, self.ber * max(high, 1.0))


def _gamma_quantile(mean: float, deviation: float, level: float) -> float:
    if deviation < 1e-12:
        return 1.0
    shape = (mean / deviation) ** 2
    return float(gammaincinv(shape, level)) * mean / shape
