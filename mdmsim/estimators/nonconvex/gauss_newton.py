"""Damped Gauss-Newton (Levenberg-Marquardt) descent on the squared intensity residuals."""

from collections.abc import Iterator
from itertools import islice
from typing import Protocol

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.linalg.cholesky import Cholesky
from mdmsim.kernels.square_law.residuals import normal_equations

_SETTLED = 1e-9  # The descent ends at a step that promises to gain less than this share of the cost.


class Model(Protocol):
    """A family of transfer matrices. Each trial has K independent parts with P real parameters each."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        """Return JᵀJ (B, K, P, P), Jᵀr (B, K, P) and rᵀr (B, K), for the residuals r and the Jacobian J."""

    def move(self, matrices: Complex, steps: Real) -> Complex:
        """Return the matrices after steps of shape (B, K, P)."""


class FreeRows:
    """The model in which every row is a part of its own, with 2D real parameters."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        return normal_equations(inputs, matrices, intensities)

    def move(self, matrices: Complex, steps: Real) -> Complex:
        return matrices + steps.view(complex)


def _damped_steps(normal: Real, slope: Real, damping: Real) -> Real:
    """Return (JᵀJ + μ I)⁻¹ Jᵀr, where μ is `damping` times the mean of the diagonal of JᵀJ."""
    size = slope.shape[-1]
    shifts = damping * normal.trace(axis1=-2, axis2=-1) / size + 1e-100
    factor = Cholesky(normal.reshape(-1, size, size), shifts.ravel())
    steps = factor.solve(slope.reshape(-1, 1, size))
    return np.nan_to_num(steps).reshape(slope.shape)


def descent(model: Model, start: Complex, inputs: Complex, intensities: Real) -> Iterator[tuple[Complex, Integer]]:
    """After each step, yield the matrices (B, L, D) and the trials that have not settled, until there are none.

    A step that lowers a part's cost is taken, and that part's damping falls. Any other step is dropped, and the damping
    rises. The damping also holds still what intensities cannot see, such as the phase of a row.
    """
    matrices = np.array(start, complex)
    live = np.arange(len(start))
    normal, slope, cost = model.linearise(matrices, inputs, intensities)
    damping = np.full(cost.shape, 1e-3)
    while len(live):
        steps = _damped_steps(normal, slope, damping)
        promised_gains = np.vecdot(steps, slope)
        moving = promised_gains > _SETTLED * cost + 1e-26 * inputs.shape[1]

        candidate = model.move(matrices[live], steps)
        new_normal, new_slope, new_cost = model.linearise(candidate, inputs, intensities)
        better = moving & (new_cost < cost)
        worse = moving & ~better
        normal[better] = new_normal[better]
        slope[better] = new_slope[better]
        cost[better] = new_cost[better]
        damping[better] = np.maximum(damping[better] / 5, 1e-9)
        damping[worse] *= 10
        matrices = matrices.copy()  # The caller may still hold those of the step before.
        matrices[live] = np.where(better[..., None], candidate, matrices[live])

        keep = moving.any(axis=1)
        if not keep.all():
            live, normal, slope, cost, damping = (array[keep] for array in (live, normal, slope, cost, damping))
            inputs, intensities = inputs[keep], intensities[keep]
        yield matrices, live


def fit_from(model: Model, start: Complex, inputs: Complex, intensities: Real, steps: int) -> Complex:
    """Return the matrices after a descent of at most so many steps."""
    latest = start
    for matrices, _ in islice(descent(model, start, inputs, intensities), steps):
        latest = matrices
    return latest
