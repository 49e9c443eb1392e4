"""The two ways from end-to-end matrices to a BER, and the crosstalk-free reference."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from mdmsim.cost import Cost
from mdmsim.kernels.bit_errors import counted_errors, expected_errors
from mdmsim.kernels.compile import Complex, Real
from mdmsim.kernels.normals import stream_state
from mdmsim.link.detection import Noise
from mdmsim.link.modulation import Modulation
from mdmsim.link.stage import Stage

Stream = Callable[[], np.random.Generator]  # called only if needed: seeding is not free
_BURST = 1_000_000  # symbols in one kernel call, so that Ctrl-C is seen soon


class Errors(NamedTuple):
    """Each trial's BER (B,) and, if they were counted, all the bits sent and all those that were wrong."""

    rates: Real
    bits: int = 0
    wrong: int = 0


class BerMethod(Stage):
    @abstractmethod
    def measure(self, stream: Stream, transfers: Complex, modulation: Modulation, noise: Noise) -> Errors:
        """Transfers (B, slots, D, D) -> their errors, averaged over the slots."""

    @abstractmethod
    def cost(self, modes: int, modulation: Modulation, slots: int) -> Cost:
        """For one of so many slots."""


class Analytic(BerMethod):
    """The Gaussian tail, averaged over all data patterns, or over `patterns` of them if there are more.

    A sample is drawn anew for each trial, so its error shows in the interval. It holds every level of
    every mode equally often, so the crosstalk-free BER is still exact.
    """

    kind = "analytic"

    patterns: int = Field(default=1024, ge=4, le=2**16)

    def measure(self, stream: Stream, transfers: Complex, modulation: Modulation, noise: Noise) -> Errors:
        trials, slots, modes, _ = transfers.shape
        bits, levels = modes * modulation.bits, 2**modulation.bits
        width = -(-bits // 8)
        if 2**bits <= self.patterns:
            patterns = np.arange(2**bits, dtype="<u2").view(np.uint8).reshape(1, -1, 2)[..., :width].copy()
        else:
            drawn = stream().integers(256, size=(trials * slots, self.patterns // levels, width), dtype=np.uint8)
            flips = range(0, 256, 255 // (levels - 1))  # each level, written in all the fields of a byte
            patterns = np.concatenate([drawn ^ np.uint8(flip) for flip in flips], axis=1)
        flat = transfers.reshape(-1, modes, modes)
        rates = expected_errors(flat, patterns, modulation.alphabet, noise.sigma, noise.shot)
        return Errors(rates.reshape(trials, slots).mean(axis=1))

    def cost(self, modes: int, modulation: Modulation, slots: int) -> Cost:
        patterns = min(2 ** (modes * modulation.bits), self.patterns)
        return Cost(25e-9 * patterns * modes * (2**modulation.bits - 1))


class Counted(BerMethod):
    """Send `symbols` random symbols on each mode in each trial, add noise, and count the wrong bits."""

    kind = "counted"
    columns: ClassVar[dict[str, str]] = {"symbols": "tally_symbols"}

    symbols: int = Field(default=100_000, ge=1, le=10**10)

    def measure(self, stream: Stream, transfers: Complex, modulation: Modulation, noise: Noise) -> Errors:
        trials, slots, modes, _ = transfers.shape
        state, alphabet, symbols = stream_state(stream()), modulation.alphabet, -(-self.symbols // slots)
        errors = np.zeros(trials, np.int64)
        for trial, slot in np.ndindex(trials, slots):
            for start in range(0, symbols, _BURST):
                burst = min(_BURST, symbols - start)
                errors[trial] += counted_errors(transfers[trial, slot], burst, state, alphabet, noise.sigma, noise.shot)
        bits = symbols * slots * modes * modulation.bits
        return Errors(errors / bits, trials * bits, int(errors.sum()))

    def cost(self, modes: int, modulation: Modulation, slots: int) -> Cost:
        return Cost(8e-9 * self.symbols * modes / slots)


@lru_cache(maxsize=4096)
def ideal_ber(modulation: Modulation, noise: Noise) -> float:
    """The BER of one mode alone; Q(√SNR) for the paper's link."""
    single = np.ones((1, 1, 1, 1), complex)
    return float(Analytic().measure(np.random.default_rng, single, modulation, noise)[0][0])


@lru_cache(maxsize=4096)
def ideal_snr_db(modulation: Modulation, shot: float, ber: float) -> float:
    """The SNR at which one mode alone reaches `ber`."""
    return float(brentq(lambda snr_db: ideal_ber(modulation, Noise(snr_db, shot)) - ber, -100, 200, xtol=1e-11))


def crosstalk(transfers: Complex) -> float:
    """The share of the power of (..., D, D) that is off the diagonal, averaged; 1 for a dead link."""
    power = transfers.real**2 + transfers.imag**2
    total = power.sum(axis=(-2, -1))
    stray = (power * (1 - np.eye(power.shape[-1]))).sum(axis=(-2, -1))
    return float(np.divide(stray, total, out=np.ones_like(total), where=total > 0).mean())
