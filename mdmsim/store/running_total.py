"""When a point has had enough trials. Blocks count in their own order, whatever order they finish in."""

from dataclasses import asdict, replace
from math import ceil, hypot, inf, sqrt
from sys import float_info

import numpy as np

from mdmsim.analysis.statistics import COST_TRIALS, TAIL_CHANNELS, Cost, Failure, TrialStatistics
from mdmsim.config.trials import Trials

UNFINISHED = "unfinished"


class RunningTotal:
    """One point's total over its blocks so far. It depends only on the stopping rule and on the blocks.

    Attributes:
        rule: The stopping rule.
        block_trials: The trials in a full block.
        stack: The number of measured matrices that the trials take in turn, if they do.
        total: The statistics of the first `blocks` blocks.
        early: The blocks that wait for an earlier one, by their numbers.
        expected: The trials that the point will probably need in all.
        cost: What one estimate takes, once that has been measured.
    """

    def __init__(self, rule: Trials, block_trials: int, stack: int | None = None) -> None:
        self.rule = rule
        self.block_trials = block_trials
        self.stack = stack
        self.total = TrialStatistics()
        self.blocks = 0
        self.early: dict[int, TrialStatistics | Failure] = {}
        self.expected = min(rule.min, rule.max) if rule.precision else rule.max
        self.stop_reason = UNFINISHED
        self.failure: Failure | None = None
        self.cost: Cost | None = None

    @property
    def open(self) -> bool:
        """Whether the point needs more trials."""
        return self.stop_reason == UNFINISHED and self.failure is None

    def units(self, trials: int) -> int:
        """Return the independent samples among so many trials.

        Trials that repeat a matrix of a stack count once. With a single matrix, only the noise is sampled, and every
        trial counts.
        """
        if self.stack and self.stack > 1:
            return min(trials, self.stack)
        return trials

    @property
    def sample(self) -> TrialStatistics:
        """The total over the independent samples, since the repeats of one matrix say nothing of other matrices."""
        total = self.total
        matrices = self.units(total.trials)
        if matrices == total.trials or not total.ber:
            return total
        rates = total.per_trial[:, 0]
        if len(rates) < matrices:  # Too few trials were kept. Their spread is at least that of the matrices.
            return replace(total, trials=matrices, spread=total.spread * sqrt(matrices / total.trials))
        matrix_of_trial = np.arange(len(rates)) % matrices
        sums = np.bincount(matrix_of_trial, rates)
        repeats = np.bincount(matrix_of_trial)
        deviations = sums - repeats * rates.mean()
        spread = hypot(*deviations.tolist()) * matrices / len(rates)
        worst = max(total.ber, float((sums / repeats).max()))
        return replace(total, trials=matrices, spread=spread, worst=worst)

    def ber_exceeded_by(self, share: float) -> float | None:
        """Return the BER that the link exceeds in this share of its moments, or None if too few channels are known."""
        rates = self.total.per_moment
        if self.units(len(rates)) * share < TAIL_CHANNELS - 1e-9:
            return None
        return float(np.quantile(rates, 1 - share, method="inverted_cdf"))

    def count(self, index: int) -> int:
        """Return the trials in block `index`. Only the last block can be short."""
        return min(self.block_trials, self.rule.max - index * self.block_trials)

    @property
    def cost_trials(self) -> int:
        """The number of trials on which the cost is measured."""
        return min(COST_TRIALS, self.count(0))

    def offer(self, index: int, result: TrialStatistics | Failure) -> None:
        """Take a block, unless another stopping rule cut it to another length."""
        if self.open and (isinstance(result, Failure) or result.trials == self.count(index)):
            self.early[index] = result
        while self.open and self.blocks in self.early:
            result = self.early.pop(self.blocks)
            if isinstance(result, Failure):
                self.failure = result
            else:
                self.total += result
                self.blocks += 1
                self._apply_rule()

    def set_cost(self, cost: Cost) -> None:
        """Take the cost, and show it in the total's survey."""
        self.cost = cost
        findings = {name: value for name, value in asdict(cost).items() if value is not None}
        self.total = replace(self.total, survey=self.total.survey | findings)

    def _apply_rule(self) -> None:
        """Stop the point if it has enough trials, and otherwise revise the trials that it is expected to need."""
        rule, total = self.rule, self.total
        if rule.precision and total.trials >= rule.min:
            too_wide_by = _relative_half_width(total) / rule.precision
            if too_wide_by <= 1 and not total.ruled_by_few:
                # If only the interval over the matrices is too wide, more trials of the same ones cannot narrow it.
                precise = _relative_half_width(self.sample) <= rule.precision
                self.stop_reason = "precision" if precise else "matrices"
                return
            growth = min(too_wide_by, 1e6) ** 2 if too_wide_by > 1 else 1.5  # The width falls as 1 / √trials.
            self.expected = min(rule.max, ceil(total.trials * growth))
        if total.trials >= rule.max:
            self.stop_reason = "max_trials" if rule.precision else "trials"

    def worth_starting(self, index: int) -> bool:
        """Return whether block `index` is likely to be needed. This decides only how much work is wasted."""
        first_trial = index * self.block_trials
        if not self.open or first_trial >= self.expected:
            return False
        return not self.rule.precision or first_trial < max(2 * self.total.trials, self.rule.min)


def _relative_half_width(statistics: TrialStatistics) -> float:
    """Return half the width of the BER's interval, as a share of the BER."""
    low, high = statistics.interval() or (0.0, inf)
    if statistics.ber:
        return (high - low) / 2 / statistics.ber
    return 0.0 if high <= float_info.min else inf
