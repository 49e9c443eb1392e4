"""Pulses, a receiver filter and a sampling instant: the link with memory. Times are in symbols unless named."""

from functools import lru_cache
from math import ceil, pi

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri, roots_legendre

from mdmsim.array_types import Complex, Real
from mdmsim.link.intersymbol import Signal
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.modulation import Modulation

_BESSEL = (1, 10, 45, 105, 105)  # the fourth-order filter with a delay of 1 is 105 over this polynomial in s
_BESSEL_3_DB = 2.113917674904216  # where it is 3 dB down, in radians per delay
_BESSEL_TAIL = 6.5  # delays, after which its step response has settled to 2e-6
_EDGE_TAIL = 4.75  # deviations, after which a Gaussian edge has settled to 1e-6
_RISE = 2 * float(ndtri(0.9))  # deviations of a Gaussian edge from 10 to 90 %
_FEWEST_PER_RISE, _AMPLE_PER_RISE = 2.4, 3.2  # samples in a rise time
_MOST_SAMPLES = 4096  # in the window
_UNHEARD = 3e-6  # a neighbour's share of a sample
_PROBE = 1e-5  # a frequency, in symbol rates, so low that its phase gives the group delay at 0


class Waveform(Stage):
    """Each mode's field is a train of rectangular pulses through a Gaussian filter, at a mean power of 1.

    `rise_time` is that of the field, from 10 to 90 %, in symbols. Each intensity passes a fourth-order Bessel
    filter that is 3 dB down at `bandwidth` × the symbol rate. It is sampled at the symbol's middle, plus the
    filter's delay and that detector's group delay. By default `samples_per_symbol` follows the rise time.
    """

    reserves_columns = False

    symbol_rate_gbd: float = Field(ge=1e-6, le=1e6)
    rise_time: float = Field(default=0.4, ge=0.02, le=2)
    bandwidth: float = Field(default=0.75, ge=0.2, le=100)
    samples_per_symbol: int | None = Field(default=None, ge=2, le=256)

    @property
    def _sampling(self) -> int:
        return self.samples_per_symbol or max(4, ceil(_AMPLE_PER_RISE / self.rise_time))

    @property
    def _edge(self) -> float:
        return self.rise_time / _RISE

    @property
    def _filter_delay(self) -> float:
        return _BESSEL_3_DB / (2 * pi * self.bandwidth)

    @property
    def _own_memory(self) -> float:
        return 1 + 2 * _EDGE_TAIL * self._edge + _BESSEL_TAIL * self._filter_delay

    def _symbols(self, time_ps: float) -> float:
        return 1e-3 * time_ps * self.symbol_rate_gbd

    def _window(self, span_ps: float) -> int:
        return ceil(self._own_memory + self._symbols(span_ps))

    def check(self, span_ps: float) -> None:
        """Raise ValueError if the samples cannot hold the pulses, or the window a channel with this delay span."""
        if self._sampling < (fewest := ceil(_FEWEST_PER_RISE / self.rise_time)):
            raise ValueError(
                f"samples_per_symbol {self._sampling} cannot hold a rise_time of {self.rise_time:g};"
                f" give {fewest} or more, or remove it"
            )
        room = _MOST_SAMPLES // self._sampling - self._own_memory
        if room < 0:
            raise ValueError(
                f"the pulses and the filter alone overfill the window of {_MOST_SAMPLES} samples;"
                " lower samples_per_symbol, or remove it"
            )
        if self._symbols(span_ps) > room:
            raise ValueError(
                f"the modes' delays span {span_ps:.6g} ps, or {self._symbols(span_ps):.1f} symbols at"
                f" {self.symbol_rate_gbd:g} GBd, but the window holds {room:.1f} at {self._sampling} samples per"
                " symbol; lower length_km, the delays or symbol_rate_gbd"
            )

    def frequencies_ghz(self, span_ps: float) -> Real:
        """The offsets (F,) from the carrier at which `signal` needs the link. The first is 0; they are not sorted."""
        grid = np.fft.fftfreq(self._window(span_ps) * self._sampling, 1 / self._sampling)
        return np.append(grid, _PROBE) * self.symbol_rate_gbd

    def mean_amplitude(self, modulation: Modulation) -> float:
        """Of the field at a mean power of 1. Smooth edges take power from the varying part alone."""
        energy = _pulses(self, self._window(0))[1].sum()
        return float((1 + energy * modulation.amplitudes.var() / modulation.amplitudes.mean() ** 2) ** -0.5)

    def signal(self, transfers: Complex, span_ps: float, modulation: Modulation) -> Signal:
        """One trial's samples, from its end-to-end matrices (F, D, D) at `frequencies_ghz(span_ps)`.

        The impulse response must lie within ± `span_ps` / 2, as a `Fibre`'s does.
        """
        window, modes, reach = self._window(span_ps), transfers.shape[1], self._symbols(span_ps) / 2
        frequencies, energies, pulses = _pulses(self, window)
        # The diagonal of the group-delay operator, weighted by power so that it also serves a lossy link.
        turns = np.angle(np.sum(transfers[-1] * transfers[0].conj(), axis=1)) / (2 * pi)
        delays = np.clip(-turns / _PROBE, -reach, reach)
        spectra = transfers[:-1] * np.exp(2j * pi * np.outer(frequencies, delays))[:, :, None]
        # Taps lie a symbol apart, so frequencies a symbol rate apart fold together before the transform.
        folded = spectra.reshape(-1, window, modes * modes).transpose(1, 2, 0) @ pulses
        taps = np.fft.ifft(folded, axis=0).reshape(window, modes, modes, -1).transpose(2, 0, 1, 3)
        steady, varying = modulation.amplitudes.mean() ** 2, modulation.amplitudes.var()
        launched = steady + varying * energies.sum()
        powers = steady * abs(spectra[0].sum(axis=1)) ** 2 + varying * energies @ np.sum(abs(spectra) ** 2, axis=2)
        return Signal(
            taps=np.ascontiguousarray(taps),
            weights=_receiver(self)[1],
            amplitudes=modulation.amplitudes / np.sqrt(launched),
            neighbours=_neighbours(self),
            powers=powers / launched,
        )

    def seconds(self, modes: int, symbols: int, span_ps: float, sections: int = 16) -> float:
        """Roughly one trial's time, with the response of a fibre of so many sections."""
        window, instants = self._window(span_ps), len(_receiver(self)[0])
        response = sections * window * self._sampling * modes**2 * (3e-9 + 2.5e-10 * modes)
        taps = 2e-8 * window * instants * modes**2
        sample = 2e-9 * (window + instants) + 1e-10 * window * instants * modes
        return 3e-4 + response + taps + symbols * modes * sample


