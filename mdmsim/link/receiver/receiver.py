"""A detector on each mode, with its filter, its noise and its thresholds."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.decisions import improve_thresholds
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.signals import Memoryless, Pulsed, Signal
from mdmsim.link.transmitter.transmitter import Transmitter

Threshold = Literal["mean", "optimal"]


@dataclass(frozen=True)
class Receiver:
    """It has a `filter` where the transmitter sends pulses. That and the fields after it are those of `Pulsed`."""

    noise: Noise
    threshold: Threshold = "mean"
    filter: Bessel | None = None
    ffe_taps: int = 1
    dispersed: bool = False

    def at(self, snr_db: float) -> "Receiver":
        return replace(self, noise=self.noise.at(snr_db))

    def signal(self, transmitter: Transmitter, transfer: Complex) -> Signal:
        """The data behind one end-to-end matrix (D, D); for pulses, behind one (F, D, D) at each frequency."""
        if self.filter:
            return Pulsed(transmitter, transfer, self.filter, self.noise, self.ffe_taps, self.dispersed)
        return Memoryless(transmitter, transfer, self.noise)

    def back_to_back(self, transmitter: Transmitter) -> Complex:
        """The transfer of one mode with no fibre, for `signal`."""
        if self.filter and (pulse := transmitter.pulse):
            window = ceil(pulse.duration + self.filter.duration) + self.ffe_taps - 1
            return np.ones((window * pulse.sampling, 1, 1), complex)
        return np.ones((1, 1), complex)

    def thresholds(self, rng: np.random.Generator, signal: Signal, patterns: int) -> Real:
        """(D, M − 1). The optimal ones are fitted to patterns of their own, not to those that they are judged on."""
        _, fractions, distances = signal.transmitter.modulation.alphabet
        thresholds = np.outer(signal.powers, fractions)
        if self.threshold == "optimal":
            improve_thresholds(signal.typical(rng, patterns), thresholds, distances)
        return thresholds
