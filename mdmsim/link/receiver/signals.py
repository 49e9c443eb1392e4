"""Data through one end-to-end matrix, as the detectors sample them."""

from abc import ABC, abstractmethod
from functools import lru_cache
from math import ceil, pi

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.clock import arrival_times
from mdmsim.link.receiver.decisions import Levels, Samples
from mdmsim.link.receiver.feed_forward import least_square_taps
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.pulses import Pulse
from mdmsim.link.transmitter.transmitter import Transmitter

_ENUMERATED = 4096  # the most combinations of one mode's own neighbours that are all taken
_PIECE = 2**17  # numbers in a piece of work: enough for BLAS, and few enough for the cache
_UNHEARD = 3e-6  # a neighbour's share of a sample


class Signal(ABC):
    """`powers` (D,) are the intensities averaged over all time, which an AC-coupled receiver's threshold follows."""

    def __init__(self, transmitter: Transmitter, noise: Noise, powers: Real) -> None:
        self.transmitter, self.noise, self.powers = transmitter, noise, powers
        self._count, self._modes = len(transmitter.amplitudes), len(powers)

    @abstractmethod
    def typical(self, rng: np.random.Generator, patterns: int) -> Samples:
        """About so many symbols, with every level equally often on every mode."""

    @abstractmethod
    def random(self, rng: np.random.Generator, symbols: int) -> Samples:
        """Independent symbols."""


