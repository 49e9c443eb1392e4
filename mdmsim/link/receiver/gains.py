"""The unknown gains with which a setup reads the light."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels.normals import normals


@dataclass(frozen=True, eq=False)
class Gains:
    """Factors on the power of each input (B, D), detector (B, D) and monitor (B, K), for B trials.

    A reading is the light's power times the gain of the input that is lit and that of the detector or monitor that
    reads it. `combined` (B, D) holds the gains of the equalizer's extra detectors, of which each group has one.
    """

    inputs: Real
    detectors: Real
    monitors: Real
    combined: Real

    @classmethod
    def draw(cls, rng: np.random.Generator, trials: int, modes: int, deviation_db: float) -> "Gains":
        """Draw gains that are Gaussian in dB, with a monitor for each of the K = D (D − 1) / 2 interferometers."""

        def factors(count: int) -> Real:
            return 10 ** (normals(rng, trials, count, deviation=deviation_db) / 10)

        return cls(factors(modes), factors(modes), factors(modes * (modes - 1) // 2), factors(modes))

    def of_group(self, group: slice) -> "Gains":
        """Return the gains of one group of modes, whose mesh has monitors of its own."""
        size = group.stop - group.start
        first_monitor = group.start * (group.start - 1) // 2
        monitors = self.monitors[:, first_monitor : first_monitor + size * (size - 1) // 2]
        return Gains(self.inputs[:, group], self.detectors[:, group], monitors, self.combined[:, group])
