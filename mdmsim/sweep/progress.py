"""Progress on standard error: a bar in a terminal, occasional plain lines in a log file."""

import sys
from collections.abc import Collection
from time import monotonic

from tqdm import tqdm

from mdmsim.store.running_total import RunningTotal

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class _Bar(tqdm):  # type: ignore[type-arg]
    monitor_interval = 0  # A monitoring thread would keep the workers from starting as forks.


class Progress:
    def __init__(self, name: str, totals: Collection[RunningTotal], quiet: bool) -> None:
        self._name = name
        self._totals = totals
        self._quiet = quiet
        self._started_at = self._shown_at = monotonic()
        self._said: set[str] = set()
        self._bar = None
        if not quiet and sys.stderr.isatty():
            done, expected = self._trials()
            self._bar = _Bar(desc=name, initial=done, total=expected, bar_format=_BAR, smoothing=0)

    def _trials(self) -> tuple[int, int]:
        """Return the trials that are done, and the number that is expected in all."""
        done = sum(running.total.trials for running in self._totals)
        left = sum(running.expected - running.total.trials for running in self._totals if running.open)
        return done, done + left

    def say(self, message: str) -> None:
        if not self._quiet:
            tqdm.write(f"{self._name}: {message}", file=sys.stderr)

    def say_once(self, message: str) -> None:
        """Say a message that every worker may send, unless it has been said."""
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def update(self, last: bool = False) -> None:
        """Show the finished points and trials, if enough time has passed or this is the `last` update."""
        now = monotonic()
        elapsed = now - self._started_at
        # Lines in a log thin out from one in 10 seconds to one in 10 minutes.
        pause = min(600.0, max(10.0, elapsed / 4)) if self._bar is None else 0.25
        if self._quiet or (now - self._shown_at < pause and not last):
            return
        self._shown_at = now
        done, expected = self._trials()
        finished = sum(not running.open for running in self._totals)
        text = f"{finished}/{len(self._totals)} points, {done:,} trials"
        if self._bar is None:
            self.say(f"{done / max(expected, 1):.0%}, {text}, {tqdm.format_interval(elapsed)}")
        else:
            self._bar.total = expected
            self._bar.n = done
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
