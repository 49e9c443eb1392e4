"""The complementary error function from a table, for the many samples of a waveform."""

from math import isnan, pi, sqrt

import numpy as np
from scipy.special import erfc

from mdmsim.kernels.jit.compile import inlined

_LOWEST = -6.0  # Below this, erfc is 2 in double precision.
_HIGHEST = 27.5  # Above this, it is 0.
_STEP = 1 / 128

_NODES = np.arange(_LOWEST, _HIGHEST + _STEP, _STEP)
_VALUES = erfc(_NODES)
_SLOPES = -2 / sqrt(pi) * np.exp(-(_NODES**2))


@inlined
def tabulated_erfc(x: float) -> float:
    """Return erfc(x) by its cubic Taylor series about the nearest node, several times faster than the library.

    The relative error is under 1e-6 down to values of 1e-30, and under 1e-4 beyond.
    """
    if x <= _LOWEST:
        return 2.0
    if x >= _HIGHEST:
        return 0.0
    if isnan(x):
        return x
    index = np.uint64((x - _LOWEST) / _STEP + 0.5)
    node = _LOWEST + _STEP * index
    offset = x - node
    series = offset * (1.0 + offset * (offset * (2.0 * node * node - 1.0) * (1 / 3) - node))
    return _VALUES[index] + _SLOPES[index] * series
