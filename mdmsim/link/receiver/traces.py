"""A stretch of data without noise, as an oscilloscope behind each detector shows it. Eye diagrams are made of it."""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.feed_forward import least_square_taps
from mdmsim.link.receiver.propagation import Propagation
from mdmsim.link.receiver.pulsed import Pulsed, turning_phases
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.sequences import Levels
from mdmsim.link.transmitter.transmitter import Transmitter

SYMBOLS = 256  # A stretch has so many symbols. It is a whole period, unless the channel's memory needs a longer one.
_BEATS = 8  # Separate lasers turn fewer than so many times in a stretch.


class Traces(NamedTuple):
    """N symbols on D modes, as L of the detectors see them.

    A waveform (N, S, L) has S instants for each symbol, of which the first is the one that the clock samples.

    Attributes:
        levels: The levels (N, D) that were sent.
        uncompensated: The waveform behind the bare fibre.
        compensated: The waveform behind the fibre and the compensator.
        equalized: That waveform behind the feed-forward equalizer, if there is one.
    """

    levels: Levels
    uncompensated: Real
    compensated: Real
    equalized: Real | None


def traces(
    rng: np.random.Generator,
    transmitter: Transmitter,
    receiver: Receiver,
    bare: Complex,
    transfers: Complex,
    detectors: list[int],
) -> Traces:
    """Send random data through the `bare` fibre (F, D, D), and through its `transfers` with the compensator."""
    signal = receiver.signal(transmitter, transfers[None, None], (0, 0))
    bessel = receiver.filter
    assert isinstance(signal, Pulsed)
    assert bessel

    modes = transfers.shape[1]
    period = max(SYMBOLS, signal.shortest_period)
    levels = rng.integers(len(transmitter.amplitudes), size=(period, modes), dtype=np.uint8)
    laser_phases = None
    if not transmitter.repeatable:
        # Separate lasers beat slowly, so that an eye shows every phase between them.
        turns_in_a_stretch = np.arange(modes) % _BEATS
        laser_phases = turning_phases(rng, transmitter, turns_in_a_stretch * (period // SYMBOLS), period)

    def waveforms(spectra: Complex) -> Real:
        intensities = Propagation(transmitter, spectra, period).intensities(levels.T, laser_phases, detectors)
        return np.stack([bessel.filtered(intensity) for intensity in intensities], axis=2)

    uncompensated = waveforms(bare)
    compensated = waveforms(transfers)
    equalized = None
    if receiver.ffe_taps > 1:
        count = receiver.ffe_taps
        taps = least_square_taps(signal.typical(rng, period), receiver.noise, count)[detectors]
        delayed = [np.roll(compensated, tap - count // 2, axis=0)[:SYMBOLS] for tap in range(count)]
        equalized = np.einsum("tnsl,lt->nsl", delayed, taps)
    return Traces(levels[:SYMBOLS].copy(), uncompensated[:SYMBOLS].copy(), compensated[:SYMBOLS].copy(), equalized)
