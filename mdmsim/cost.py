"""What a stage needs for one trial, for `--dry-run` and for fitting the workers into memory.

Each component states its own. The constants are fitted to the benchmark; expect them to be within a factor of two
or three on a similar core.
"""

from dataclasses import dataclass

RATE = 30e9  # operations per second in double-precision matrix products


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0  # at each SNR
    shared_seconds: float = 0.0  # once for all the SNR points
    numbers: float = 0.0  # doubles held at the peak

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.seconds + other.seconds, self.shared_seconds + other.shared_seconds, self.numbers + other.numbers
        )

    def times(self, count: float) -> "Cost":
        return Cost(count * self.seconds, count * self.shared_seconds, count * self.numbers)
