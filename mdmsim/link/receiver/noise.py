"""Square-law detectors with thermal and shot noise."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Real


@dataclass(frozen=True)
class Noise:
    """Real Gaussian noise of variance σ² (1 + shot × intensity), with σ = 10^(−snr_db / 20) from (28).

    `shot` is thus the shot-noise variance over the thermal one, at the mean power of a mode.
    """

    snr_db: float
    shot: float = 0.0

    @property
    def sigma(self) -> float:
        return 10 ** (-self.snr_db / 20)

    def deviations(self, intensities: Real) -> Real:
        """Of the noise on each reading."""
        if not self.shot:
            return np.full(intensities.shape, self.sigma)
        return self.sigma * np.sqrt(1 + self.shot * np.maximum(intensities, 0))

    def add(self, intensities: Real, normals: Real) -> Real:
        """The readings, given standard normal draws of the same shape."""
        readings = normals * (self.deviations(intensities) if self.shot else self.sigma)
        readings += intensities
        return readings

    def information(self, intensities: Real) -> Real:
        """The Fisher information of a reading about its intensity, through its mean and its variance."""
        growth = 1 + self.shot * intensities
        return 1 / (self.sigma**2 * growth) + 0.5 * (self.shot / growth) ** 2
