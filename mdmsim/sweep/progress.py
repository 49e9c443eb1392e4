"""Progress on standard error: a bar in a terminal, occasional plain lines in a log file."""

import sys
from collections.abc import Collection
from time import monotonic

from tqdm import tqdm

from mdmsim.store.running_total import RunningTotal

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class _Bar(tqdm):  # type: ignore[type-arg]
    monitor_interval = 0  # no thread of its own, which would keep the workers from starting as forks


class Progress:
    def __init__(self, name: str, accounts: Collection[RunningTotal], quiet: bool) -> None:
        self._name, self._accounts, self._quiet = name, accounts, quiet
        self._start = self._shown = monotonic()
        self._said: set[str] = set()
        done, total, _ = self._state()
        live = not quiet and sys.stderr.isatty()
        self._bar = _Bar(desc=name, initial=done, total=total, bar_format=_BAR, smoothing=0) if live else None

    def _state(self) -> tuple[int, int, str]:
        done = sum(account.total.trials for account in self._accounts)
        left = sum(account.expected - account.total.trials for account in self._accounts if account.open)
        finished = sum(not account.open for account in self._accounts)
        return done, done + left, f"{finished}/{len(self._accounts)} points, {done:,} trials"

    def say(self, message: str) -> None:
        if not self._quiet:
            tqdm.write(f"{self._name}: {message}", file=sys.stderr)

    def say_once(self, message: str) -> None:
        """For what every worker reports."""
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def update(self, last: bool = False) -> None:
        now = monotonic()
        # Log lines thin out from one in 10 seconds to one in 10 minutes.
        pause = 0.25 if self._bar is not None else min(600.0, max(10.0, (now - self._start) / 4))
        if self._quiet or (now - self._shown < pause and not last):
            return
        self._shown = now
        done, total, text = self._state()
        if self._bar is None:
            self.say(f"{done / max(total, 1):.0%}, {text}, {tqdm.format_interval(now - self._start)}")
        else:
            self._bar.total, self._bar.n = total, done
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
