"""Intensity modulation at a mean power of 1, and the thresholds that decide it."""

from functools import lru_cache
from math import inf
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mdmsim.array_types import Integer, Real
from mdmsim.link.stage import Stage


class Alphabet(NamedTuple):
    """The M levels of a modulation.

    Attributes:
        amplitudes: The field (M,) of each level.
        thresholds: The thresholds (M − 1,) between them, as fractions of the mean intensity.
        distances: The number of bits (M, M) in which two levels differ.
    """

    amplitudes: Real
    thresholds: Real
    distances: Integer


class Modulation(Stage):
    """Evenly spaced, Gray-coded intensities.

    The thresholds lie midway between the levels and scale with the detector's own mean intensity, as in an
    AC-coupled receiver with gain control.
    """

    bits: ClassVar[int]  # The bits in one symbol.

    extinction_db: float = Field(
        default=inf, ge=0.01, allow_inf_nan=True, description="The highest intensity over the lowest, in dB."
    )

    @property
    def intensities(self) -> Real:
        """The intensity (M,) of each level, from the lowest up. Their mean is 1."""
        lowest_share = 10 ** (-self.extinction_db / 10)
        return np.linspace(lowest_share, 1, 2**self.bits) * 2 / (1 + lowest_share)

    @property
    def amplitudes(self) -> Real:
        return self.alphabet.amplitudes

    @property
    def alphabet(self) -> Alphabet:
        return _alphabet(self)

    def decide(self, readings: Real) -> Integer:
        """Return the levels that readings (B, N, D) stand for, with thresholds that follow their own mean."""
        thresholds = readings.mean(axis=1, keepdims=True)[..., None] * self.alphabet.thresholds
        return np.sum(readings[..., None] > thresholds, axis=-1)


@lru_cache(maxsize=256)
def _alphabet(modulation: Modulation) -> Alphabet:
    intensities = modulation.intensities
    levels = np.arange(len(intensities))
    gray_codes = levels ^ (levels >> 1)
    return Alphabet(
        amplitudes=np.sqrt(intensities),
        thresholds=(intensities[1:] + intensities[:-1]) / 2,
        distances=np.bitwise_count(gray_codes[:, None] ^ gray_codes).astype(np.int64),
    )


class Ook(Modulation):
    """On-off keying: the amplitudes 0 and √2."""

    kind = "ook"
    bits = 1


class Pam4(Modulation):
    """Four-level pulse-amplitude modulation: the intensities 0, 2/3, 4/3 and 2."""

    kind = "pam4"
    bits = 2
