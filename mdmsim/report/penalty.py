"""The SNR penalty: how far a BER curve lies to the right of the crosstalk-free one."""

from collections.abc import Iterable
from itertools import pairwise
from math import log10

from scipy.special import ndtri


def q_db(ber: float) -> float:
    """20 log10 Q⁻¹(BER): the SNR at which the paper's crosstalk-free link has this BER."""
    return 20 * log10(-float(ndtri(ber)))


def crossing(curve: Iterable[tuple[float, float | None]], target: float) -> float | None:
    """The SNR at which (snr_db, BER) points first fall through `target`, or None; it never extrapolates.

    The interpolation is linear in `q_db`. A BER that is missing, 0, or one half and more has no `q_db`.
    """
    usable = sorted((snr_db, q_db(ber)) for snr_db, ber in curve if ber and ber < 0.5)
    wanted = q_db(target)
    for (left, low), (right, high) in pairwise(usable):
        if low <= wanted <= high and low < high:
            return left + (right - left) * (wanted - low) / (high - low)
    return None
