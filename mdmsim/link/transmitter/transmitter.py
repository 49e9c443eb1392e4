"""The launched fields and their statistics, at a mean power of 1 per mode."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.transmitter.lasers import Lasers, SharedLaser
from mdmsim.link.transmitter.modulation import Modulation, Ook
from mdmsim.link.transmitter.pulses import Pulse
from mdmsim.link.transmitter.sequences import Levels, balanced_sequences

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class Transmitter:
    """A modulator on each mode, and the lasers that feed them.

    Attributes:
        modulation: The levels that carry the data.
        lasers: The light sources.
        phased: Whether each symbol has a random phase from {1, i, −1, −i}, which both ends know and no detector sees.
        pulse: The shape of a symbol. Without one, symbols do not overlap.
    """

    modulation: Modulation = field(default_factory=Ook)
    lasers: Lasers = field(default_factory=SharedLaser)
    phased: bool = False
    pulse: Pulse | None = None

    @property
    def amplitudes(self) -> Real:
        """The field's amplitude (M,) at each level."""
        return _amplitudes(self.modulation, self.pulse)

    @property
    def plain(self) -> bool:
        """Whether it launches just the amplitudes, as in the paper."""
        return self.lasers.coherence == 1 and not self.phased and not self.pulse

    @property
    def repeatable(self) -> bool:
        """Whether the same levels always give the same intensities."""
        return not self.lasers.beats or (self.lasers.coherence == 1 and not self.phased)

    def agreed_phases(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex | float:
        """Return the phase factor of each symbol, which is 1 unless the transmitter is `phased`."""
        if not self.phased:
            return 1.0
        return _QUARTER_TURNS[rng.integers(len(_QUARTER_TURNS), size=shape, dtype=np.uint8)]

    def launch(self, rng: np.random.Generator, fields: Complex) -> Complex:
        """Return what leaves the transmitter when it is asked for `fields` (..., D)."""
        if self.lasers.coherence == 1:
            return fields
        return fields * self.lasers.phases(rng, fields.shape)

    def intensities(self, rng: np.random.Generator, levels: Levels, transfer: Complex) -> Real:
        """Return the intensities (N, D) that N symbols with the `levels` (N, D) give behind a matrix (D, D)."""
        fields: np.ndarray = self.amplitudes.take(levels)
        from_each_mode = np.ascontiguousarray(transfer.T, complex)
        if not self.lasers.beats:
            powers = [_power(fields[:, [mode]], from_each_mode[[mode]]) for mode in range(len(transfer))]
            return np.sum(powers, axis=0)
        if not self.repeatable:
            laser_phases = self.launch(rng, np.ones(levels.shape, complex))
            fields = fields * self.agreed_phases(rng, levels.shape) * laser_phases
        return _power(fields, from_each_mode)

    def mean_powers(self, transfers: Complex) -> Real:
        """Return the intensities (..., L) behind matrices (..., L, D), averaged over time.

        Each field is its mean plus a part that varies with the data. The varying parts add as powers, and the means
        add as fields as far as the lasers are coherent.
        """
        steady = 0.0 if self.phased else _steady_power(self.modulation, self.pulse)
        coherent = steady * self.lasers.coherence
        as_fields = abs(transfers.sum(axis=-1)) ** 2
        as_powers = np.vecdot(transfers, transfers).real
        return coherent * as_fields + (steady - coherent) * as_powers + (1 - steady) * as_powers


@lru_cache(maxsize=256)
def _amplitudes(modulation: Modulation, pulse: Pulse | None) -> Real:
    """Return the levels' amplitudes. Smooth edges take power from the varying part, which a gain makes up for."""
    amplitudes = modulation.amplitudes
    if not pulse:
        return amplitudes
    mean_power = amplitudes.mean() ** 2 + pulse.energy * amplitudes.var()
    return amplitudes / np.sqrt(mean_power)


@lru_cache(maxsize=256)
def _steady_power(modulation: Modulation, pulse: Pulse | None) -> float:
    """Return the power of the launched field's mean over all data."""
    amplitudes = _amplitudes(modulation, pulse)
    if not (pulse and pulse.chirp):
        return float(amplitudes.mean() ** 2)
    levels = balanced_sequences(np.random.default_rng(0), 1, 4096, modulation.bits)
    drive = pulse.drive(amplitudes, levels)
    mean_at_each_instant = drive.table[drive.rows[0]].mean(axis=0, dtype=complex)
    return float(np.mean(abs(mean_at_each_instant) ** 2))


def _power(fields: np.ndarray, matrix: Complex) -> Real:
    """Return |fields @ matrix|². Real fields need only one real product, whose columns are the two quadratures."""
    quadratures = fields @ matrix.view(float) if np.isrealobj(fields) else (fields @ matrix).view(float)
    quadratures *= quadratures
    return quadratures[:, ::2] + quadratures[:, 1::2]
