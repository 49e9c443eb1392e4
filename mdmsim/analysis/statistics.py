"""What is kept of a set of trials. The statistics of two sets add together, and give the BER's interval."""

from dataclasses import dataclass, field
from math import hypot, sqrt
from sys import float_info
from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from mdmsim.array_types import Real

KEPT_TRIALS = 20_000  # A point keeps the values of its first trials, up to this many.
KEPT_SLOTS = 100  # Where the link changes in time, it keeps the BERs of up to this many slots of each.
TAIL_CHANNELS = 5  # A quantile is given only if this many channels lie beyond it.
COST_TRIALS = 8  # Operations are counted, and estimates are timed, on at most this many trials.
_NORMAL_QUANTILE = 1.959963984540054  # A standard normal variable stays below it with a probability of 97.5 %.


@dataclass(frozen=True)
class Failure:
    """A component raised, or its process died. That is no result, and it is never stored."""

    message: str


@dataclass(frozen=True)
class Cost:
    """What one estimate takes. A point's survey shows the fields under these names.

    Attributes:
        solve_operations: The floating-point operations, or None if the estimator does not count them.
        solve_seconds: The measured time. It is the one result that differs from run to run.
        convergence_gap_db: For a plug-in with `iterations`, the dB by which more of them lower the crosstalk.
    """

    solve_operations: float | None
    solve_seconds: float
    convergence_gap_db: float | None = None


