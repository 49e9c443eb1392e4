"""Alternating minimization from a spectral start: the usual non-convex baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.ambiguity import real_trials
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.message_passing import fit_rows
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, run_to_end
from mdmsim.estimators.protocol import IterationsOrConverged, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.cone import Cone

# A row has settled when its squared step is this share of its squared amplitude residual, or of rounding size.
_SETTLED = 1e-7
_MOST_LIFTED = 2**24  # The rows are started in batches whose D × D matrices hold at most so many numbers.


def _spectral_start(white: Complex, intensities: Real) -> Complex:
    """Return the top eigenvector of Σ_n T(d_n) x_n x_nᴴ for each row, as columns (B, D, L).

    The weight is T(d) = (d − 1) / (d + 1), with d in units of its mean. It is bounded, so that a few bright symbols
    do not decide the start. It is also centred, so that the inputs' own sample covariance drops out.
    """
    modes = white.shape[2]
    clipped = np.maximum(intensities, 0.0)
    mean = clipped.mean(axis=1, keepdims=True) + 1e-300
    weights = (clipped - mean) / (clipped + mean)
    weights -= weights.mean(axis=1, keepdims=True)

    known = KnownInputs(white)
    rows_at_once = max(1, _MOST_LIFTED // modes**2)
    starts = []
    for first in range(0, weights.shape[2], rows_at_once):
        packed = known.correlate(np.ascontiguousarray(weights[..., first : first + rows_at_once]))
        # Adding 2 to the diagonal keeps the top eigenvalue positive, since |T| < 2.
        packed[..., :modes] += 2.0
        cone = Cone(packed.shape)
        cone.project(packed)
        starts.append(cone.principal())
    return np.concatenate(starts, axis=1).conj().swapaxes(1, 2)


def _start(white: Complex, intensities: Real, real: Mask) -> Complex:
    """Return the starting rows as columns (B, D, L).

    With real inputs the spectral start is real, and every iterate would stay real. So the trials that are marked in
    `real` start from the least-squares fit.
    """
    if not real.any():
        return _spectral_start(white, intensities)
    columns = np.empty((len(white), white.shape[2], intensities.shape[2]), complex)
    if not real.all():
        columns[~real] = _spectral_start(white[~real], intensities[~real])
    descent = fit_rows(KnownInputs(white[real]), intensities[real])
    fit = run_to_end(descent, trials=int(real.sum()), most_iterations=100)
    columns[real] = fit.matrices.swapaxes(1, 2)
    return columns


def _still_moves(old: Complex, new: Complex, total_powers: Real) -> Mask:
    """Return which columns (B, 1, L) took a step that is not yet small beside their amplitude residual."""
    squared_residuals = total_powers - np.sum(abs(new) ** 2, axis=1, keepdims=True)
    squared_steps = np.sum(abs(new - old) ** 2, axis=1, keepdims=True)
    return squared_steps > _SETTLED * (squared_residuals + 1e-9 * total_powers)


class AlternatingMinimization(SettlingSolver):
    """Alternating minimization (Gerchberg-Saxton) from a spectral start: the usual baseline.

        z <- √max(d, 0) · phase(X h),    h <- argmin ‖X h − z‖

    X holds the inputs and d the readings of a row h. Its start solves a D × D eigenproblem for each row.
    It fits amplitudes rather than intensities, so it is not the maximum-likelihood estimate under thermal noise.
    """

    kind = "alternating_minimization"

    iterations: IterationsOrConverged = Field(
        default=50, description="The number of iterations, or `converged` to run each row until it stops moving."
    )

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        return (read for read, _ in self._progress(known, intensities, settle=False))

    def _progress(self, known: KnownInputs, intensities: Real, settle: bool = True) -> Progress:
        """Iterate until every row has settled, or without end if `settle` is false."""
        # With X = U S Vᴴ, the iteration runs on the white inputs U alone. Directions that were never sent stay at zero.
        white, singular_values, axes = np.linalg.svd(known.inputs, full_matrices=False)
        sent = singular_values > 1e-10 * singular_values[:, :1]
        white = white * sent[:, None, :]
        white_adjoint = white.conj().swapaxes(1, 2).copy()
        inverse_values = np.divide(1.0, singular_values, out=np.zeros_like(singular_values), where=sent)
        to_rows = inverse_values[:, :, None] * axes.conj()
        operations.add(24 * white.size * known.modes)

        amplitudes = np.sqrt(np.maximum(intensities, 0.0))
        total_powers = np.sum(amplitudes**2, axis=1, keepdims=True)
        columns = _start(white, intensities, real_trials(known.inputs))
        live = np.arange(known.trials)
        moving_rows = np.ones(total_powers.shape, bool)
        while len(live):
            # Give the predicted fields the measured amplitudes, and fit the rows to them.
            old = columns[live] if settle else columns
            fields = white @ old
            fields *= amplitudes / np.maximum(np.abs(fields), 1e-150)
            new = white_adjoint @ fields
            operations.add(fields.size * (16 * known.modes + 7))

            if settle:
                columns[live] = np.where(moving_rows, new, old)
                moving_rows &= _still_moves(old, new, total_powers)
                keep = moving_rows.any(axis=(1, 2))
                if not keep.all():
                    arrays = live, white, white_adjoint, amplitudes, total_powers, moving_rows
                    live, white, white_adjoint, amplitudes, total_powers, moving_rows = (
                        array[keep] for array in arrays
                    )
            else:
                columns = new
            yield partial(np.matmul, columns.swapaxes(1, 2), to_rows), live

    def memory(self, modes: int, length: int) -> float:
        copies = 32 if modes <= 40 else 5  # Small eigenproblems need work arrays.
        return copies * min(modes**3, _MOST_LIFTED) + 10 * length * modes
