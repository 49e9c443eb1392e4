"""How data are sent and decided: the modulation, any agreed phases or pulses, the noise and the thresholds."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Protocol

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.cost import Cost
from mdmsim.kernels.decisions import Levels, improve_thresholds
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import PHASES, Modulation
from mdmsim.link.waveform import Waveform

Threshold = Literal["mean", "optimal"]


class Signal(Protocol):
    """Data through one end-to-end matrix. Its methods give the levels sent and the noiseless samples, both (P, D)."""

    @property
    def powers(self) -> Real:
        """Each detector's intensity (D,), averaged over time."""

    def typical(self, rng: np.random.Generator, patterns: int) -> tuple[Levels, Real]:
        """About so many symbols, with every level equally often on every mode."""

    def random(self, rng: np.random.Generator, symbols: int) -> tuple[Levels, Real]:
        """Independent symbols."""


@lru_cache(maxsize=16)
def _all_patterns(levels: int, modes: int) -> Levels:
    return np.ascontiguousarray(np.indices((levels,) * modes, np.uint8).reshape(modes, -1).T)


@dataclass(frozen=True)
class _Memoryless:
    transfer: Complex
    signalling: "Signalling"

    @property
    def powers(self) -> Real:
        steady = self.signalling.mean_amplitude**2
        return (
            steady * abs(self.transfer.sum(axis=1)) ** 2 + (1 - steady) * np.vecdot(self.transfer, self.transfer).real
        )

    def typical(self, rng: np.random.Generator, patterns: int) -> tuple[Levels, Real]:
        levels, modes = len(self.signalling.modulation.amplitudes), len(self.transfer)
        if levels**modes <= patterns and not self.signalling.phased:
            return self._send(rng, _all_patterns(levels, modes))
        drawn = rng.integers(levels, size=(patterns // levels, modes), dtype=np.uint8)
        return self._send(rng, np.concatenate([drawn ^ np.uint8(flip) for flip in range(levels)]))

    def random(self, rng: np.random.Generator, symbols: int) -> tuple[Levels, Real]:
        levels = len(self.signalling.modulation.amplitudes)
        return self._send(rng, rng.integers(levels, size=(symbols, len(self.transfer)), dtype=np.uint8))

    def _send(self, rng: np.random.Generator, levels: Levels) -> tuple[Levels, Real]:
        fields = self.signalling.modulation.amplitudes[levels] * self.signalling.phases(rng, levels.shape)
        received = fields @ self.transfer.T
        return levels, received.real**2 + received.imag**2


@dataclass(frozen=True)
class Signalling:
    """With `phased`, each symbol has a random phase from {1, i, −1, −i} that both ends know and no detector sees.
    `span_ps` is the spread of the channel's delays, which only a `waveform` meets."""

    modulation: Modulation
    noise: Noise
    threshold: Threshold = "mean"
    phased: bool = False
    waveform: Waveform | None = None
    span_ps: float = 0.0

    @property
    def plain(self) -> bool:
        """Whether these are the paper's data and thresholds, for which the tallies have kernels of their own."""
        return self.threshold == "mean" and not self.phased and not self.waveform

    @property
    def mean_amplitude(self) -> float:
        """Of the launched field, at a mean power of 1."""
        if self.waveform:
            return self.waveform.mean_amplitude(self.modulation)
        return 0.0 if self.phased else float(self.modulation.amplitudes.mean())

    @property
    def frequencies_ghz(self) -> tuple[float, ...]:
        """Where a waveform needs the end-to-end matrix."""
        return tuple(self.waveform.frequencies_ghz(self.span_ps)) if self.waveform else ()

    def phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        return PHASES[rng.integers(len(PHASES), size=shape, dtype=np.uint8)] if self.phased else 1.0

    def signal(self, transfer: Complex) -> Signal:
        """From one end-to-end matrix (D, D); with a waveform, from one (F, D, D) at each of `frequencies_ghz`."""
        if self.waveform:
            return self.waveform.signal(transfer, self.span_ps, self.modulation)
        return _Memoryless(transfer, self)

    def thresholds(self, rng: np.random.Generator, signal: Signal, patterns: int) -> Real:
        """(D, M − 1). The optimal ones are fitted to patterns of their own, not to those that they are judged on."""
        _, fractions, distances = self.modulation.alphabet
        thresholds = np.outer(signal.powers, fractions)
        if self.threshold == "optimal":
            improve_thresholds(*signal.typical(rng, patterns), thresholds, distances, self.noise.sigma, self.noise.shot)
        return thresholds

    def cost(self, modes: int, symbols: float, patterns: int) -> Cost:
        """Of sending so many symbols, and of fitting the thresholds to so many patterns, in one slot."""
        if self.plain:
            return Cost()
        fitted = patterns * (self.threshold == "optimal")
        seconds = 1e-4 + 2e-8 * symbols * modes + 1.5e-7 * fitted * modes * (2**self.modulation.bits - 1)
        if not self.waveform:
            return Cost(seconds)
        seconds += self.waveform.seconds(modes, int(symbols + fitted), self.span_ps)
        return Cost(seconds, 0.0, 16 * len(self.frequencies_ghz) * modes**2)

    def check(self) -> None:
        if self.waveform:
            if self.phased:
                raise ValueError("pulses with a phase on each symbol are not modelled; remove tracking or phased")
            self.waveform.check(self.span_ps)
