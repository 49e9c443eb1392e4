"""Conjugate-gradient descent over unitary matrices, by matrix products alone."""

from collections.abc import Iterator

import numpy as np

from mdmsim.array_types import Complex, Integer
from mdmsim.estimators.nonconvex.conjugate_gradient import has_settled, lengths_of, next_direction
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.kernels.square_law.quartic import lowest_points, quartics, step_fields

_FARTHEST = 0.5  # radians, rms over the modes: beyond it the tangent says little of the cost


def _with_combined(matrices: Complex, detectors: int) -> Complex:
    """(K, D, D) as the detectors' rows, (K L, D)."""
    modes = matrices.shape[2]
    if detectors > modes:
        matrices = np.concatenate([matrices, matrices.sum(axis=1, keepdims=True) / np.sqrt(modes)], axis=1)
    return matrices.reshape(-1, modes)


def descend_unitary(rows: Rows, trials: Integer, start: Complex) -> Iterator[tuple[Complex, Integer]]:
    """From unitary `start` (K, D, D) for the ascending `trials`, yield the matrices after each step, and the
    positions of those that have not settled. A (D + 1)-th detector is the combined one.

    A step is H <- H (I + tΩ/2) (I − tΩ/2)⁻¹ with Ω skew-Hermitian, and t the minimum of the cost's quartic along
    the tangent. In the principal axes of the inputs, of powers λ, the cost curves along Ω_ij as λ_i + λ_j.
    """
    _, detectors, modes = rows.shape
    powers, axes = np.linalg.eigh(rows.white.covariance[trials].conj())
    powers = np.maximum(powers, 1e-6 * powers[:, -1:] + 1e-100)
    to_white, turned, matrices = adjoint(axes) @ rows.white.inverse[trials], start @ axes, start.copy()
    live, fields, room = np.arange(len(trials)), rows.room(), rows.room()
    trust, before, last = np.ones(len(trials)), np.full(len(trials), np.inf), None
    while len(live):
        own = (trials[live, None] * detectors + np.arange(detectors)).ravel()
        now, white, count = turned[live], to_white[live], len(live)
        fields[own] = work = rows.fields(own, _with_combined(now @ white, detectors), room)
        costs = step_fields(rows.readings, own, fields, np.zeros(len(own)), work).reshape(count, -1).sum(axis=1)
        trust[live] *= np.where(costs > 1.0001 * before[live], 0.5, 1.0)
        before[live] = costs

        pulls = rows.coefficients(own, work).reshape(count, detectors, modes) @ adjoint(white)
        pulls = pulls[:, :modes] + pulls[:, modes:].sum(axis=1, keepdims=True) / np.sqrt(modes)
        torques = adjoint(now) @ pulls
        slopes = torques - adjoint(torques)
        scaled = slopes / (powers[live, :, None] + powers[live, None, :])
        if detectors > modes:  # One detector alone sees the rows' phases, so the cost is D times flatter along them.
            phases = modes * np.vecdot(now, pulls).imag / np.vecdot(now, now * powers[live, None, :]).real
            scaled += adjoint(now) @ (1j * phases[..., None] * now)
        slopes, scaled = slopes.reshape(count, -1), scaled.reshape(count, -1)
        direction = next_direction(slopes, scaled, last) if last else scaled
        turn = (direction * (np.sqrt(modes) / lengths_of(direction))).reshape(now.shape)

        work = rows.fields(own, _with_combined(now @ turn @ white, detectors), room)
        quartic = quartics(rows.readings, own, fields, work).reshape(count, detectors, 4).sum(axis=1)
        quartic[:, 1] -= 2 * np.vecdot(torques, turn @ turn).real.sum(axis=1)  # the group bends away from its tangent
        steps, gains = lowest_points(quartic)
        half = (0.5 * trust[live] * np.minimum(steps, _FARTHEST))[:, None, None] * turn
        turned[live] = now @ np.linalg.solve(np.eye(modes) - half, np.eye(modes) + half)
        matrices[live] = turned[live] @ adjoint(axes[live])
        operations.add(84 * now.size * modes)

        going = ~has_settled(trust[live] * gains / detectors, costs / detectors, modes / 2, rows.length)
        live, last = live[going], (slopes[going], scaled[going], direction[going])
        yield matrices, live
