"""The launched fields and their statistics, at a mean power of 1 per mode."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.transmitter.lasers import Lasers, SharedLaser
from mdmsim.link.transmitter.modulation import Modulation, Ook
from mdmsim.link.transmitter.pulses import Pulse

_QUARTERS = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class Transmitter:
    """With `phased`, each symbol has a random phase from {1, i, −1, −i} that both ends know and no detector sees.
    Without a `pulse`, symbols do not overlap."""

    modulation: Modulation = field(default_factory=Ook)
    lasers: Lasers = field(default_factory=SharedLaser)
    phased: bool = False
    pulse: Pulse | None = None

    @property
    def amplitudes(self) -> Real:
        """Of each level."""
        return _amplitudes(self.modulation, self.pulse)[0]

    @property
    def plain(self) -> bool:
        """Whether it launches just the amplitudes, as in the paper."""
        return self.lasers.coherence == 1 and not self.phased and not self.pulse

    @property
    def repeatable(self) -> bool:
        """Whether the same levels always give the same intensities."""
        return not self.lasers.beats or (self.lasers.coherence == 1 and not self.phased)

    def agreed_phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        return _QUARTERS[rng.integers(len(_QUARTERS), size=shape, dtype=np.uint8)] if self.phased else 1.0

    def launch(self, rng: np.random.Generator, fields: Complex) -> Complex:
        """What leaves the transmitter when it is asked for `fields` (..., D)."""
        return fields if self.lasers.coherence == 1 else fields * self.lasers.phases(rng, fields.shape)

    def intensities(self, rng: np.random.Generator, levels: np.ndarray, taps: Complex) -> Real:
        """What P patterns of levels (P, D, W) give behind taps (D, W, M), from each mode's W symbols to M outputs.

        A laser's phase moves slowly, so it is the same for all the symbols of a pattern.
        """
        fields: np.ndarray = self.amplitudes.take(levels)
        if not self.lasers.beats:
            return np.sum([_power(fields[:, mode], own) for mode, own in enumerate(taps)], axis=0)
        if not self.repeatable:
            unknown = self.launch(rng, np.ones(levels.shape[:2], complex))[..., None]
            fields = fields * self.agreed_phases(rng, levels.shape) * unknown
        return _power(fields.reshape(len(fields), -1), taps.reshape(-1, taps.shape[2]))

    def mean_powers(self, transfers: Complex, spectra: Complex | None = None) -> Real:
        """The intensities (..., L) behind transfers (..., L, D), averaged over time.

        A field is a steady part and a varying one. The steady parts of different modes interfere as far as the lasers
        are coherent. A pulse's varying part meets the `spectra` (F, L, D), at its `frequencies`.
        """
        steady = 0.0 if self.phased else _amplitudes(self.modulation, self.pulse)[1]
        together = steady * self.lasers.coherence
        apart = varying = np.vecdot(transfers, transfers).real
        if self.pulse and spectra is not None:
            energies = self.pulse.spectrum(len(spectra)) ** 2
            varying = energies / energies.sum() @ np.vecdot(spectra, spectra).real
        return together * abs(transfers.sum(axis=-1)) ** 2 + (steady - together) * apart + (1 - steady) * varying


@lru_cache(maxsize=256)
def _amplitudes(modulation: Modulation, pulse: Pulse | None) -> tuple[Real, float]:
    """And the power of their mean. Smooth edges take power from the varying part, which a gain makes up for."""
    amplitudes = modulation.amplitudes
    if pulse:
        amplitudes = amplitudes / np.sqrt(amplitudes.mean() ** 2 + pulse.energy * amplitudes.var())
    return amplitudes, float(amplitudes.mean() ** 2)


def _power(fields: np.ndarray, taps: Complex) -> Real:
    """|fields @ taps|². For real fields, the two quadratures are the columns of one real product."""
    parts = fields @ taps.view(float) if np.isrealobj(fields) else (fields @ taps).view(float)
    parts *= parts
    return parts[:, ::2] + parts[:, 1::2]
