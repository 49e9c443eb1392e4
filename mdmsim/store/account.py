"""When a point has had enough trials. Blocks count in their own order, whatever order they finish in."""

from math import ceil
from sys import float_info

from mdmsim.config.trials import Trials
from mdmsim.link.batch import Failure
from mdmsim.link.tally import Tally

UNFINISHED = "unfinished"


class Account:
    """One point's running total. It is a function of the rule and the blocks alone."""

    def __init__(self, rule: Trials, block_trials: int) -> None:
        self.rule, self.block_trials = rule, block_trials
        self.total = Tally()
        self.stop_reason = UNFINISHED
        self.failure: Failure | None = None
        self.blocks = 0  # how many are in the total
        self.expected = min(rule.min, rule.max) if rule.precision else rule.max  # trials that it may need
        self.early: dict[int, Tally | Failure] = {}

    @property
    def open(self) -> bool:
        return self.stop_reason == UNFINISHED and self.failure is None

    def count(self, index: int) -> int:
        """The trials in block `index`; only the last can be short."""
        return min(self.block_trials, self.rule.max - index * self.block_trials)

    def offer(self, index: int, result: Tally | Failure) -> None:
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
        if rule.precision and total.trials >= rule.min and (interval := total.interval()):
            excess = (interval[1] - interval[0]) / 2 / (rule.precision * total.ber + float_info.min)
            if excess <= 1:
                self.stop_reason = "precision"
                return
            self.expected = min(rule.max, ceil(total.trials * min(excess, 1e6) ** 2))
        if total.trials >= rule.max:
            self.stop_reason = "max_trials" if rule.precision else "trials"

    def worth_starting(self, index: int) -> bool:
        """Whether block `index` is likely to be needed. This decides only how much work is wasted."""
        first = index * self.block_trials
        ahead = not self.rule.precision or first < max(2 * self.total.trials, self.rule.min)
        return self.open and first < self.expected and ahead
