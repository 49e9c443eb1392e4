"""A start for rows that see mostly one input of constant power, as with phase-only training and weak coupling.

Such a row's readings hardly vary, and every other input offers a wrong minimum that fits their mean as well. With
h = e_k + ε they are 1 + 2 Re(x_k* ε · x), so M = mean((d − 1) x* xᵀ) is near ε e_kᵀ + e_k εᴴ. Power iterations
find that plane, its largest entry gives k, and M e_k is ε.
"""

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of

_FLAT = 0.4  # variance of the readings; speckle has 1
_POWER_ITERATIONS = 6


def dominated_rows(rows: Rows, variances: Real, seed: Complex) -> tuple[Integer, Complex]:
    """The rows whose readings, of `variances` (B L,), such a start explains in part, and their starts (K, D).
    `seed` (D,) is any random vector."""
    flat = np.flatnonzero(variances < _FLAT)
    if not len(flat):
        return flat, np.empty((0, rows.modes), complex)
    readings, room = rows.readings[flat], np.empty((len(flat), 2 * rows.length), np.float32)
    swings = np.tile(readings - 1, 2)

    def times_m(vectors: Complex) -> Complex:
        return rows.coefficients(flat, rows.fields(flat, vectors, room) * swings)

    def unit(vectors: Complex) -> Complex:
        return vectors / np.sqrt(powers_of(vectors) + 1e-30)[:, None]

    old = new = np.tile(seed, (len(flat), 1))
    for _ in range(_POWER_ITERATIONS):
        old, new = new, unit(times_m(new))
    # The white inputs are close to the inputs themselves, but only the latter have constant power.
    alone = unit(rows.white.inverse[rows.trials[flat], np.argmax(abs(old) ** 2 + abs(new) ** 2, axis=1)])
    starts = unit(alone + times_m(alone))
    parts = rows.fields(flat, starts, room) ** 2
    helps = np.var(readings - parts[:, : rows.length] - parts[:, rows.length :], axis=1) < 0.9 * variances[flat]
    return flat[helps], starts[helps]
