"""The two ways from end-to-end matrices to a BER, and their crosstalk."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.normals import normals, stream_state
from mdmsim.link.receiver.bit_errors import Bytes, counted_errors, expected_errors
from mdmsim.link.receiver.decisions import wrong_bits
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.receiver.signals import Signal
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.modulation import Modulation
from mdmsim.link.transmitter.transmitter import Transmitter

Stream = Callable[[], np.random.Generator]  # called only if needed: seeding is not free

_BURST = 1_000_000  # symbols in one kernel call, so that Ctrl-C is seen soon
_SAMPLES = 2**18  # in one piece of a signal
_FITTED = 1024  # patterns that optimal thresholds are fitted to, at least


class Errors(NamedTuple):
    """The BER (B, slots) and, if they were counted, all the bits sent and all those that were wrong."""

    by_slot: Real
    bits: int = 0
    wrong: int = 0

    @property
    def rates(self) -> Real:
        """Each trial's BER (B,)."""
        return self.by_slot.mean(axis=1)


class BerMethod(Stage):
    @abstractmethod
    def measure(self, stream: Stream, transfers: Complex, transmitter: Transmitter, receiver: Receiver) -> Errors:
        """The errors behind transfers (B, slots, D, D), or for pulses (B, slots, F, D, D)."""


def _plain(transmitter: Transmitter, receiver: Receiver) -> bool:
    """Whether these are the paper's, for which the tallies have kernels of their own."""
    return transmitter.plain and receiver == Receiver(receiver.noise)


def _signals(
    rng: np.random.Generator, transfers: Complex, transmitter: Transmitter, receiver: Receiver, patterns: int
) -> Iterator[tuple[tuple[int, ...], Signal, Real]]:
    """The place, the signal and the thresholds of each slot in turn. It draws nothing from `rng` itself."""
    (fitting,) = rng.spawn(1)
    for place in np.ndindex(transfers.shape[:2]):
        signal = receiver.signal(transmitter, transfers[place])
        yield place, signal, receiver.thresholds(fitting, signal, max(patterns, _FITTED))


class Analytic(BerMethod):
    """The Gaussian tail, averaged over all data patterns, or over a sample of them if there are too many.

    A sample is drawn anew for each trial, so its error shows in the interval. It holds every level of
    every mode equally often, so the crosstalk-free BER is still exact.
    """

    kind = "analytic"
    patterns: int = Field(default=1024, ge=4, le=2**16, description="The most data patterns to average over.")

    def measure(self, stream: Stream, transfers: Complex, transmitter: Transmitter, receiver: Receiver) -> Errors:
        modulation, noise = transmitter.modulation, receiver.noise
        if _plain(transmitter, receiver):
            flat = transfers.reshape(-1, *transfers.shape[2:])
            patterns = self._packed_patterns(stream, len(flat), flat.shape[1], modulation)
            powers = transmitter.mean_powers(flat)
            rates = expected_errors(flat, powers, patterns, modulation.alphabet, noise.sigma, noise.shot)
            return Errors(rates.reshape(transfers.shape[:2]))
        rng, rates = stream(), np.zeros(transfers.shape[:2])
        for place, signal, thresholds in _signals(rng, transfers, transmitter, receiver, self.patterns):
            samples = signal.typical(rng, self.patterns)
            rates[place] = wrong_bits(samples, thresholds, modulation.alphabet[2]) / samples.levels.size
        return Errors(rates / modulation.bits)

    def _packed_patterns(self, stream: Stream, count: int, modes: int, modulation: Modulation) -> Bytes:
        bits, levels = modes * modulation.bits, 2**modulation.bits
        width = -(-bits // 8)
        if 2**bits <= self.patterns:
            return np.arange(2**bits, dtype="<u2").view(np.uint8).reshape(1, -1, 2)[..., :width].copy()
        drawn = stream().integers(256, size=(count, self.patterns // levels, width), dtype=np.uint8)
        flips = range(0, 256, 255 // (levels - 1))  # each level, written in all the fields of a byte
        return np.concatenate([drawn ^ np.uint8(flip) for flip in flips], axis=1)


class Counted(BerMethod):
    """Send random symbols, add noise, and count the wrong bits."""

    kind = "counted"
    columns: ClassVar[dict[str, str]] = {"symbols": "tally_symbols"}

    symbols: int = Field(default=100_000, ge=1, le=10**10, description="Symbols on each mode in each trial.")

    def measure(self, stream: Stream, transfers: Complex, transmitter: Transmitter, receiver: Receiver) -> Errors:
        modes, modulation, noise = transfers.shape[-1], transmitter.modulation, receiver.noise
        symbols, errors, rng = -(-self.symbols // transfers.shape[1]), np.zeros(transfers.shape[:2], np.int64), stream()
        if _plain(transmitter, receiver):
            settings = stream_state(rng), modulation.alphabet, noise.sigma, noise.shot
            powers = transmitter.mean_powers(transfers)
            for place in np.ndindex(errors.shape):
                for count in _pieces(symbols, _BURST):
                    errors[place] += counted_errors(transfers[place], powers[place], count, *settings)
        else:
            for place, signal, thresholds in _signals(rng, transfers, transmitter, receiver, _FITTED):
                for count in _pieces(symbols, _SAMPLES // modes):
                    levels, values, deviations = signal.random(rng, count)
                    readings = values + deviations * normals(rng, *values.shape)
                    decided = sum(readings > edge for edge in thresholds.T)
                    errors[place] += modulation.alphabet[2][levels, decided].sum()
        bits = symbols * modes * modulation.bits
        return Errors(errors / bits, errors.size * bits, int(errors.sum()))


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
