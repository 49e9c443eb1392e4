"""Conjugate-gradient descent on each row's squared intensity residuals, by matrix products alone."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.kernels.square_law.quartic import IDEAL, Response, lowest_points, quartics, step_fields

# Noise moves the minimum away from the truth, and so lowers the cost by 2D / N of itself. A row has settled when a
# step gains only this share of that amount.
_SETTLED = 3e-4
_RESOLVED = 2e-14  # This is the smallest gain that single precision can resolve.
STEPS = 10  # So many steps count as one iteration, since they achieve about as much as one Gauss-Newton step.


def has_settled(gains: Real, costs: Real, unknowns: float, length: int) -> Mask:
    """Return which rows gained too little in their last step to go on.

    A row has so many complex `unknowns`, and `length` readings. With few readings to spare, each step gains less of
    what is left, so the limit is stricter.
    """
    share = min(2 * unknowns / length, 1.0)
    return gains <= _SETTLED * share * (1.05 - share) ** 2 * costs + _RESOLVED


class Search(NamedTuple):
    """The direction of one conjugate-gradient step, and the slopes that it came from. Each is (K, P) for K problems."""

    slopes: Complex  # They point downhill.
    preconditioned: Complex
    direction: Complex

    def subset(self, keep: Mask) -> "Search":
        return Search(self.slopes[keep], self.preconditioned[keep], self.direction[keep])


def next_search(slopes: Complex, preconditioned: Complex, previous: Search | None) -> Search:
    """Choose the next direction by Polak and Ribière's rule. With slopes g and preconditioned slopes s,

        direction = s + max(β, 0) · previous direction,    β = Re⟨s, g − previous g⟩ / Re⟨previous s, previous g⟩

    The direction is s alone in the first step, and wherever that sum would not lead downhill.
    """
    if previous is None:
        return Search(slopes, preconditioned, preconditioned)
    change = np.vecdot(preconditioned, slopes - previous.slopes).real
    beta = change / (np.vecdot(previous.preconditioned, previous.slopes).real + 1e-35)
    direction = preconditioned + np.maximum(beta, 0)[:, None] * previous.direction
    downhill = np.vecdot(direction, slopes).real > 0
    direction[~downhill] = preconditioned[~downhill]
    return Search(slopes, preconditioned, direction)


def lengths_of(vectors: Complex) -> Real:
    """Return the lengths (K, 1) of the vectors (K, P). None is exactly zero, so one may divide by them."""
    return np.sqrt(powers_of(vectors))[:, None] + 1e-30


def _precondition(slopes: Complex, coefficients: Complex) -> Complex:
    """Shorten the part of each slope that lies along its row, where the cost curves about four times as much."""
    along_row = np.vecdot(coefficients, slopes).real / (powers_of(coefficients) + 1e-30)
    return slopes - 0.7 * along_row[:, None] * coefficients


def descend_rows(rows: Rows, coefficients: Complex, response: Response = IDEAL, care: float = 1) -> Iterator[Integer]:
    """Improve `coefficients` (B L, D) in place. After each step, yield the rows that have not settled.

    Along a line the cost is a quartic, so each step goes exactly to its minimum. The fields are moved along with the
    coefficients, so a step needs only two matrix products. With a larger `care`, a row settles only at gains that are
    so many times smaller.
    """
    live = np.arange(rows.count)
    fields = rows.zero_fields()
    buffer = rows.zero_fields()
    # The fields start at zero, and a first step of length 1 takes them to those of the given coefficients.
    field_directions = rows.fields(live, coefficients, buffer)
    step_lengths = np.ones(rows.count)
    search = None
    while len(live):
        # Move the fields. This overwrites their directions with the cost's downhill slopes by the fields.
        costs = step_fields(rows.readings, live, fields, step_lengths, field_directions, response)
        slopes = rows.coefficients(live, field_directions)
        search = next_search(slopes, _precondition(slopes, coefficients[live].astype(slopes.dtype)), search)

        # Go to the lowest point along the new direction.
        unit_directions = search.direction * (1 / lengths_of(search.direction))
        field_directions = rows.fields(live, unit_directions, buffer)
        step_lengths, gains = lowest_points(quartics(rows.readings, live, fields, field_directions, response))
        coefficients[live] += step_lengths[:, None] * unit_directions

        keep = ~has_settled(care * gains, costs, rows.modes, rows.length)
        if not keep.all():
            live, step_lengths, field_directions = live[keep], step_lengths[keep], field_directions[keep]
            search = search.subset(keep)
        yield live


def polish(
    rows: Rows, coefficients: Complex, steps: int = 10 * STEPS, response: Response = IDEAL, care: float = 1
) -> Real:
    """Descend in place, for at most so many `steps`, and return the rows' mean squared residuals."""
    for _ in islice(descend_rows(rows, coefficients, response, care), steps):
        pass
    all_rows = np.arange(rows.count)
    fields = rows.fields(all_rows, coefficients, rows.zero_fields())
    return step_fields(rows.readings, all_rows, rows.zero_fields(), np.ones(rows.count), fields, response)


def refit_rows(inputs: Complex, intensities: Real, start: Complex) -> Complex:
    """Return the least-squares rows (B, L, D) that a descent from `start` reaches."""
    rows = Rows(KnownInputs(inputs), intensities)
    coefficients = rows.from_matrices(start)
    polish(rows, coefficients)
    return rows.to_matrices(coefficients)
