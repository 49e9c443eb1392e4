"""The crosstalk-free reference: one mode, back to back, from the link's own transmitter to its own receiver."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np

from mdmsim.link.receiver.ber import Analytic
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.pulsed import Pulsed
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.receiver.signals import Received
from mdmsim.link.transmitter.transmitter import Transmitter

_LOWEST_DB = -100.0
_HIGHEST_DB = 200.0
_MOST_PATTERNS = 2**14  # The reference of pulses takes every pattern of neighbouring symbols, up to so many.


@dataclass(frozen=True)
class ReferenceLink:
    """The transmitter and the receiver that a link's penalties are measured with."""

    transmitter: Transmitter
    receiver: Receiver

    @classmethod
    def of(cls, transmitter: Transmitter, receiver: Receiver) -> "ReferenceLink":
        """Return a link's reference, which is the same whatever the link's SNR and fibre."""
        return cls(transmitter, replace(receiver.at(0.0), dispersed=False))


@lru_cache(maxsize=4096)
def ideal_ber(reference: ReferenceLink, snr_db: float) -> float:
    """Return the reference's BER at this SNR. For the paper's link it is Q(√SNR)."""
    transmitter = reference.transmitter
    receiver = reference.receiver.at(snr_db)
    if receiver.filter:
        received = _pulses_back_to_back(transmitter, receiver.filter, receiver.ffe_taps)
        return receiver.settled_on(received, transmitter.modulation).expected_ber(received)
    no_fibre = np.ones((1, 1, 1, 1), complex)
    return float(Analytic().measure(lambda: np.random.default_rng(0), no_fibre, transmitter, receiver).rates[0])


@lru_cache(maxsize=64)
def _pulses_back_to_back(transmitter: Transmitter, bessel: Bessel, ffe_taps: int) -> Received:
    pulse = transmitter.pulse
    assert pulse
    no_fibre = np.ones(((ceil(pulse.shaping_duration) + 1) * pulse.sampling, 1, 1), complex)
    signal = Pulsed(transmitter, bessel, no_fibre.shape, lambda: no_fibre, ffe_taps - 1)
    all_patterns = len(transmitter.amplitudes) ** signal.neighbours
    return signal.typical(np.random.default_rng(0), min(all_patterns, _MOST_PATTERNS))


@lru_cache(maxsize=4096)
def ideal_snr_db(reference: ReferenceLink, ber: float) -> float:
    """Return the SNR at which the reference reaches `ber`. Raise ValueError if it never does."""
    floor = ideal_ber(reference, _HIGHEST_DB)
    if floor > ber:
        raise ValueError(f"Even one mode with no fibre stays at a BER of {floor:.2g}, above the target of {ber:g}.")
    # This is plain bisection, since importing SciPy's root finders would take longer than a short run's trials.
    low = _LOWEST_DB
    high = _HIGHEST_DB
    while high - low > 1e-11:
        middle = (low + high) / 2
        if ideal_ber(reference, middle) > ber:
            low = middle
        else:
            high = middle
    return (low + high) / 2


def remedy_for_floor(reference: ReferenceLink, ber: float) -> tuple[str, str]:
    """Return the config key that keeps the reference from reaching `ber`, and what to change."""
    quiet_lasers = replace(reference.receiver, noise=replace(reference.receiver.noise, intensity_noise=0.0))
    if ideal_ber(replace(reference, receiver=quiet_lasers), _HIGHEST_DB) <= ber:
        return "lasers", "Lower rin_db_per_hz, or raise the modulation's extinction_db."
    if reference.transmitter.pulse:
        return "waveform", "Shorten rise_time, widen bandwidth or add ffe_taps."
    return "modulation", "Raise extinction_db."
