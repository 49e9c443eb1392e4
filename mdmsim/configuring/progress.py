"""The progress of `configure` on standard error: a counter in a terminal, and occasional lines anywhere else."""

import sys
from time import monotonic
from typing import Self

from tqdm import tqdm

_LEAST_PAUSE_S = 2.0


class Progress:
    """A count of the settings that were read. As a context manager, it ends its line however `configure` ends."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._in_terminal = shown and sys.stderr.isatty()
        self._line_is_open = False
        self._settings = 0
        self._start = self._last_shown = monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_line()

    def count_one(self) -> None:
        """Count one more setting as read, and show the count if enough time has passed."""
        self._settings += 1
        now = monotonic()
        # Lines in a log or a notebook thin out as the time goes on.
        pause = 0.1 if self._in_terminal else max(_LEAST_PAUSE_S, (now - self._start) / 4)
        if not self._shown or now - self._last_shown < pause:
            return
        self._last_shown = now
        text = f"configure: read setting {self._settings:,} after {tqdm.format_interval(now - self._start)}"
        if self._in_terminal:
            print(f"\r{text}", end="", file=sys.stderr, flush=True)
            self._line_is_open = True
        else:
            print(text, file=sys.stderr, flush=True)

    def finish(self, summary: str) -> None:
        self._end_line()
        if self._shown:
            print(f"configure: {summary}", file=sys.stderr, flush=True)

    def _end_line(self) -> None:
        if self._line_is_open:
            print(file=sys.stderr, flush=True)
            self._line_is_open = False
