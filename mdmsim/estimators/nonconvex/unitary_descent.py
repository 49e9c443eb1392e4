"""The two ways to descend over unitary matrices: Gauss-Newton for a few modes, and conjugate gradients for more.

In both, a (D + 1)-th detector is the combined one, which sees the sum of all outputs.
"""

from collections.abc import Iterator

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.nonconvex.conjugate_gradient import has_settled, lengths_of, next_search
from mdmsim.estimators.nonconvex.unitary_model import joint_equations, mixing
from mdmsim.estimators.nonconvex.whitening import Rows
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import adjoint, rotate
from mdmsim.kernels.square_law.quartic import lowest_points, quartics, step_fields
from mdmsim.kernels.square_law.residuals import normal_equations

_LONGEST_STEP = 0.5  # It is in rad, rms over the modes. Farther away, the tangent says little about the cost.


class UnitaryMatrices:
    """The Gauss-Newton model H <- exp(iA) H. A trial is one part, with the D² parameters of the Hermitian A."""

    def linearise(self, matrices: Complex, inputs: Complex, intensities: Real) -> tuple[Real, Real, Real]:
        trials, modes, _ = matrices.shape
        detector_rows = np.tile(mixing(modes, combined=intensities.shape[2] > modes), (trials, 1, 1))
        output_fields = inputs @ matrices.swapaxes(1, 2)
        operations.add(8 * inputs.size * modes)
        row_normals, row_slopes, row_costs = normal_equations(output_fields, detector_rows, intensities)
        normal, slope = joint_equations(row_normals, row_slopes)
        return normal[:, None], slope[:, None], row_costs.sum(axis=1, keepdims=True)

    def move(self, matrices: Complex, steps: Real) -> Complex:
        return rotate(steps[:, 0], matrices)


def descend_unitary(rows: Rows, trials: Integer, start: Complex) -> Iterator[tuple[Complex, Integer]]:
    """Descend by conjugate gradients from the unitary `start` (K, D, D) of the `trials`, which are in ascending order.

    After each step, yield the matrices, and the positions in `trials` of those that have not settled. A step is

        H <- H (I + tΩ/2) (I − tΩ/2)⁻¹

    where Ω is skew-Hermitian, and t is the minimum of the cost's quartic along the tangent H Ω. The work is done in the
    principal axes of the inputs, where the cost's curvature along each entry of Ω is known.
    """
    _, detectors, modes = rows.shape
    input_powers, axes = np.linalg.eigh(rows.white.covariance[trials].conj())
    input_powers = np.maximum(input_powers, 1e-6 * input_powers[:, -1:] + 1e-100)
    axes_to_white = adjoint(axes) @ rows.white.inverse[trials]
    in_axes = start @ axes
    matrices = start.copy()

    fields = rows.zero_fields()
    buffer = rows.zero_fields()
    live = np.arange(len(trials))
    step_scales = np.ones(len(trials))
    previous_costs = np.full(len(trials), np.inf)
    search = None
    while len(live):
        live_rows = (trials[live, None] * detectors + np.arange(detectors)).ravel()
        current, to_white = in_axes[live], axes_to_white[live]

        # Find the cost. A trial whose cost has risen takes shorter steps from now on.
        field_slopes = rows.fields(live_rows, _detector_rows(current @ to_white, detectors), buffer)
        fields[live_rows] = field_slopes
        row_costs = step_fields(rows.readings, live_rows, fields, np.zeros(len(live_rows)), field_slopes)
        costs = row_costs.reshape(len(live), -1).sum(axis=1)
        step_scales[live] *= np.where(costs > 1.0001 * previous_costs[live], 0.5, 1.0)
        previous_costs[live] = costs

        # Find the downhill slope G by the entries of H. The slope by Ω is the skew-Hermitian part of Hᴴ G.
        row_slopes = rows.coefficients(live_rows, field_slopes).reshape(len(live), detectors, modes) @ adjoint(to_white)
        matrix_slopes = row_slopes[:, :modes] + row_slopes[:, modes:].sum(axis=1, keepdims=True) / np.sqrt(modes)
        relative_slopes = adjoint(current) @ matrix_slopes
        slopes = relative_slopes - adjoint(relative_slopes)

        # Choose Ω. For inputs of the powers λ, the cost curves along Ω_ij as λ_i + λ_j.
        preconditioned = slopes / (input_powers[live, :, None] + input_powers[live, None, :])
        if detectors > modes:
            preconditioned += _row_phase_steps(current, matrix_slopes, input_powers[live])
        search = next_search(slopes.reshape(len(live), -1), preconditioned.reshape(len(live), -1), search)
        omega = (search.direction * (np.sqrt(modes) / lengths_of(search.direction))).reshape(current.shape)

        # Choose t. The path bends away from its tangent by t² H Ω² / 2, which adds to the quartic's term in t².
        field_changes = rows.fields(live_rows, _detector_rows(current @ omega @ to_white, detectors), buffer)
        quartic = quartics(rows.readings, live_rows, fields, field_changes).reshape(len(live), detectors, 4).sum(axis=1)
        quartic[:, 1] -= 2 * np.vecdot(relative_slopes, omega @ omega).real.sum(axis=1)
        step_lengths, gains = lowest_points(quartic)

        half_step = (0.5 * step_scales[live] * np.minimum(step_lengths, _LONGEST_STEP))[:, None, None] * omega
        in_axes[live] = current @ np.linalg.solve(np.eye(modes) - half_step, np.eye(modes) + half_step)
        matrices[live] = in_axes[live] @ adjoint(axes[live])
        operations.add(84 * current.size * modes)

        keep = ~has_settled(step_scales[live] * gains / detectors, costs / detectors, modes / 2, rows.length)
        live = live[keep]
        search = search.subset(keep)
        yield matrices, live


def _row_phase_steps(matrices: Complex, matrix_slopes: Complex, input_powers: Real) -> Complex:
    """Return the extra part of Ω that turns each row's phase.

    Only the combined detector sees those phases, so the cost is D times flatter along them than along the rest.
    """
    modes = matrices.shape[2]
    row_powers = np.vecdot(matrices, matrices * input_powers[:, None, :]).real
    phase_steps = modes * np.vecdot(matrices, matrix_slopes).imag / row_powers
    return adjoint(matrices) @ (1j * phase_steps[..., None] * matrices)


def _detector_rows(matrices: Complex, detectors: int) -> Complex:
    """Return the rows (K L, D) that the detectors see of the matrices (K, D, D)."""
    modes = matrices.shape[2]
    if detectors > modes:
        combined = matrices.sum(axis=1, keepdims=True) / np.sqrt(modes)
        matrices = np.concatenate([matrices, combined], axis=1)
    return matrices.reshape(-1, modes)
