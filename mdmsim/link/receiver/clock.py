"""When each detector samples. Times are in symbols."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.transmitter.pulses import Pulse

_NEAR = 1.0  # Paths that arrive within this time of the main pulse count in full.
_FADE = 1.0  # Beyond that, they fade out over this time.
_PASSES = 4  # The gate is centred on its own result so often that the steps of the time grid no longer show.


def arrival_times(spectra: Complex, pulse: Pulse) -> Real:
    """Return when each detector's main pulse arrives (D,), behind the matrices (F, D, D) at the pulse's frequencies.

    With the intensity p(t) that a pulse on the detector's own mode gives, that time is the centroid

        arrival = ∫ t g(t) p(t)² dt / ∫ g(t) p(t)² dt

    Squaring the intensity leaves a weak echo next to no weight. The smooth gate g, which lies around the highest peak,
    excludes distant echoes of any strength.
    """
    count = len(spectra)
    times = np.fft.fftfreq(count, pulse.sampling / count)
    fields = np.fft.ifft(spectra.diagonal(0, 1, 2).T * pulse.spectrum(count))
    weights = abs(fields) ** 4
    arrivals = times[weights.argmax(axis=1)]

    gate_half_width = _NEAR + pulse.duration / 2
    for _ in range(_PASSES):
        fading = np.clip((abs(times - arrivals[:, None]) - gate_half_width) / _FADE, 0, 1)
        gated = weights * (1 - fading) ** 2 * (1 + 2 * fading)  # This cubic falls smoothly from 1 to 0.
        totals = gated.sum(axis=1)
        arrivals = np.divide(gated @ times, totals, out=arrivals, where=totals > 0)
    return arrivals
