"""When a point has had enough trials. Blocks count in their own order, whatever order they finish in."""

from dataclasses import replace
from math import ceil, hypot, inf, sqrt
from sys import float_info

import numpy as np

from mdmsim.analysis.statistics import TAIL_CHANNELS, Failure, TrialStatistics
from mdmsim.config.trials import Trials

UNFINISHED = "unfinished"


class RunningTotal:
    """One point's running total. It is a function of the rule and the blocks alone.

    `stack` is the number of matrices that the trials take in turn, if they do.
    """

    def __init__(self, rule: Trials, block_trials: int, stack: int | None = None) -> None:
        self.rule, self.block_trials, self.stack = rule, block_trials, stack
        self.total = TrialStatistics()
        self.stop_reason = UNFINISHED
        self.failure: Failure | None = None
        self.blocks = 0  # how many are in the total
        self.expected = min(rule.min, rule.max) if rule.precision else rule.max  # trials that it may need
        self.early: dict[int, TrialStatistics | Failure] = {}

    @property
    def open(self) -> bool:
        return self.stop_reason == UNFINISHED and self.failure is None

    def units(self, trials: int) -> int:
        """The independent samples among so many trials. A lone matrix is all that there is to sample."""
        return min(trials, self.stack) if self.stack and self.stack > 1 else trials

    @property
    def sample(self) -> TrialStatistics:
        """The total with the unit of sampling in place of the trial: repeats of a matrix say nothing of others."""
        total, rates = self.total, self.total.per_trial[:, 0]
        if (units := self.units(total.trials)) == total.trials or not total.ber:
            return total
        if len(rates) < units:  # the spread of the trials is at least that of the matrices
            return replace(total, trials=units, spread=total.spread * sqrt(units / total.trials))
        matrix = np.arange(len(rates)) % units
        sums, repeats = np.bincount(matrix, rates), np.bincount(matrix)
        spread = hypot(*(sums - repeats * rates.mean()).tolist()) * units / len(rates)
        return replace(total, trials=units, spread=spread, worst=max(total.ber, float((sums / repeats).max())))

    def ber_exceeded_by(self, share: float) -> float | None:
        """The BER that the link meets at all but this share of its moments; None if too few channels are known."""
        rates = self.total.per_moment
        if self.units(len(rates)) * share < TAIL_CHANNELS - 1e-9:
            return None
        return float(np.quantile(rates, 1 - share, method="inverted_cdf"))

    def count(self, index: int) -> int:
        """The trials in block `index`; only the last can be short."""
        return min(self.block_trials, self.rule.max - index * self.block_trials)

    def offer(self, index: int, result: TrialStatistics | Failure) -> None:
        """Take a block, unless it is one that another stopping rule cut to another length."""
        if self.open and (isinstance(result, Failure) or result.trials == self.count(index)):
            self.early[index] = result
        while self.open and self.blocks in self.early:
            result = self.early.pop(self.blocks)
            if isinstance(result, Failure):
                self.failure = result
            else:
                self.total += result
                self.blocks += 1
                self._judge()

    def _judge(self) -> None:
        rule, total = self.rule, self.total
        if rule.precision and total.trials >= rule.min:
            excess = _width(total) / rule.precision
            if excess <= 1 and not total.ruled_by_few:
                # More trials of the same matrices could not narrow their interval.
                self.stop_reason = "precision" if _width(self.sample) <= rule.precision else "matrices"
                return
            self.expected = min(rule.max, ceil(total.trials * (min(excess, 1e6) ** 2 if excess > 1 else 1.5)))
        if total.trials >= rule.max:
            self.stop_reason = "max_trials" if rule.precision else "trials"

    def worth_starting(self, index: int) -> bool:
        """Whether block `index` is likely to be needed. This decides only how much work is wasted."""
        first = index * self.block_trials
        ahead = not self.rule.precision or first < max(2 * self.total.trials, self.rule.min)
        return self.open and first < self.expected and ahead


def _width(tally: TrialStatistics) -> float:
    """The interval's half-width as a share of the BER."""
    low, high = tally.interval() or (0.0, inf)
    return (high - low) / 2 / tally.ber if tally.ber else 0.0 if high <= float_info.min else inf
