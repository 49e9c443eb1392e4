"""The crosstalk-free reference: one mode, back to back, from the link's own transmitter to its own receiver."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mdmsim.link.receiver.ber import Analytic
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.transmitter import Transmitter

_HIGHEST_DB = 200.0


@dataclass(frozen=True)
class ReferenceLink:
    transmitter: Transmitter
    receiver: Receiver

    @classmethod
    def of(cls, transmitter: Transmitter, receiver: Receiver) -> "ReferenceLink":
        """Equal at every SNR."""
        return cls(transmitter, replace(receiver.at(0.0), dispersed=False))


@lru_cache(maxsize=4096)
def ideal_ber(reference: ReferenceLink, snr_db: float) -> float:
    """Q(√SNR) for the paper's link."""
    transmitter, receiver = reference.transmitter, reference.receiver.at(snr_db)
    transfers = receiver.back_to_back(transmitter)[None, None]
    return float(Analytic().measure(lambda: np.random.default_rng(0), transfers, transmitter, receiver).rates[0])


@lru_cache(maxsize=4096)
def ideal_snr_db(reference: ReferenceLink, ber: float) -> float:
    """The SNR at which it reaches `ber`. Raises ValueError if it never does."""
    if (floor := ideal_ber(reference, _HIGHEST_DB)) > ber:
        raise ValueError(f"even one mode alone stays at a BER of {floor:.2g}, above the target of {ber:g}")
    low, high = -100.0, _HIGHEST_DB
    while high - low > 1e-11:  # importing SciPy's root finders would take longer than a short run's trials
        middle = (low + high) / 2
        low, high = (middle, high) if ideal_ber(reference, middle) > ber else (low, middle)
    return (low + high) / 2
