"""Damped Gauss-Newton (Levenberg-Marquardt) descent on the squared intensity residuals."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Protocol

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.linalg.cholesky import Cholesky
from mdmsim.kernels.square_law.residuals import normal_equations

_SETTLED = 1e-9  # a step that promises less than this share of the cost ends the descent


class Model(Protocol):
    """A family of transfer matrices. Each trial has K independent parts with P real parameters each."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        """JᵀJ (B, K, P, P), Jᵀr (B, K, P) and rᵀr (B, K)."""

    def move(self, matrices: Complex, steps: Real) -> Complex:
        """The matrices after steps of shape (B, K, P)."""


class FreeRows:
    """Every row is a part of its own, with 2D parameters."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        return normal_equations(inputs, matrices, intensities)

    def move(self, matrices: Complex, steps: Real) -> Complex:
        return matrices + steps.view(complex)


def descent(model: Model, start: Complex, inputs: Complex, intensities: Real) -> Iterator[tuple[Complex, Integer]]:
    """After each step yield the matrices (B, L, D) and the trials that have not settled, until there are none.

        step = (JᵀJ + μ I)⁻¹ Jᵀr

    A step that lowers a part's cost is taken and its μ falls; otherwise its μ rises. The damping also
    holds still what intensities cannot see, such as the phase of a row.
    """
    matrices, live = np.array(start, complex), np.arange(len(start))
    normal, slope, cost = model.linearise(matrices, inputs, intensities)
    damping, size = np.full(cost.shape, 1e-3), slope.shape[-1]
    while len(live):
        shifts = damping * normal.trace(axis1=-2, axis2=-1) / size + 1e-100
        factor = Cholesky(normal.reshape(-1, size, size), shifts.ravel())
        steps = np.nan_to_num(factor.solve(slope.reshape(-1, 1, size))).reshape(slope.shape)
        moving = np.vecdot(steps, slope) > _SETTLED * cost + 1e-26 * inputs.shape[1]
        candidate = model.move(matrices[live], steps)
        new_normal, new_slope, new_cost = model.linearise(candidate, inputs, intensities)
        better = moving & (new_cost < cost)
        normal[better], slope[better], cost[better] = new_normal[better], new_slope[better], new_cost[better]
        damping = np.where(better, np.maximum(damping / 5, 1e-9), np.where(moving, damping * 10, damping))
        matrices = matrices.copy()
        matrices[live] = np.where(better[..., None], candidate, matrices[live])
        if not (keep := moving.any(axis=1)).all():
            live, normal, slope, cost, damping = (a[keep] for a in (live, normal, slope, cost, damping))
            inputs, intensities = inputs[keep], intensities[keep]
        yield matrices, live


def fit_from(model: Model, start: Complex, inputs: Complex, intensities: Real, steps: int) -> Complex:
    """The matrices after at most so many steps."""
    return deque(islice(descent(model, start, inputs, intensities), steps), maxlen=1)[0][0]
