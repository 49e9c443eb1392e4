"""Data as one running waveform: a periodic sequence of pulses on each mode, through the channel and the filter."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.propagation import Propagation, power_of_two_above
from mdmsim.link.receiver.signals import Received, Signal
from mdmsim.link.transmitter.pulses import Pulse
from mdmsim.link.transmitter.sequences import balanced_sequences
from mdmsim.link.transmitter.transmitter import Transmitter

# `reuse(key, compute)` returns `compute()`, or what that returned earlier for the same key.
Reuse = Callable[[Hashable, Callable[[], Any]], Any]

_SHORTEST_PERIOD = 1024  # A balanced period of N symbols differs from random data in one pair of patterns in N.
_MOST_PATTERNS = 4096  # A period is not made longer than this just to hold every pattern of a mode's neighbours.
BURST = 8192  # Random data are sent in periods of so many symbols, unless the channel's memory needs more.
_UNHEARD = 3e-6  # A neighbour with less than this share of a sample does not count.
_SYMBOLS_PER_TURN = 256  # A separate laser takes at least so many symbols to turn its phase once.


def compute_anew(_key: Hashable, compute: Callable[[], Any]) -> Any:
    """The `Reuse` that keeps nothing."""
    return compute()


class Pulsed(Signal):
    """Pulses through the end-to-end matrices of one trial and slot, and the filter behind each detector.

    Args:
        transmitter: A transmitter of pulses.
        bessel: The detectors' filter.
        shape: The shape (F, D, D) of the end-to-end matrices, at the pulse's `frequencies`.
        spectra: A function that returns those matrices. It is not called if all the samples can be reused.
        further_neighbours: How many more symbols of its own mode a decision depends on than a sample does back to
            back, through an equalizer or dispersion.
        reuse: Where the samples of this trial and slot are kept for points that differ only in their noise.
    """

    def __init__(
        self,
        transmitter: Transmitter,
        bessel: Bessel,
        shape: tuple[int, ...],
        spectra: Callable[[], Complex],
        further_neighbours: int = 0,
        reuse: Reuse = compute_anew,
    ) -> None:
        """Take the spectra's `shape` and a function that makes them, so that they are computed only if needed."""
        pulse = transmitter.pulse
        assert pulse
        self._transmitter = transmitter
        self._bessel = bessel
        self._spectra = spectra
        self._reuse = reuse
        self._propagations: dict[int, Propagation] = {}
        frequencies, self._modes, _ = shape
        # A decision depends on so many consecutive symbols of its own mode, apart from distant echoes.
        self.neighbours = _heard_back_to_back(pulse, bessel) + further_neighbours
        # In a period of at least this length, no symbol reaches a decision both as an early and as a late echo.
        self.shortest_period = power_of_two_above(frequencies // pulse.sampling + self.neighbours)

    @property
    def burst(self) -> int:
        return max(BURST, self.shortest_period)

    def typical_period(self, patterns: int) -> int:
        """Return the length of the sequences that `typical` sends."""
        all_patterns = len(self._transmitter.amplitudes) ** self.neighbours
        period = max(patterns, min(all_patterns, _MOST_PATTERNS), _SHORTEST_PERIOD, self.shortest_period)
        if not self._transmitter.repeatable:
            period = max(period, _MOST_PATTERNS)  # This gives separate lasers the time to go through their phases.
        return power_of_two_above(period)

    def typical(self, rng: np.random.Generator, patterns: int) -> Received:
        """Send each mode a sequence of its own that holds every pattern of neighbouring symbols equally often.

        So a link without crosstalk or dispersion has the same BER whatever is drawn.
        """
        return self._send(rng, self.typical_period(patterns), balanced=True)

    def random(self, rng: np.random.Generator, symbols: int) -> Received:
        period = power_of_two_above(max(symbols, _SHORTEST_PERIOD, self.shortest_period))
        return self._send(rng, period, balanced=False)

    def _send(self, rng: np.random.Generator, period: int, balanced: bool) -> Received:
        # Only the seed comes from `rng`, so later draws are the same whether or not these samples are reused.
        seed = int(rng.integers(2**63))
        received: Received = self._reuse((seed, period, balanced), lambda: self._simulate(seed, period, balanced))
        return received

    def _simulate(self, seed: int, period: int, balanced: bool) -> Received:
        """Send one period of random symbols, and return them with each detector's noise-free samples and mean power."""
        rng = np.random.default_rng(seed)
        transmitter = self._transmitter
        if balanced:
            levels = balanced_sequences(rng, self._modes, period, transmitter.modulation.bits)
        else:
            levels = rng.integers(len(transmitter.amplitudes), size=(self._modes, period), dtype=np.uint8)

        laser_phases = None
        if not transmitter.repeatable:
            most_turns = period // _SYMBOLS_PER_TURN
            turns = np.resize(rng.permutation(np.arange(-most_turns, most_turns + 1)), self._modes)
            laser_phases = turning_phases(rng, transmitter, turns, period)

        if period not in self._propagations:
            self._propagations[period] = Propagation(transmitter, self._spectra(), period)
        intensities = self._propagations[period].intensities(levels, laser_phases, range(self._modes))
        samples = np.empty(levels.shape, np.float32)
        powers = np.empty(self._modes)
        for detector, intensity in enumerate(intensities):
            samples[detector] = self._bessel.sampled(intensity)
            powers[detector] = intensity.sum() / intensity.size
        return Received(levels, samples, powers)


def turning_phases(rng: np.random.Generator, transmitter: Transmitter, turns: np.ndarray, period: int) -> Complex:
    """Return the phase factors (D, N) of separate lasers, which start at random and make `turns` (D,) in a period."""
    starts = transmitter.launch(rng, np.ones(len(turns), complex))
    return starts[:, None] * np.exp(2j * np.pi * np.outer(turns, np.arange(period) / period))


@lru_cache(maxsize=64)
def _heard_back_to_back(pulse: Pulse, bessel: Bessel) -> int:
    """Return the number of consecutive symbols that reach one sample of a mode with no fibre."""
    reach = 2 * ceil(pulse.duration + bessel.duration)
    times = np.arange(-reach, reach)[:, None] + np.arange(pulse.sampling) / pulse.sampling
    shares = abs(bessel.filtered(pulse.at(times))[:, 0])
    heard = np.flatnonzero(shares > _UNHEARD)
    return int(heard[-1] - heard[0] + 1)
