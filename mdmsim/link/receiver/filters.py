"""The electrical filter behind a detector. Times are in symbols, and frequencies in symbol rates."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, pi

import numpy as np
from scipy.special import ndtr

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import kernel

_BESSEL = (1, 10, 45, 105, 105)  # The fourth-order filter with a delay of 1 is 105 over this polynomial in s.
_BESSEL_3_DB = 2.113917674904216  # It is 3 dB down at so many radians per delay.
_SETTLING = 6.5  # After so many delays, its step response has settled to 2e-6.
_BLEND = 0.06  # The edges of the band are blended with this deviation, as a share of the sampling rate.
_BLEND_SAMPLES = 7  # That lengthens the impulse response by so many samples at each end.


@dataclass(frozen=True)
class Bessel:
    """A fourth-order Bessel filter that is 3 dB down at `bandwidth` × the symbol rate.

    The clock makes up for its delay, so its methods take that delay out.
    """

    bandwidth: float

    @property
    def delay(self) -> float:
        return _BESSEL_3_DB / (2 * pi * self.bandwidth)

    @property
    def duration(self) -> float:
        """The length of its impulse response."""
        return _SETTLING * self.delay

    def response(self, frequencies: Real) -> Complex:
        """Return its transfer function at these frequencies."""
        s = 2j * pi * self.delay * frequencies
        return _BESSEL[-1] / np.polyval(_BESSEL, s) * np.exp(s)

    def filtered(self, intensity: Real) -> Real:
        """Return a periodic intensity (N, S), given at S instants of each of N symbols, as it leaves the filter."""
        frequencies = np.fft.rfftfreq(intensity.size, 1 / intensity.shape[1])
        spectrum = np.fft.rfft(intensity.ravel().astype(float)) * self.response(frequencies)
        return np.fft.irfft(spectrum, intensity.size).reshape(intensity.shape)

    def sampled(self, intensity: Real) -> Real:
        """Return `filtered(intensity)` at only the first instant of each symbol, (N,), which is much faster."""
        symbols_before, weights = _weights(self, intensity.shape[1])
        from_each_symbol = weights @ intensity.T
        return _sum_along_diagonals(from_each_symbol, symbols_before)


@lru_cache(maxsize=64)
def _weights(bessel: Bessel, sampling: int) -> tuple[int, Real]:
    """Return the number A of earlier symbols that reach a sample, and the weights (K, S) in

    sample[n] = Σ_k Σ_s weights[k, s] intensity[n − A + k, s].
    """
    margin = _BLEND_SAMPLES / sampling
    symbols_before = ceil(bessel.duration - bessel.delay + margin)
    symbols_after = ceil(bessel.delay + margin) + 1
    count = (symbols_before + symbols_after) * sampling

    # The two edges of the grid's band are one frequency. A jump between them would ring for long, so they are blended.
    frequencies = np.fft.fftfreq(count, 1 / sampling)
    aliases = frequencies - np.copysign(sampling, frequencies)
    share = ndtr((sampling / 2 - abs(frequencies)) / (_BLEND * sampling))
    response = share * bessel.response(frequencies) + (1 - share) * bessel.response(aliases)

    impulse_response = np.fft.ifft(response).real
    ages = symbols_before * sampling - np.arange(count)
    return symbols_before, impulse_response[ages % count].reshape(-1, sampling).astype(np.float32)


@kernel
def _sum_along_diagonals(parts: Real, before: int) -> Real:
    """Return Σ_k parts[k, n − before + k] for each n, where the second index wraps round."""
    period = parts.shape[1]
    sums = np.zeros(period, parts.dtype)
    for k in range(len(parts)):
        add_shifted(sums, parts[k], k - before, 1.0)
    return sums


@kernel
def add_shifted(sums: Real, values: Real, shift: int, weight: float) -> None:
    """Add weight × values[n + shift] to each sums[n], where the index wraps round."""
    shift %= len(sums)
    split = len(sums) - shift
    for target, source in ((sums[:split], values[shift:]), (sums[split:], values[:shift])):
        for n in range(len(target)):
            target[n] += weight * source[n]
