"""The two ways from end-to-end matrices to a BER, and their crosstalk."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.cost import Cost
from mdmsim.kernels.bit_errors import Bytes, counted_errors, expected_errors
from mdmsim.kernels.decisions import wrong_bits
from mdmsim.kernels.normals import normals, stream_state
from mdmsim.link.signalling import Signal, Signalling
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.modulation import Modulation

Stream = Callable[[], np.random.Generator]  # called only if needed: seeding is not free
_BURST = 1_000_000  # symbols in one kernel call, so that Ctrl-C is seen soon
_SAMPLES = 2**18  # in one piece of a signal
_FITTED = 1024  # patterns that optimal thresholds are fitted to, at least


class Errors(NamedTuple):
    """Each trial's BER (B,) and, if they were counted, all the bits sent and all those that were wrong."""

    rates: Real
    bits: int = 0
    wrong: int = 0


class BerMethod(Stage):
    @abstractmethod
    def measure(self, stream: Stream, transfers: Complex, signalling: Signalling) -> Errors:
        """Transfers (B, slots, D, D), or with a waveform (B, slots, F, D, D) -> their errors over all the slots."""

    @abstractmethod
    def cost(self, modes: int, signalling: Signalling, slots: int) -> Cost:
        """For one trial."""


def _signals(
    rng: np.random.Generator, transfers: Complex, signalling: Signalling, patterns: int
) -> Iterator[tuple[int, Signal, Real]]:
    """The trial, the signal and the thresholds of each slot in turn. It draws nothing from `rng` itself."""
    (fitting,) = rng.spawn(1)
    for trial, slot in np.ndindex(transfers.shape[:2]):
        signal = signalling.signal(transfers[trial, slot])
        yield trial, signal, signalling.thresholds(fitting, signal, max(patterns, _FITTED))


class Analytic(BerMethod):
    """The Gaussian tail, averaged over all data patterns, or over `patterns` of them if there are more.

    A sample is drawn anew for each trial, so its error shows in the interval. It holds every level of
    every mode equally often, so the crosstalk-free BER is still exact.
    """

    kind = "analytic"

    patterns: int = Field(default=1024, ge=4, le=2**16)

    def measure(self, stream: Stream, transfers: Complex, signalling: Signalling) -> Errors:
        (trials, slots), modulation, noise = transfers.shape[:2], signalling.modulation, signalling.noise
        if signalling.plain:
            flat = transfers.reshape(-1, *transfers.shape[2:])
            patterns = self._packed_patterns(stream, len(flat), flat.shape[1], modulation)
            rates = expected_errors(flat, patterns, modulation.alphabet, noise.sigma, noise.shot)
            return Errors(rates.reshape(trials, slots).mean(axis=1))
        rng, rates = stream(), np.zeros(trials)
        for trial, signal, thresholds in _signals(rng, transfers, signalling, self.patterns):
            levels, samples = signal.typical(rng, self.patterns)
            wrong = wrong_bits(levels, samples, thresholds, modulation.alphabet[2], noise.sigma, noise.shot)
            rates[trial] += wrong / (levels.size * modulation.bits * slots)
        return Errors(rates)

    def _packed_patterns(self, stream: Stream, count: int, modes: int, modulation: Modulation) -> Bytes:
        bits, levels = modes * modulation.bits, 2**modulation.bits
        width = -(-bits // 8)
        if 2**bits <= self.patterns:
            return np.arange(2**bits, dtype="<u2").view(np.uint8).reshape(1, -1, 2)[..., :width].copy()
        drawn = stream().integers(256, size=(count, self.patterns // levels, width), dtype=np.uint8)
        flips = range(0, 256, 255 // (levels - 1))  # each level, written in all the fields of a byte
        return np.concatenate([drawn ^ np.uint8(flip) for flip in flips], axis=1)

    def cost(self, modes: int, signalling: Signalling, slots: int) -> Cost:
        levels, sampled = 2**signalling.modulation.bits, signalling.phased or signalling.waveform
        patterns = self.patterns if sampled else min(levels**modes, self.patterns)
        return (Cost(25e-9 * patterns * modes * (levels - 1)) + signalling.cost(modes, patterns, patterns)).times(slots)


class Counted(BerMethod):
    """Send `symbols` random symbols on each mode in each trial, add noise, and count the wrong bits."""

    kind = "counted"
    columns: ClassVar[dict[str, str]] = {"symbols": "tally_symbols"}

    symbols: int = Field(default=100_000, ge=1, le=10**10)

    def measure(self, stream: Stream, transfers: Complex, signalling: Signalling) -> Errors:
        (trials, slots), modes, modulation = transfers.shape[:2], transfers.shape[-1], signalling.modulation
        symbols, errors, rng = -(-self.symbols // slots), np.zeros(trials, np.int64), stream()
        if signalling.plain:
            settings = stream_state(rng), modulation.alphabet, signalling.noise.sigma, signalling.noise.shot
            for trial, slot in np.ndindex(trials, slots):
                errors[trial] += sum(
                    counted_errors(transfers[trial, slot], n, *settings) for n in _pieces(symbols, _BURST)
                )
        else:
            for trial, signal, thresholds in _signals(rng, transfers, signalling, _FITTED):
                for count in _pieces(symbols, _SAMPLES // modes):
                    levels, samples = signal.random(rng, count)
                    readings = signalling.noise.add(samples, normals(rng, *samples.shape))
                    decided = sum(readings > edge for edge in thresholds.T)
                    errors[trial] += modulation.alphabet[2][levels, decided].sum()
        bits = symbols * slots * modes * modulation.bits
        return Errors(errors / bits, trials * bits, int(errors.sum()))

    def cost(self, modes: int, signalling: Signalling, slots: int) -> Cost:
        return Cost(8e-9 * self.symbols * modes) + signalling.cost(modes, self.symbols / slots, _FITTED).times(slots)


def _pieces(total: int, most: int) -> Iterator[int]:
    return (min(most, total - start) for start in range(0, total, most))


def crosstalks(transfers: Complex) -> Real:
    """The share of the power of each of (..., D, D) that is off the diagonal; 1 for a dead link."""
    power = transfers.real**2 + transfers.imag**2
    total = power.sum(axis=(-2, -1))
    stray = (power * (1 - np.eye(power.shape[-1]))).sum(axis=(-2, -1))
    return np.divide(stray, total, out=np.ones_like(total), where=total > 0)


def crosstalk(transfers: Complex) -> float:
    return float(crosstalks(transfers).mean())
