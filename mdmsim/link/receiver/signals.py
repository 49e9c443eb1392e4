"""Data through one end-to-end matrix, as the detectors sample them."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.transmitter.sequences import Levels
from mdmsim.link.transmitter.transmitter import Transmitter

_BURST_SAMPLES = 2**18  # A burst of random data has at most so many samples, of all detectors together.


class Received(NamedTuple):
    """N symbols on each of D modes, as they arrive without noise.

    Attributes:
        levels: The levels (D, N) that were sent.
        intensities: Each detector's samples (D, N).
        powers: Each detector's intensity (D,) averaged over all time, which an AC-coupled threshold follows.
    """

    levels: Levels
    intensities: Real
    powers: Real


class Signal(ABC):
    """The way of the data from the transmitter to the detectors' samples, in one trial and one slot."""

    @property
    @abstractmethod
    def burst(self) -> int:
        """The most symbols that `random` should be asked for at a time."""

    @abstractmethod
    def typical(self, rng: np.random.Generator, patterns: int) -> Received:
        """Send about so many symbols, with every level equally often on every mode."""

    @abstractmethod
    def random(self, rng: np.random.Generator, symbols: int) -> Received:
        """Send at least so many independent symbols."""


class Memoryless(Signal):
    """A sample is the intensity of one symbol on each mode, behind the matrix `transfer` (D, D)."""

    def __init__(self, transmitter: Transmitter, transfer: Complex) -> None:
        self._transmitter = transmitter
        self._transfer = transfer
        self._powers = transmitter.mean_powers(transfer)
        self._level_count = len(transmitter.amplitudes)
        self._modes = len(transfer)

    @property
    def burst(self) -> int:
        return _BURST_SAMPLES // self._modes

    def typical(self, rng: np.random.Generator, patterns: int) -> Received:
        """Send every combination of the modes' levels, or if they are too many, a sample of them."""
        count = self._level_count
        if count**self._modes <= patterns and self._transmitter.repeatable:
            return self._send(rng, _combinations(count, self._modes))
        # Each drawn pattern is sent once for every way of flipping its bits, which balances the levels.
        drawn = rng.integers(count, size=(patterns // count, self._modes), dtype=np.uint8)
        return self._send(rng, np.concatenate([drawn ^ np.uint8(flip) for flip in range(count)]))

    def random(self, rng: np.random.Generator, symbols: int) -> Received:
        return self._send(rng, rng.integers(self._level_count, size=(symbols, self._modes), dtype=np.uint8))

    def _send(self, rng: np.random.Generator, levels: Levels) -> Received:
        """Send symbols with the `levels` (N, D)."""
        intensities = self._transmitter.intensities(rng, levels, self._transfer)
        return Received(np.ascontiguousarray(levels.T), np.ascontiguousarray(intensities.T), self._powers)


@lru_cache(maxsize=32)
def _combinations(level_count: int, modes: int) -> Levels:
    """Return every combination of the modes' levels, one to a row."""
    return np.ascontiguousarray(np.indices((level_count,) * modes, np.uint8).reshape(modes, -1).T)
