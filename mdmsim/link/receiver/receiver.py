"""A detector on each mode, with its filter, its noise, its equalizer and its thresholds."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.decisions import Samples, improve_thresholds, wrong_bits
from mdmsim.link.receiver.feed_forward import least_square_taps, through_taps
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.pulsed import Pulsed, Reuse, compute_anew
from mdmsim.link.receiver.signals import Memoryless, Received, Signal
from mdmsim.link.transmitter.modulation import Modulation
from mdmsim.link.transmitter.transmitter import Transmitter

Threshold = Literal["mean", "optimal"]

_DISPERSED_NEIGHBOURS = 2  # Dispersion is taken to bring in one more symbol on each side of a sample.


class Transfers(Protocol):
    """End-to-end matrices (B, slots, D, D), or for pulses (B, slots, F, D, D), indexed by [trial, slot].

    An array will do, and so will anything that computes each slot's matrices only when they are asked for.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, place: Any, /) -> Complex: ...


@dataclass(frozen=True)
class Decider:
    """A receiver that has settled on one signal, with its equalizers' `taps` (D, T) and its `thresholds` (D, M − 1).

    A waveform has many samples, so it is worked out the `fast` way: see `wrong_bits` and `improve_thresholds`.
    """

    modulation: Modulation
    noise: Noise
    taps: Real | None
    thresholds: Real
    fast: bool

    def samples(self, received: Received) -> Samples:
        """Return the values that are compared with the thresholds, and the deviations of their noise."""
        intensities = np.asarray(received.intensities, float)
        if self.taps is None:
            return Samples(received.levels, intensities, self.noise.deviations(intensities))
        # Every sample in the equalizer's sum brings its own, independent noise.
        variances = through_taps(self.noise.variances(intensities), self.taps**2)
        return Samples(received.levels, through_taps(intensities, self.taps), np.sqrt(variances, out=variances))

    def expected_ber(self, received: Received) -> float:
        """Return the BER of these symbols, averaged over the noise."""
        wrong: float = wrong_bits(
            self.samples(received), self.thresholds, self.modulation.alphabet.distances, self.fast
        )
        return wrong / received.levels.size / self.modulation.bits

    def count_wrong_bits(self, received: Received, unit_noise: Real) -> int:
        """Decide the first n symbols with the standard normal draws `unit_noise` (D, n), and count the wrong bits."""
        count = unit_noise.shape[1]
        samples = self.samples(received)
        levels = samples.levels[:, :count]
        readings = samples.values[:, :count] + samples.deviations[:, :count] * unit_noise
        decided = np.zeros(levels.shape, np.uint8)
        for thresholds in self.thresholds.T:
            decided += readings > thresholds[:, None]
        return int(self.modulation.alphabet.distances[levels, decided].sum())


@dataclass(frozen=True)
class Receiver:
    """The detectors of all modes, which are alike.

    Attributes:
        noise: The noise on each sample.
        threshold: Whether the thresholds follow the mean intensity, or give the fewest errors.
        filter: The filter behind each detector. There is one exactly if the transmitter sends pulses.
        ffe_taps: The length of each detector's feed-forward equalizer, or 1 for none.
        dispersed: Whether a mode may hear more of its own neighbours than it does back to back.
    """

    noise: Noise
    threshold: Threshold = "mean"
    filter: Bessel | None = None
    ffe_taps: int = 1
    dispersed: bool = False

    def at(self, snr_db: float) -> "Receiver":
        """Return the same receiver at another SNR."""
        return replace(self, noise=self.noise.at(snr_db))

    @property
    def learns(self) -> bool:
        """Whether it fits taps or thresholds to data that it knows."""
        return self.threshold == "optimal" or self.ffe_taps > 1

    def signal(
        self, transmitter: Transmitter, transfers: Transfers, place: tuple[int, ...], reuse: Reuse = compute_anew
    ) -> Signal:
        """Return the way of the data through the matrices of one `place`, which is a trial and a slot."""
        if not self.filter:
            return Memoryless(transmitter, transfers[place])
        further_neighbours = self.ffe_taps - 1
        if self.dispersed:
            further_neighbours += _DISPERSED_NEIGHBOURS
        return Pulsed(
            transmitter,
            self.filter,
            transfers.shape[-3:],
            lambda: transfers[place],
            further_neighbours,
            lambda key, compute: reuse((place, key), compute),
        )

    def settled_on(self, training: Received, modulation: Modulation) -> Decider:
        """Return the taps and the thresholds that it takes for a signal of which `training` is typical."""
        taps = least_square_taps(training, self.noise, self.ffe_taps) if self.ffe_taps > 1 else None
        thresholds = np.outer(training.powers, modulation.alphabet.thresholds)
        decider = Decider(modulation, self.noise, taps, thresholds, fast=self.filter is not None)
        if self.threshold == "optimal":
            improve_thresholds(decider.samples(training), thresholds, modulation.alphabet.distances, decider.fast)
        return decider
