"""The noise on a square-law detector's readings: thermal noise, shot noise and the lasers' intensity noise."""

from dataclasses import dataclass, replace

import numpy as np

from mdmsim.array_types import Real


@dataclass(frozen=True)
class Noise:
    """Real Gaussian noise, whose variance at the intensity I is σ² (1 + shot I) + intensity_noise I².

    Intensities are in units of a mode's mean power.

    Attributes:
        snr_db: The paper's SNR (28), which gives the thermal noise's deviation σ = 10^(−snr_db / 20).
        shot: The variance of the shot noise over that of the thermal noise, at the mean power of a mode.
        shot_at_0_db: If the SNR stands for a received power, `shot` grows in proportion to that power, and this is its
            value at an SNR of 0 dB. Otherwise this is 0, and `shot` is the same at every SNR.
        intensity_noise: The relative variance of the lasers' intensity, within the receiver's bandwidth.
    """

    snr_db: float
    shot: float = 0.0
    shot_at_0_db: float = 0.0
    intensity_noise: float = 0.0

    def at(self, snr_db: float) -> "Noise":
        """Return the same detector's noise at another SNR."""
        shot = self.shot_at_0_db * 10 ** (snr_db / 20) if self.shot_at_0_db else self.shot
        return replace(self, snr_db=snr_db, shot=shot)

    @property
    def sigma(self) -> float:
        """The deviation σ of the thermal noise."""
        return 10 ** (-self.snr_db / 20)

    @property
    def rin(self) -> float:
        """The variance of the intensity noise over that of the thermal noise, at the mean power of a mode."""
        return self.intensity_noise / self.sigma**2 if self.intensity_noise else 0.0

    @property
    def is_thermal(self) -> bool:
        """Whether it is the same at every intensity."""
        return not self.shot and not self.intensity_noise

    def _over_thermal(self, intensities: Real) -> Real:
        """Return the whole variance over σ²."""
        if not self.intensity_noise:
            return 1 + self.shot * intensities
        return 1 + (self.shot + self.rin * intensities) * intensities

    def variances(self, intensities: Real) -> Real:
        """Return the variance of the noise on each reading. A filter's undershoot below 0 counts as no light."""
        return self.sigma**2 * self._over_thermal(np.maximum(intensities, 0))

    def deviations(self, intensities: Real) -> Real:
        """Return the standard deviation of the noise on each reading."""
        if self.is_thermal:
            return np.full(intensities.shape, self.sigma)
        return self.sigma * np.sqrt(self._over_thermal(np.maximum(intensities, 0)))

    def add(self, intensities: Real, normals: Real) -> Real:
        """Return the noisy readings, given standard normal draws of the same shape."""
        deviations = self.sigma if self.is_thermal else self.deviations(intensities)
        readings = normals * deviations
        readings += intensities
        return readings

    def information(self, intensities: Real) -> Real:
        """Return the Fisher information of a reading about its intensity: 1 / v + (v′ / v)² / 2, for the variance v."""
        growth = self._over_thermal(intensities)
        slope = self.shot + 2 * self.rin * intensities
        return 1 / (self.sigma**2 * growth) + 0.5 * (slope / growth) ** 2
