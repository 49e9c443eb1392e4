"""The electrical filter behind a detector. Times are in symbols."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, pi

import numpy as np
from scipy.special import roots_legendre

from mdmsim.array_types import Complex, Real

_BESSEL = (1, 10, 45, 105, 105)  # the fourth-order filter with a delay of 1 is 105 over this polynomial in s
_BESSEL_3_DB = 2.113917674904216  # where it is 3 dB down, in radians per delay
_TAIL = 6.5  # delays, after which its step response has settled to 2e-6


@dataclass(frozen=True)
class Bessel:
    """A fourth-order Bessel filter that is 3 dB down at `bandwidth` × the symbol rate."""

    bandwidth: float

    @property
    def delay(self) -> float:
        return _BESSEL_3_DB / (2 * pi * self.bandwidth)

    @property
    def duration(self) -> float:
        return _TAIL * self.delay

    def response(self, frequencies: Real) -> Complex:
        """At frequencies in symbol rates."""
        return _BESSEL[-1] / np.polyval(_BESSEL, 2j * pi * self.delay * frequencies)

    def quadrature(self, sampling: int) -> tuple[Real, Real]:
        """A sample as a weighted sum of intensities: instants (J,) from the clock's tick, and their weights (J,)."""
        return _quadrature(self, sampling)


@lru_cache(maxsize=64)
def _quadrature(bessel: Bessel, sampling: int) -> tuple[Real, Real]:
    # Even steps would have to resolve the start of the impulse response; Gauss-Legendre nodes suit any bandwidth.
    nodes, widths = roots_legendre(12 + ceil(0.6 * sampling * bessel.duration))
    ages, poles = (nodes + 1) / 2 * _TAIL, np.roots(_BESSEL)
    weights = widths * (np.exp(np.outer(ages, poles)) @ (1 / np.polyval(np.polyder(_BESSEL), poles))).real
    return (1 - ages) * bessel.delay, weights / weights.sum()
