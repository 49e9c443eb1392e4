"""The shape of a symbol's field. Times are in symbols, and frequencies in symbol rates."""

from dataclasses import dataclass
from math import ceil, pi

import numpy as np
from scipy.special import ndtr, ndtri

from mdmsim.array_types import Real

_TAIL = 4.75  # deviations, after which a Gaussian edge has settled to 1e-6
_RISE = 2 * float(ndtri(0.9))  # deviations of a Gaussian edge from 10 to 90 %


@dataclass(frozen=True)
class Pulse:
    """A rectangle through a Gaussian filter with this 10 to 90 % rise time, held by `sampling` samples a symbol."""

    rise_time: float
    sampling: int

    @property
    def _edge(self) -> float:
        return self.rise_time / _RISE

    @property
    def duration(self) -> float:
        return 1 + 2 * _TAIL * self._edge

    @property
    def band(self) -> float:
        """The frequency beyond which its spectrum stays under 5e-4 of its peak."""
        return 1.6 / self.rise_time

    def band_holding(self, share: float) -> float:
        """The least frequency that has this share of its energy below it."""
        frequencies = np.linspace(0, self.band, 4000)
        energies = np.cumsum(self._spectrum_at(frequencies) ** 2)
        return float(np.interp(share, energies / energies[-1], frequencies))

    @property
    def energy(self) -> float:
        window = ceil(2 * self.duration)
        return float(np.sum(self.spectrum(window * self.sampling) ** 2) / window)

    def at(self, times: Real) -> Real:
        """The field, at times from the middle of the symbol."""
        return ndtr((times + 0.5) / self._edge) - ndtr((times - 0.5) / self._edge)

    def frequencies(self, samples: int) -> Real:
        """Those of a window of so many samples. The first is 0; they are not sorted."""
        return np.fft.fftfreq(samples, 1 / self.sampling)

    def spectrum(self, samples: int) -> Real:
        """At its `frequencies`; 1 at the carrier."""
        return self._spectrum_at(self.frequencies(samples))

    def _spectrum_at(self, frequencies: Real) -> Real:
        return np.sinc(frequencies) * np.exp(-2 * (pi * self._edge * frequencies) ** 2)
