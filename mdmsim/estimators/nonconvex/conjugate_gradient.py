"""Conjugate-gradient descent on each row's squared intensity residuals, by matrix products alone."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.kernels.square_law.quartic import IDEAL, Response, lowest_points, quartics, step_fields

# Noise moves the minimum from the truth by a cost of 2D / N of the whole. A row has settled when a step gains
# this share of that, or nothing that single precision can resolve.
_SETTLED = 3e-4
_RESOLVED = 2e-14
STEPS = 10  # that count as an iteration: about the worth of one Gauss-Newton step


def has_settled(gains: Real, costs: Real, unknowns: float, length: int) -> Mask:
    """For so many complex `unknowns` a row. With few readings to spare, each step gains less of what is left."""
    share = min(2 * unknowns / length, 1.0)
    return gains <= _SETTLED * share * (1.05 - share) ** 2 * costs + _RESOLVED


def next_direction(slopes: Complex, scaled: Complex, last: tuple[Complex, Complex, Complex]) -> Complex:
    """Polak and Ribière's direction (K, P) from the downhill `slopes`, those after preconditioning, and the `last`
    slopes, preconditioned slopes and direction. It falls back on `scaled` where it would not lead downhill."""
    share = np.vecdot(scaled, slopes - last[0]).real / (np.vecdot(last[1], last[0]).real + 1e-35)
    direction = scaled + np.maximum(share, 0)[:, None] * last[2]
    uphill = ~(np.vecdot(direction, slopes).real > 0)
    direction[uphill] = scaled[uphill]
    return direction


def lengths_of(vectors: Complex) -> Real:
    """(K, 1), and never zero."""
    return np.sqrt(powers_of(vectors))[:, None] + 1e-30


def descend_rows(rows: Rows, coefficients: Complex, response: Response = IDEAL, care: float = 1) -> Iterator[Integer]:
    """Improve `coefficients` (B L, D) in place. After each step, yield the rows that have not settled.

    Along a line the cost is a quartic, so each step goes exactly to its minimum. The fields move with the
    coefficients, which leaves two products a step. With more `care` a row settles at gains so many times smaller.
    """
    live, fields, room = np.arange(rows.count), rows.room(), rows.room()
    work, steps, last = rows.fields(live, coefficients, room), np.ones(rows.count), None
    while len(live):
        costs = step_fields(rows.readings, live, fields, steps, work, response)
        slopes = rows.coefficients(live, work)
        # The cost curves about four times as much along the row itself as across it.
        own = coefficients[live].astype(slopes.dtype)
        scaled = slopes - 0.7 * (np.vecdot(own, slopes).real / (powers_of(own) + 1e-30))[:, None] * own
        direction = next_direction(slopes, scaled, last) if last else scaled
        unit = direction * (1 / lengths_of(direction))
        work = rows.fields(live, unit, room)
        steps, gains = lowest_points(quartics(rows.readings, live, fields, work, response))
        coefficients[live] += steps[:, None] * unit
        last = slopes, scaled, direction
        if (settled := has_settled(care * gains, costs, rows.modes, rows.length)).any():
            live, steps, work = live[~settled], steps[~settled], work[~settled]
            last = slopes[~settled], scaled[~settled], direction[~settled]
        yield live


def polish(
    rows: Rows, coefficients: Complex, steps: int = 10 * STEPS, response: Response = IDEAL, care: float = 1
) -> Real:
    """Descend in place, for at most so many `steps`, and return the rows' mean squared residuals."""
    deque(islice(descend_rows(rows, coefficients, response, care), steps), maxlen=0)
    every = np.arange(rows.count)
    fields = rows.fields(every, coefficients, rows.room())
    return step_fields(rows.readings, every, rows.room(), np.ones(rows.count), fields, response)


def refit_rows(inputs: Complex, intensities: Real, start: Complex) -> Complex:
    """The least-squares rows (B, L, D) next to `start`."""
    rows = Rows(KnownInputs(inputs), intensities)
    coefficients = rows.from_matrices(start)
    polish(rows, coefficients)
    return rows.to_matrices(coefficients)
