"""What the detectors of a link with memory read at their sampling instants, before noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.decisions import Levels

_ENUMERATED = 4096  # the most combinations of one mode's own neighbours that are all taken
_PIECE = 2**17  # numbers in a piece of work: enough for BLAS, and few enough for the cache


@lru_cache(maxsize=32)
def _contexts(levels: int, symbols: int) -> Levels:
    """Every combination of `symbols` levels, one to a row. Past `_ENUMERATED` rows, the last symbols are one
    fixed random draw, so that a mode alone still has the same BER every time."""
    enumerated = min(symbols, (_ENUMERATED.bit_length() - 1) // (levels.bit_length() - 1))
    rows = np.indices((levels,) * enumerated, np.uint8).reshape(enumerated, -1).T
    rest = np.random.default_rng(0).integers(levels, size=(len(rows), symbols - enumerated), dtype=np.uint8)
    return np.hstack([rows, rest])


@dataclass(frozen=True)
class Signal:
    """One trial's samples, as a function of a pattern: the levels in a window of W symbols on each of D modes.

        sample_l = Σ_j weights_j |Σ_k Σ_m taps[k, m, l, j] amplitude[k, m]|²

    The receiver filter is the sum over J instants j, and [k, m] is the symbol that mode k sent m symbols
    before the one being decided. m counts modulo W: no detector hears more than W symbols, so the data may
    repeat after W. `neighbours` are the m that one mode alone hears, strongest first, starting with 0.
    `powers` (D,) are the intensities averaged over all time, which an AC-coupled receiver's threshold follows.
    """

    taps: Complex
    weights: Real
    amplitudes: Real
    neighbours: tuple[int, ...]
    powers: Real

    def samples(self, patterns: Levels) -> Real:
        """The samples (P, D) of patterns (P, D, W)."""
        modes, window, _, instants = self.taps.shape
        # The data are real, so the two quadratures are columns of one real product.
        taps, weights = self.taps.reshape(modes * window, -1).view(float), self.weights.repeat(2)
        samples, step = np.empty((len(patterns), modes)), max(128, _PIECE // max(taps.shape))
        for start in range(0, len(patterns), step):
            fields = self.amplitudes.take(patterns[start : start + step]).reshape(-1, len(taps)) @ taps
            fields *= fields
            samples[start : start + step] = (fields.reshape(-1, 2 * instants) @ weights).reshape(-1, modes)
        return samples

    def typical(self, rng: np.random.Generator, patterns: int) -> tuple[Levels, Real]:
        """The levels sent (P, D) and their samples (P, D), for a stratified sample of random data.

        Each mode goes through every combination of its own `neighbours` equally often, in an order of its own,
        and all other symbols are random. So a link without crosstalk has the same BER whatever is drawn.
        P is `patterns`, rounded up to a multiple of the number of combinations.
        """
        contexts, modes = _contexts(len(self.amplitudes), len(self.neighbours)), len(self.taps)
        count = -(-patterns // len(contexts)) * len(contexts)
        orders = rng.permuted(np.tile(np.arange(count) % len(contexts), (modes, 1)), axis=1)
        return self._send(rng, contexts[orders.T], self.neighbours)

    def random(self, rng: np.random.Generator, symbols: int) -> tuple[Levels, Real]:
        """The levels sent (N, D) and their samples (N, D), each symbol among random neighbours of its own."""
        return self._send(rng, self._levels(rng, symbols, 1), (0,))

    def _levels(self, rng: np.random.Generator, count: int, symbols: int) -> Levels:
        size = count * len(self.taps) * symbols
        octets = rng.integers(2**64, size=-(-size // 8), dtype=np.uint64).view(np.uint8)[:size]
        return octets.reshape(count, -1, symbols) & np.uint8(len(self.amplitudes) - 1)

    def _send(self, rng: np.random.Generator, given: Levels, places: tuple[int, ...]) -> tuple[Levels, Real]:
        """Fill the window around the `given` levels (P, D, places) at random, a piece at a time to bound memory."""
        modes, window = self.taps.shape[:2]
        samples, step = [], max(128, 8 * _PIECE // (modes * window))
        for start in range(0, len(given), step):
            piece = given[start : start + step]
            patterns = self._levels(rng, len(piece), window)
            patterns[:, :, places] = piece
            samples.append(self.samples(patterns))
        return np.ascontiguousarray(given[:, :, 0]), np.concatenate(samples)
