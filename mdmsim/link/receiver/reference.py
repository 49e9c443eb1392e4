"""The crosstalk-free reference: one mode alone, with the link's own modulation, noise, thresholds and filters."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from mdmsim.link.receiver.ber import Analytic
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.signalling import Signalling

_HIGHEST_DB = 200.0


def reference_of(signalling: Signalling) -> Signalling:
    """Equal for all the links that have one reference curve."""
    waveform = signalling.waveform and signalling.waveform.model_copy(update={"symbol_rate_gbd": 1.0})
    return Signalling(signalling.modulation, Noise(0.0, signalling.noise.shot), signalling.threshold, waveform=waveform)


@lru_cache(maxsize=4096)
def ideal_ber(reference: Signalling, snr_db: float) -> float:
    """Q(√SNR) for the paper's link."""
    spectrum = [len(reference.frequencies_ghz)] if reference.waveform else []
    at_snr = replace(reference, noise=Noise(snr_db, reference.noise.shot))
    single = np.ones((1, 1, *spectrum, 1, 1), complex)
    return float(Analytic().measure(lambda: np.random.default_rng(0), single, at_snr).rates[0])


@lru_cache(maxsize=4096)
def ideal_snr_db(reference: Signalling, ber: float) -> float:
    """The SNR at which it reaches `ber`. Raises ValueError if it never does."""
    if (floor := ideal_ber(reference, _HIGHEST_DB)) > ber:
        raise ValueError(f"even one mode alone stays at a BER of {floor:.2g}, above the target of {ber:g}")
    return float(brentq(lambda snr_db: ideal_ber(reference, snr_db) - ber, -100, _HIGHEST_DB, xtol=1e-11))