@lru_cache(maxsize=64)
def _receiver(waveform: Waveform) -> tuple[Real, Real]:
    """The filter as a quadrature: instants (J,) from the middle of the symbol, and their weights (J,).

    Even steps would have to resolve the start of the impulse response; Gauss-Legendre nodes suit any bandwidth.
    """
    nodes, widths = roots_legendre(12 + ceil(0.6 * waveform._sampling * _BESSEL_TAIL * waveform._filter_delay))
    ages, poles = (nodes + 1) / 2 * _BESSEL_TAIL, np.roots(_BESSEL)
    weights = widths * (np.exp(np.outer(ages, poles)) @ (1 / np.polyval(np.polyder(_BESSEL), poles))).real
    return (1 - ages) * waveform._filter_delay, weights / weights.sum()


@lru_cache(maxsize=8)
def _pulses(waveform: Waveform, window: int) -> tuple[Real, Real, Complex]:
    """The frequencies, a pulse's energy at each, and its spectrum seen from each instant (W, sampling, J)."""
    frequencies = np.fft.fftfreq(window * waveform._sampling, 1 / waveform._sampling)
    pulse = np.sinc(frequencies) * np.exp(-2 * (pi * waveform._edge * frequencies) ** 2)
    seen = pulse[:, None] * np.exp(2j * pi * np.outer(frequencies, _receiver(waveform)[0]))
    return frequencies, pulse**2 / window, seen.reshape(waveform._sampling, window, -1).swapaxes(0, 1).copy()


@lru_cache(maxsize=64)
def _neighbours(waveform: Waveform) -> tuple[int, ...]:
    """How many symbols earlier those were sent that one mode alone hears: 0 first, then by falling strength."""
    instants, weights = _receiver(waveform)
    earlier = np.arange(-waveform._window(0), waveform._window(0))
    times = earlier[:, None] + instants
    shares = (ndtr((times + 0.5) / waveform._edge) - ndtr((times - 0.5) / waveform._edge)) @ abs(weights)
    return (0, *(int(earlier[n]) for n in np.argsort(-shares) if earlier[n] and shares[n] > _UNHEARD))