class Memoryless(Signal):
    """A sample is the intensity of one symbol on each mode, behind `transfer` (D, D)."""

    def __init__(self, transmitter: Transmitter, transfer: Complex, noise: Noise) -> None:
        super().__init__(transmitter, noise, transmitter.mean_powers(transfer))
        self._taps = np.ascontiguousarray(transfer.T[:, None], complex)

    def typical(self, rng: np.random.Generator, patterns: int) -> Samples:
        if self._count**self._modes <= patterns and self.transmitter.repeatable:
            return self._send(rng, _combinations(self._count, self._modes))
        drawn = rng.integers(self._count, size=(patterns // self._count, self._modes), dtype=np.uint8)
        return self._send(rng, np.concatenate([drawn ^ np.uint8(flip) for flip in range(self._count)]))

    def random(self, rng: np.random.Generator, symbols: int) -> Samples:
        return self._send(rng, rng.integers(self._count, size=(symbols, self._modes), dtype=np.uint8))

    def _send(self, rng: np.random.Generator, levels: Levels) -> Samples:
        intensities = self.transmitter.intensities(rng, levels[..., None], self._taps)
        return Samples(levels, intensities, self.noise.deviations(intensities))


class Pulsed(Signal):
    """A sample depends on a pattern: the levels in a window of W symbols on each of D modes.

        sample_l = Σ_j weights_j |Σ_k Σ_m taps[k, m, l, j] amplitude[k, m]|²

    The filter is the sum over J instants j, and [k, m] is the symbol that mode k sent m symbols before the one being
    decided. m counts modulo W: no detector hears more than W symbols, so the data may repeat after W.
    `spectra` (F, D, D) are the end-to-end matrices at the frequencies of that window. A feed-forward equalizer
    then adds `ffe_taps` such samples, each with its own noise, by the weights `ffe` (D, T).

    `dispersed` says that a mode may hear far more of its own neighbours than it does back to back.
    """

    def __init__(
        self, transmitter: Transmitter, spectra: Complex, bessel: Bessel, noise: Noise, ffe_taps: int, dispersed: bool
    ) -> None:
        super().__init__(transmitter, noise, transmitter.mean_powers(spectra[0], spectra))
        pulse = transmitter.pulse
        assert pulse
        modes, window = self._modes, len(spectra) // pulse.sampling
        turns = np.outer(pulse.frequencies(len(spectra)), arrival_times(spectra, pulse))
        spectra = spectra * np.exp(2j * pi * turns)[:, :, None]
        # Taps lie a symbol apart, so frequencies a symbol rate apart fold together before the transform.
        folded = spectra.reshape(-1, window, modes * modes).transpose(1, 2, 0) @ _seen(pulse, bessel, window)
        taps = np.fft.ifft(folded, axis=0).reshape(window, modes, modes, -1).transpose(2, 0, 1, 3)
        self.taps, self.weights = np.ascontiguousarray(taps), bessel.quadrature(pulse.sampling)[1]
        self._neighbours = _neighbours(pulse, bessel)
        if dispersed or ffe_taps > 1:  # the weakest neighbours then matter, so a fixed draw of them would be a bias
            self._neighbours = self._neighbours[: _enumerated(self._count)]
        self.ffe: Real = np.ones((modes, 1))
        self._delayed = self.taps
        if ffe_taps > 1:
            self.ffe = least_square_taps(transmitter, self.taps, self.weights, noise, ffe_taps)
            delayed = [np.roll(self.taps, tap - ffe_taps // 2, axis=1) for tap in range(ffe_taps)]
            self._delayed = np.stack(delayed, axis=3)

    def filtered(self, rng: np.random.Generator, patterns: Levels) -> Real:
        """The noiseless samples (P, D, T) that the equalizer's taps hold, for patterns (P, D, W)."""
        modes, window, _, instants = self.taps.shape
        taps = self._delayed.reshape(modes, window, -1)
        step = max(128, _PIECE // max(modes * window, 2 * taps.shape[2]))
        pieces = (patterns[start : start + step] for start in range(0, len(patterns), step))
        intensities = (self.transmitter.intensities(rng, piece, taps).reshape(-1, instants) for piece in pieces)
        return np.concatenate([own @ self.weights for own in intensities]).reshape(-1, *self.ffe.shape)

    def typical(self, rng: np.random.Generator, patterns: int) -> Samples:
        """A stratified sample of random data.

        Each mode goes through every combination of the symbols that it would hear alone equally often, in an order of
        its own, and all other symbols are random. So a link without crosstalk has the same BER whatever is drawn.
        `patterns` is rounded up to a multiple of the number of combinations.
        """
        contexts = _contexts(self._count, len(self._neighbours))
        count = -(-patterns // len(contexts)) * len(contexts)
        orders = rng.permuted(np.tile(np.arange(count) % len(contexts), (self._modes, 1)), axis=1)
        return self._send(rng, contexts[orders.T], self._neighbours)

    def random(self, rng: np.random.Generator, symbols: int) -> Samples:
        """Each symbol lies among random neighbours of its own."""
        return self._send(rng, self._levels(rng, symbols, 1), (0,))

    def _levels(self, rng: np.random.Generator, count: int, symbols: int) -> Levels:
        size = count * self._modes * symbols
        octets = rng.integers(2**64, size=-(-size // 8), dtype=np.uint64).view(np.uint8)[:size]
        return octets.reshape(count, -1, symbols) & np.uint8(self._count - 1)

    def _send(self, rng: np.random.Generator, given: Levels, places: tuple[int, ...]) -> Samples:
        """Fill the window around the `given` levels (P, D, places) at random, a piece at a time to bound memory."""
        window = self.taps.shape[1]
        pieces, step = [], max(128, 8 * _PIECE // (self._modes * window))
        for start in range(0, len(given), step):
            piece = given[start : start + step]
            patterns = self._levels(rng, len(piece), window)
            patterns[:, :, places] = piece
            pieces.append(self.filtered(rng, patterns))
        held = np.concatenate(pieces)
        deviations = np.sqrt(np.einsum("pdt,dt->pd", self.noise.deviations(held) ** 2, self.ffe**2))
        return Samples(np.ascontiguousarray(given[:, :, 0]), np.einsum("pdt,dt->pd", held, self.ffe), deviations)


@lru_cache(maxsize=32)
def _combinations(levels: int, symbols: int) -> Levels:
    """Every combination of `symbols` levels, one to a row."""
    return np.ascontiguousarray(np.indices((levels,) * symbols, np.uint8).reshape(symbols, -1).T)


def _enumerated(levels: int) -> int:
    """The most symbols whose combinations are all taken."""
    return (_ENUMERATED.bit_length() - 1) // (levels.bit_length() - 1)


@lru_cache(maxsize=32)
def _contexts(levels: int, symbols: int) -> Levels:
    """As `_combinations`. Past `_ENUMERATED` rows, the last symbols are one fixed random draw, so that a mode alone
    still has the same BER every time."""
    rows = _combinations(levels, min(symbols, _enumerated(levels)))
    rest = np.random.default_rng(0).integers(levels, size=(len(rows), symbols - rows.shape[1]), dtype=np.uint8)
    return np.hstack([rows, rest])


@lru_cache(maxsize=8)
def _seen(pulse: Pulse, bessel: Bessel, window: int) -> Complex:
    """The pulse's spectrum as seen from each of the filter's instants, (W, sampling, J)."""
    count, (instants, _) = window * pulse.sampling, bessel.quadrature(pulse.sampling)
    seen = pulse.spectrum(count)[:, None] * np.exp(2j * pi * np.outer(pulse.frequencies(count), instants))
    return seen.reshape(pulse.sampling, window, -1).swapaxes(0, 1).copy()


@lru_cache(maxsize=64)
def _neighbours(pulse: Pulse, bessel: Bessel) -> tuple[int, ...]:
    """How many symbols earlier those were sent that one mode alone hears: 0 first, then by falling strength."""
    (instants, weights), reach = bessel.quadrature(pulse.sampling), ceil(pulse.duration + bessel.duration)
    earlier = np.arange(-reach, reach)
    shares = pulse.at(earlier[:, None] + instants) @ abs(weights)
    return (0, *(int(earlier[n]) for n in np.argsort(-shares) if earlier[n] and shares[n] > _UNHEARD))
