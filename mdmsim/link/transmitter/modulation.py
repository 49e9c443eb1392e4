"""Intensity modulation at a mean power of 1, and the thresholds that decide it."""

from functools import lru_cache
from math import inf
from typing import ClassVar

import numpy as np
from pydantic import Field

from mdmsim.array_types import Integer, Real
from mdmsim.link.stage import Stage

# Amplitudes (M,), thresholds as fractions of the mean (M − 1,), and bit distances between levels (M, M).
Alphabet = tuple[Real, Real, Integer]


class Modulation(Stage):
    """Evenly spaced, Gray-coded intensities.

    The thresholds lie midway between the levels and scale with the detector's own mean intensity, as in an
    AC-coupled receiver with gain control.
    """

    bits: ClassVar[int]

    extinction_db: float = Field(
        default=inf, ge=0.01, allow_inf_nan=True, description="The highest intensity over the lowest, in dB."
    )

    @property
    def intensities(self) -> Real:
        floor = 10 ** (-self.extinction_db / 10)
        return np.linspace(floor, 1, 2**self.bits) * 2 / (1 + floor)

    @property
    def amplitudes(self) -> Real:
        return self.alphabet[0]

    @property
    def alphabet(self) -> Alphabet:
        return _alphabet(self)

    def decide(self, readings: Real) -> Integer:
        """Levels from readings (B, N, D), knowing nothing but the readings."""
        thresholds = readings.mean(axis=1, keepdims=True)[..., None] * self.alphabet[1]
        return np.sum(readings[..., None] > thresholds, axis=-1)


@lru_cache(maxsize=256)
def _alphabet(modulation: Modulation) -> Alphabet:
    levels, intensities = np.arange(2**modulation.bits), modulation.intensities
    gray = levels ^ levels >> 1
    distances = np.bitwise_count(gray[:, None] ^ gray).astype(np.int64)
    return np.sqrt(intensities), (intensities[1:] + intensities[:-1]) / 2, distances


class Ook(Modulation):
    """On-off keying: the amplitudes 0 and √2."""

    kind = "ook"
    bits = 1


class Pam4(Modulation):
    """Four-level pulse-amplitude modulation: the intensities 0, 2/3, 4/3 and 2."""

    kind = "pam4"
    bits = 2