@dataclass(frozen=True)
class TrialStatistics:
    """The statistics of some trials of one point.

    Attributes:
        trials: The number of trials.
        ber: Their mean BER.
        spread: The root of the summed squared deviations of the trials' BERs. The squares themselves would underflow
            below a BER of 1e-154.
        worst: The highest BER of a trial.
        crosstalk: The mean crosstalk, as a ratio of powers.
        bits: The bits that were sent, if errors were counted.
        errors: The wrong bits among them.
        survey: What is measured only once for a point, by name.
        iterated: The number of trials whose solver reported its iterations.
        iterations: The sum of those iterations.
        unconverged: The trials that a cap on the iterations ended, if the solver stops by itself.
        kept: `per_trial`, as little-endian doubles.
        lost: The share of the tracked slots in which the tracker had lost the fibre.
        kept_slots: `per_moment` likewise, if the link changes in time.
        downtime: The mean share of the time in which no data pass, if the link changes in time.
        resets_per_ms: How often a tracked heater reached the end of its range, if it has one.
        misfit: The share of the trials in which a setup's model left more unexplained than noise would.
    """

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
    lost: float | None = None
    kept_slots: bytes = field(default=b"", repr=False)
    downtime: float | None = None
    resets_per_ms: float | None = None
    misfit: float | None = None

    @property
    def per_trial(self) -> Real:
        """The BER and the crosstalk (n, 2) of the first n trials."""
        return np.frombuffer(self.kept, "<f8").reshape(-1, 2)

    @property
    def per_moment(self) -> Real:
        """The BERs (n, slots) of the first n trials at single moments. A link that never changes has one slot."""
        if not self.kept_slots:
            return self.per_trial[:, :1]
        return np.frombuffer(self.kept_slots, "<f8").reshape(len(self.per_trial), -1)

    @classmethod
    def of(cls, rates: Real, crosstalk: float = 0.0, bits: int = 0, errors: int = 0) -> "TrialStatistics":
        """Return the statistics of trials with the BERs `rates`."""
        mean = float(rates.mean())
        spread = hypot(*(rates - mean).tolist())
        return cls(len(rates), mean, spread, float(rates.max()), crosstalk, bits, errors)

    def __add__(self, other: "TrialStatistics") -> "TrialStatistics":
        """Return the statistics of these trials followed by the `other` ones."""
        trials = self.trials + other.trials
        share = other.trials / max(trials, 1)
        gap = other.ber - self.ber
        kept, kept_slots = self.kept, self.kept_slots
        if len(self.per_trial) == self.trials:  # The kept trials must be the first ones, with none missing.
            kept += other.kept
            kept_slots += other.kept_slots
        unconverged = other.unconverged
        if self.unconverged is not None:
            unconverged = self.unconverged + (other.unconverged or 0)
        return TrialStatistics(
            trials=trials,
            ber=self.ber + share * gap,
            # The squared deviations add, together with gap² n₁ n₂ / (n₁ + n₂) for the distance between the means.
            spread=hypot(self.spread, other.spread, gap * sqrt(self.trials * share)),
            worst=max(self.worst, other.worst),
            crosstalk=self.crosstalk + share * (other.crosstalk - self.crosstalk),
            bits=self.bits + other.bits,
            errors=self.errors + other.errors,
            survey=self.survey | other.survey,
            iterated=self.iterated + other.iterated,
            iterations=self.iterations + other.iterations,
            unconverged=unconverged,
            kept=kept,
            lost=_joint_mean(self.lost, other.lost, share),
            kept_slots=kept_slots,
            downtime=_joint_mean(self.downtime, other.downtime, share),
            resets_per_ms=_joint_mean(self.resets_per_ms, other.resets_per_ms, share),
            misfit=_joint_mean(self.misfit, other.misfit, share),
        )

    @property
    def ruled_by_few(self) -> bool:
        """Whether so few trials dominate the mean that worse ones were probably missed, and `interval` is too low.

        The limits are set on simulated links: where the interval covers under 90 %, nearly every sample exceeds one.
        """
        if self.trials < 2 or not self.spread:
            return False
        # The coefficient of variation between the channels is what is left once the counting noise is taken out.
        relative_variance = (self.spread / self.ber) ** 2 / self.trials
        counting_variance = self.trials / self.errors if self.errors else 0.0
        variation = sqrt(max(0.0, relative_variance - counting_variance))

        worst_is_measured_well = not self.bits or self.worst * self.bits / self.trials >= 10
        worst_share_of_variance = ((self.worst - self.ber) / self.spread) ** 2
        worst_dominates = worst_is_measured_well and worst_share_of_variance > 0.35
        if variation > 0.7:
            return worst_dominates or self.trials < 40 * variation**3
        return worst_dominates and self.trials >= 1000 and variation > 0.01

    def interval(self) -> tuple[float, float] | None:
        """Return the 95 % interval of the mean BER, or None if a single trial leaves the spread unknown.

        The ends are quantiles of gamma distributions with the mean and the variance seen across trials,
        after Fay and Feuer, Stat. Med. 16, 791 (1997). BERs are skewed and a sample tends to miss the bad
        channels, so the upper end allows for one more trial as bad as the worst. With no error at all it is
        the Poisson bound on the bits sent.
        """
        if self.trials and not self.ber:
            if not self.bits:
                return 0.0, float_info.min
            return 0.0, min(1.0, float(gammaincinv(1, 0.975)) / self.bits)
        if self.trials < 2:
            return None
        # What follows is in units of the mean. Student's factor accounts for a variance taken from few trials.
        student = float(stdtrit(self.trials - 1, 0.975)) / _NORMAL_QUANTILE
        error = student * self.spread / self.ber / sqrt(self.trials * (self.trials - 1))
        if self.errors and self.ber < 1:
            counting_error = sqrt((1 - self.ber) / self.errors)
            error = max(error, counting_error)
        one_more_bad_trial = (self.worst / self.ber - 1) / self.trials
        low = _gamma_quantile(1.0, error, 0.025)
        high = _gamma_quantile(1 + one_more_bad_trial, hypot(error, one_more_bad_trial), 0.975)
        return self.ber * low, min(1.0, self.ber * max(high, 1.0))


def _joint_mean(first: float | None, second: float | None, share_of_second: float) -> float | None:
    """Return the mean over two sets of trials. If only one set has a value, that stands for both."""
    if first is None:
        return second
    if second is None:
        return first
    return first + share_of_second * (second - first)


def _gamma_quantile(mean: float, deviation: float, level: float) -> float:
    if deviation < 1e-12:
        return 1.0
    shape = (mean / deviation) ** 2
    return float(gammaincinv(shape, level)) * mean / shape
