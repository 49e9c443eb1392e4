"""The shape of a symbol's field. Times are in symbols, and frequencies in symbol rates."""

from dataclasses import dataclass
from math import ceil, hypot, pi
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mdmsim.array_types import Complex, Real

_TAIL = 4.75  # After so many deviations, a Gaussian edge has settled to 1e-6.
_RISE = 2 * float(ndtri(0.9))  # A Gaussian edge takes so many deviations to rise from 10 to 90 %.
_BAND_TIMES_RISE = 1.6  # This is the band of a pulse without chirp, times its rise time.

# The filter that shapes a chirped drive is flat in the middle, and rolls off towards the edges of the pulse's band.
_FLAT_SHARE = 0.8  # It is half way down at this share of the band.
_ROLL_OFF = 0.06  # This is the deviation of the roll-off, as a share of the band.
_ROLL_OFF_CYCLES = 16  # Its impulse response lasts for so many cycles of the band's highest frequency.


def oversampling_for(chirp: float) -> float:
    """Return the factor by which chirped pulses need a wider band: √(1 + α²), and some room to roll off in."""
    return hypot(1, chirp) / _FLAT_SHARE if chirp else 1.0


class Drive(NamedTuple):
    """The signal that drives the pulse shaping. During symbol n of mode k, it has the samples `table[rows[k, n]]`."""

    table: Real | Complex
    rows: np.ndarray


@dataclass(frozen=True)
class Pulse:
    """A rectangle through a Gaussian filter, with a 10 to 90 % `rise_time`, on a grid of `sampling` samples a symbol.

    `chirp` is α: the field E of a train of such pulses is launched as E exp(i α/2 ln |E|²).
    """

    rise_time: float
    sampling: int
    chirp: float = 0.0

    @property
    def _edge_deviation(self) -> float:
        return self.rise_time / _RISE

    @property
    def duration(self) -> float:
        """The time for which its field is above 1e-6 of the peak."""
        return 1 + 2 * _TAIL * self._edge_deviation

    @property
    def band(self) -> float:
        """The frequency beyond which the pulse's spectrum, and `shaping`, stay under 5e-4 of their peaks."""
        return _BAND_TIMES_RISE / self.rise_time * oversampling_for(self.chirp)

    def band_holding(self, share: float) -> float:
        """Return the lowest frequency that has this share of the pulse's energy below it."""
        frequencies = np.linspace(0, _BAND_TIMES_RISE / self.rise_time, 4000)
        energies = np.cumsum(self._spectrum_at(frequencies) ** 2)
        without_chirp = float(np.interp(share, energies / energies[-1], frequencies))
        return without_chirp * hypot(1, self.chirp)

    @property
    def energy(self) -> float:
        """The integral of its intensity over time, which is 1 for a rectangle."""
        symbols = ceil(2 * self.duration)
        return float(np.sum(self.spectrum(symbols * self.sampling) ** 2) / symbols)

    def at(self, times: Real) -> Real:
        """Return the field without chirp, at times from the middle of the symbol."""
        return ndtr((times + 0.5) / self._edge_deviation) - ndtr((times - 0.5) / self._edge_deviation)

    def frequencies(self, samples: int) -> Real:
        """Return the frequencies of a discrete Fourier transform of so many samples, in NumPy's order."""
        return np.fft.fftfreq(samples, 1 / self.sampling)

    def spectrum(self, samples: int) -> Real:
        """Return the spectrum without chirp at those `frequencies`. It is 1 at the carrier."""
        return self._spectrum_at(self.frequencies(samples))

    def _spectrum_at(self, frequencies: Real) -> Real:
        return np.sinc(frequencies) * np.exp(-2 * (pi * self._edge_deviation * frequencies) ** 2)

    def drive(self, amplitudes: Real, levels: np.ndarray) -> Drive:
        """Return the signal that `shaping` turns into periodic pulses at the `levels` (D, N) of the `amplitudes` (M,).

        Pulses without chirp add up linearly, so one number for each symbol is enough. Chirped pulses do not, so their
        drive is the launched field itself, at S instants from the middle of each symbol on.
        """
        if not self.chirp:
            return Drive(amplitudes.astype(np.float32)[:, None], levels)

        # The field depends on only a few neighbouring symbols, so it is computed once for each pattern of them.
        reach = ceil(self.duration / 2)
        offsets = np.arange(1 - reach, reach + 1)
        pattern_shape = (len(amplitudes),) * len(offsets)
        patterns = np.ravel_multi_index([np.roll(levels, -offset, axis=1) for offset in offsets], pattern_shape)
        occurs = np.bincount(patterns.ravel()) > 0
        neighbours = amplitudes[np.column_stack(np.unravel_index(np.flatnonzero(occurs), pattern_shape))]

        shares = self.at(np.arange(self.sampling) / self.sampling - offsets[:, None])
        envelopes = np.maximum(neighbours @ shares, np.finfo(float).tiny)
        fields = envelopes * np.exp(1j * self.chirp * np.log(envelopes))
        row_of_pattern = np.cumsum(occurs) - 1
        return Drive(fields.astype(np.complex64), row_of_pattern.take(patterns))

    def shaping(self, samples: int) -> Real:
        """Return the response of the filter that acts on the `drive`, at the `frequencies` of so many samples.

        It falls to nothing at the edge of the band, so that its product with a fibre's response is short in time.
        """
        if not self.chirp:
            return self.sampling * self.spectrum(samples)
        share_of_band = abs(self.frequencies(samples)) / self._band_on_grid
        return ndtr((_FLAT_SHARE - share_of_band) / _ROLL_OFF)

    @property
    def shaping_duration(self) -> float:
        """A time that holds both the pulse and the impulse response of `shaping`."""
        if not self.chirp:
            return self.duration
        return max(self.duration, _ROLL_OFF_CYCLES / self._band_on_grid)

    @property
    def _band_on_grid(self) -> float:
        return min(self.band, self.sampling / 2)
