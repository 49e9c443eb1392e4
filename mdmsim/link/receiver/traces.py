"""A stretch of data as an oscilloscope shows it behind each detector, without noise: the stuff of eye diagrams."""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.clock import arrival_times
from mdmsim.link.receiver.decisions import Levels
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.receiver.signals import Pulsed
from mdmsim.link.transmitter.transmitter import Transmitter

SYMBOLS = 256  # in the stretch, which repeats
_BEATS = 8  # lasers of unknown phase turn fewer than so many times in it


class Traces(NamedTuple):
    """N symbols on D modes. A waveform (N, S, L) has S instants for each symbol, of which the first is the clock's."""

    levels: Levels  # (N, D)
    uncompensated: Real
    compensated: Real
    equalized: Real | None  # behind the feed-forward equalizer, if there is one


def traces(
    rng: np.random.Generator,
    transmitter: Transmitter,
    receiver: Receiver,
    bare: Complex,
    transfers: Complex,
    detectors: list[int],
) -> Traces:
    """Random data through the `bare` fibre (F, D, D), and through the `transfers` that it has with the compensator."""
    modes = transfers.shape[1]
    levels = rng.integers(len(transmitter.amplitudes), size=(SYMBOLS, modes), dtype=np.uint8)
    phases = transmitter.launch(rng, np.ones(modes, complex))
    before, after = (_waveforms(transmitter, receiver, own, detectors, levels, phases) for own in (bare, transfers))
    if receiver.ffe_taps == 1:
        return Traces(levels, before, after, None)
    signal = receiver.signal(transmitter, transfers)
    assert isinstance(signal, Pulsed)
    delayed = [np.roll(after, tap - receiver.ffe_taps // 2, axis=0) for tap in range(receiver.ffe_taps)]
    return Traces(levels, before, after, np.einsum("tnsl,lt->nsl", delayed, signal.ffe[detectors]))


def _waveforms(
    transmitter: Transmitter,
    receiver: Receiver,
    spectra: Complex,
    detectors: list[int],
    levels: Levels,
    phases: Complex,
) -> Real:
    pulse, bessel, lasers = transmitter.pulse, receiver.filter, transmitter.lasers
    assert pulse
    assert bessel
    count, modes, length = len(spectra), levels.shape[1], SYMBOLS * pulse.sampling
    arrivals, frequencies = arrival_times(spectra, pulse), pulse.frequencies(length)
    data = np.tile(np.fft.fft(transmitter.amplitudes[levels], axis=0), (pulse.sampling, 1))
    # So that an eye shows every phase between separate lasers, they beat slowly.
    beats = np.arange(modes) % _BEATS * (lasers.coherence < 1)
    turning = phases * np.exp(2j * np.pi * np.outer(np.arange(length) / length, beats))
    places = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int) % length
    waveforms = np.empty((length, len(detectors)))
    for column, detector in enumerate(detectors):
        pulses = np.zeros((length, modes), complex)
        shapes = np.fft.ifft(spectra[:, detector] * pulse.spectrum(count)[:, None], axis=0) * pulse.sampling
        np.add.at(pulses, places, shapes)
        fields = np.fft.ifft(np.fft.fft(pulses, axis=0) * data, axis=0) * turning
        intensity = abs(fields.sum(axis=1)) ** 2 if lasers.beats else np.vecdot(fields, fields).real
        clock = np.exp(2j * np.pi * frequencies * (arrivals[detector] + bessel.delay))
        waveforms[:, column] = np.fft.ifft(np.fft.fft(intensity) * bessel.response(frequencies) * clock).real
    return waveforms.reshape(SYMBOLS, pulse.sampling, -1)
