"""The two tallies, which find the BER behind end-to-end matrices, and the crosstalk of those matrices."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.normals import normals, stream_state
from mdmsim.link.receiver.bit_errors import Bytes, NoiseTerms, counted_errors, expected_errors
from mdmsim.link.receiver.pulsed import Reuse, compute_anew
from mdmsim.link.receiver.receiver import Receiver, Transfers
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.modulation import Modulation
from mdmsim.link.transmitter.transmitter import Transmitter

# A function that returns the data's generator. Seeding one takes time, so it is called only if something is drawn.
Stream = Callable[[], np.random.Generator]

_KERNEL_SYMBOLS = 1_000_000  # One call of a kernel sends at most so many symbols, so that Ctrl-C is seen soon.
_TRAINING_PATTERNS = 1024  # A receiver fits its taps and thresholds to at least so many patterns.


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
    """A tally: a way of finding the bit errors of a link.

    A receiver that fits taps or thresholds does so on data of their own, and never on those that it is judged by.
    """

    @abstractmethod
    def measure(
        self,
        stream: Stream,
        transfers: Transfers,
        transmitter: Transmitter,
        receiver: Receiver,
        reuse: Reuse = compute_anew,
    ) -> Errors:
        """Return the errors behind the `transfers` of B trials. `reuse` may keep the noiseless samples of pulses."""


def _is_papers_link(transmitter: Transmitter, receiver: Receiver) -> bool:
    """Return whether symbols have no memory, one laser and mean thresholds. That link has faster kernels."""
    return transmitter.plain and receiver == Receiver(receiver.noise)


def _noise_terms(receiver: Receiver) -> NoiseTerms:
    return NoiseTerms(float(receiver.noise.sigma), float(receiver.noise.shot), receiver.noise.rin)


class Analytic(BerMethod):
    """The Gaussian tail, averaged over all data patterns, or over a sample of them if there are too many.

    A sample is drawn anew for each trial, so its error shows in the interval. It holds every level of
    every mode equally often, so the crosstalk-free BER is still exact.
    """

    kind = "analytic"
    patterns: int = Field(
        default=1024,
        ge=4,
        le=2**16,
        description="The most data patterns to average over. With a `waveform`, the fewest symbols in its period.",
    )

    def measure(
        self,
        stream: Stream,
        transfers: Transfers,
        transmitter: Transmitter,
        receiver: Receiver,
        reuse: Reuse = compute_anew,
    ) -> Errors:
        if _is_papers_link(transmitter, receiver):
            return Errors(self._of_papers_link(stream, np.asarray(transfers), transmitter, receiver))

        rng = stream()
        (training_rng,) = rng.spawn(1)
        rates = np.zeros(transfers.shape[:2])
        for place in np.ndindex(rates.shape):
            signal = receiver.signal(transmitter, transfers, place, reuse)
            data = signal.typical(rng, self.patterns)
            training = data  # A receiver that learns nothing takes only the mean power from it.
            if receiver.learns:
                training = signal.typical(training_rng, max(self.patterns, _TRAINING_PATTERNS))
            rates[place] = receiver.settled_on(training, transmitter.modulation).expected_ber(data)
        return Errors(rates)

    def _of_papers_link(self, stream: Stream, transfers: Complex, transmitter: Transmitter, receiver: Receiver) -> Real:
        """Return the BER (B, slots)."""
        modulation = transmitter.modulation
        modes = transfers.shape[-1]
        matrices = transfers.reshape(-1, modes, modes)
        patterns = self._packed_patterns(stream, len(matrices), modes, modulation)
        powers = transmitter.mean_powers(matrices)
        rates = expected_errors(matrices, powers, patterns, modulation.alphabet, _noise_terms(receiver))
        return rates.reshape(transfers.shape[:2])

    def _packed_patterns(self, stream: Stream, count: int, modes: int, modulation: Modulation) -> Bytes:
        """Return all the patterns (1, P, bytes), or a sample (count, P, bytes) for each of `count` matrices."""
        pattern_bits = modes * modulation.bits
        pattern_bytes = ceil(pattern_bits / 8)
        if 2**pattern_bits <= self.patterns:
            as_two_bytes = np.arange(2**pattern_bits, dtype="<u2").view(np.uint8).reshape(1, -1, 2)
            return as_two_bytes[..., :pattern_bytes].copy()

        # Each drawn pattern is sent once for every way of flipping the bits of a symbol, which balances the levels.
        level_count = 2**modulation.bits
        drawn = stream().integers(256, size=(count, self.patterns // level_count, pattern_bytes), dtype=np.uint8)
        flips = range(0, 256, 255 // (level_count - 1))  # Each of these bytes holds one level in all its symbols.
        return np.concatenate([drawn ^ np.uint8(flip) for flip in flips], axis=1)


class Counted(BerMethod):
    """Send random symbols, add noise, and count the wrong bits."""

    kind = "counted"
    columns: ClassVar[dict[str, str]] = {"symbols": "tally_symbols"}

    symbols: int = Field(default=100_000, ge=1, le=10**10, description="Symbols on each mode in each trial.")

    def measure(
        self,
        stream: Stream,
        transfers: Transfers,
        transmitter: Transmitter,
        receiver: Receiver,
        reuse: Reuse = compute_anew,
    ) -> Errors:
        slots = transfers.shape[1]
        modes = transfers.shape[-1]
        symbols_per_slot = ceil(self.symbols / slots)
        if _is_papers_link(transmitter, receiver):
            wrong = _count_on_papers_link(stream(), np.asarray(transfers), transmitter, receiver, symbols_per_slot)
        else:
            wrong = _count_on_any_link(stream(), transfers, transmitter, receiver, symbols_per_slot, reuse)
        bits_per_slot = symbols_per_slot * modes * transmitter.modulation.bits
        return Errors(wrong / bits_per_slot, wrong.size * bits_per_slot, int(wrong.sum()))


def _count_on_papers_link(
    rng: np.random.Generator, transfers: Complex, transmitter: Transmitter, receiver: Receiver, symbols: int
) -> Integer:
    """Return the wrong bits (B, slots) among so many `symbols` on each mode."""
    state = stream_state(rng)
    alphabet = transmitter.modulation.alphabet
    noise = _noise_terms(receiver)
    powers = transmitter.mean_powers(transfers)
    wrong = np.zeros(transfers.shape[:2], np.int64)
    for place in np.ndindex(wrong.shape):
        for count in _pieces(symbols, _KERNEL_SYMBOLS):
            wrong[place] += counted_errors(transfers[place], powers[place], count, state, alphabet, noise)
    return wrong


def _count_on_any_link(
    rng: np.random.Generator,
    transfers: Transfers,
    transmitter: Transmitter,
    receiver: Receiver,
    symbols: int,
    reuse: Reuse,
) -> Integer:
    """Return the wrong bits (B, slots) among so many `symbols` on each mode."""
    (training_rng,) = rng.spawn(1)
    modes = transfers.shape[-1]
    wrong = np.zeros(transfers.shape[:2], np.int64)
    for place in np.ndindex(wrong.shape):
        signal = receiver.signal(transmitter, transfers, place, reuse)
        decider = receiver.settled_on(signal.typical(training_rng, _TRAINING_PATTERNS), transmitter.modulation)
        for count in _pieces(symbols, signal.burst):
            data = signal.random(rng, count)
            wrong[place] += decider.count_wrong_bits(data, normals(rng, count, modes).T)
    return wrong


def _pieces(total: int, most: int) -> Iterator[int]:
    """Yield numbers of at most `most` that add up to `total`."""
    for start in range(0, total, most):
        yield min(most, total - start)


def crosstalks(transfers: Complex) -> Real:
    """Return the share of each matrix's power (..., D, D) that is off its diagonal. It is 1 for a dead link."""
    power = transfers.real**2 + transfers.imag**2
    total = power.sum(axis=(-2, -1))
    off_diagonal = (power * (1 - np.eye(power.shape[-1]))).sum(axis=(-2, -1))
    return np.divide(off_diagonal, total, out=np.ones_like(total), where=total > 0)


def crosstalk(transfers: Complex) -> float:
    """Return the mean of the matrices' `crosstalks`."""
    return float(crosstalks(transfers).mean())
