"""Square-law detectors with thermal and shot noise."""

from dataclasses import dataclass, replace

import numpy as np

from mdmsim.array_types import Real


@dataclass(frozen=True)
class Noise:
    """Real Gaussian noise of variance σ² (1 + shot × intensity), with σ = 10^(−snr_db / 20) from (28).

    `shot` is thus the shot-noise variance over the thermal one, at the mean power of a mode. It is the same at every
    SNR, unless the SNR stands for a received power. Then `shot_at_0_db` is given, and `shot` grows
    from that in proportion to the power.
    """

    snr_db: float
    shot: float = 0.0
    shot_at_0_db: float = 0.0

    def at(self, snr_db: float) -> "Noise":
        return replace(self, snr_db=snr_db, shot=self.shot_at_0_db * 10 ** (snr_db / 20) or self.shot)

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
