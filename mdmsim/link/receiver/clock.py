"""When each detector samples. Times are in symbols."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.transmitter.pulses import Pulse

NEAR = 2.0  # paths that arrive within this time of the main pulse count in full
_FADE = 2.0  # over which those beyond it fade out


def arrival_times(spectra: Complex, pulse: Pulse) -> Real:
    """When each detector's main pulse arrives (D,), behind the transfers (F, D, D) at the pulse's frequencies.

    It is the group delay at the carrier, of the light that arrives near the peak of the detector's own mode. For a
    compact response that is the mean delay. A distant echo has no say, however far it would drag the mean, and one
    that moves away loses its say gradually.
    """
    count = len(spectra)
    times = np.fft.fftfreq(count, pulse.sampling / count)
    fields = np.fft.ifft(spectra * pulse.spectrum(count)[:, None, None], axis=0).swapaxes(0, 1)  # (D, time, D)
    arrivals = peaks = times[abs(fields.diagonal(0, 0, 2)).argmax(axis=0)]
    flat = NEAR + pulse.duration / 2
    for _ in range(4):  # each pass centres the gate on the last result, until no step of the grid shows
        fading = np.clip((abs(times - arrivals[:, None]) - flat) / _FADE, 0, 1)
        gate = np.cos(np.pi / 2 * fading) ** 2
        carrier, moment = (np.stack([gate, gate * times], axis=1) @ fields).swapaxes(0, 1)
        power = np.vecdot(carrier, carrier).real
        mean = np.divide(np.vecdot(carrier, moment).real, power, out=arrivals.copy(), where=power > 0)
        arrivals = np.clip(mean, peaks - NEAR, peaks + NEAR)
    return arrivals
