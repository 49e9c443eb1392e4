"""Alternating minimization from a spectral start: the usual non-convex baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Mask, Real
from mdmsim.estimators.ambiguity import real_trials
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.message_passing import fit_rows
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, run_out
from mdmsim.estimators.protocol import IterationsOrConverged, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.cone import Cone

# A row has settled when its squared step is this share of its squared amplitude residual, or of rounding size.
_SETTLED = 1e-7
_MOST_LIFTED = 2**24  # numbers in the matrices of the rows that are started at a time


def _spectral_start(white: Complex, intensities: Real) -> Complex:
    """The top eigenvector of Σ_n T(d_n) x_n x_nᴴ for each row, as columns (B, D, L).

    T(d) = (d − 1) / (d + 1), with d in units of its mean, is bounded, so that a few bright symbols do not
    decide the start; and it is centred, so that the inputs' own sample covariance drops out.
    """
    level = np.maximum(intensities, 0.0)
    mean = level.mean(axis=1, keepdims=True) + 1e-300
    weights = (level - mean) / (level + mean)
    weights -= weights.mean(axis=1, keepdims=True)
    known, rows, starts = KnownInputs(white), max(1, _MOST_LIFTED // white.shape[2] ** 2), []
    for first in range(0, weights.shape[2], rows):
        matrices = known.correlate(np.ascontiguousarray(weights[..., first : first + rows]))
        matrices[..., : white.shape[2]] += 2.0  # keeps the top eigenvalue positive, since |T| < 2
        cone = Cone(matrices.shape)
        cone.project(matrices)
        starts.append(cone.principal())
    return np.concatenate(starts, axis=1).conj().swapaxes(1, 2)


def _start(white: Complex, intensities: Real, real: Mask) -> Complex:
    """Columns (B, D, L). With real inputs the spectral start is real, and so would be every iterate; those trials
    start from the least-squares fit."""
    if not real.any():
        return _spectral_start(white, intensities)
    columns = np.empty((len(white), white.shape[2], intensities.shape[2]), complex)
    if not real.all():
        columns[~real] = _spectral_start(white[~real], intensities[~real])
    fit = run_out(fit_rows(KnownInputs(white[real]), intensities[real]), int(real.sum()), 100)
    columns[real] = fit.matrices.swapaxes(1, 2)
    return columns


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
        # With X = U S Vᴴ the iteration runs on U alone, and directions never sent stay at zero.
        white, gains, axes = np.linalg.svd(known.inputs, full_matrices=False)
        sent = gains > 1e-10 * gains[:, :1]
        white = white * sent[:, None, :]
        inverse_gains = np.divide(1.0, gains, out=np.zeros_like(gains), where=sent)
        to_rows, adjoint = inverse_gains[:, :, None] * axes.conj(), white.conj().swapaxes(1, 2).copy()
        amplitudes = np.sqrt(np.maximum(intensities, 0.0))
        columns = _start(white, intensities, real_trials(known.inputs))
        operations.add(24 * white.size * known.modes)
        live, powers = np.arange(known.trials), np.sum(amplitudes**2, axis=1, keepdims=True)
        moving = np.ones(powers.shape, bool)
        while len(live):
            old = columns[live] if settle else columns
            fields = white @ old
            fields *= amplitudes / np.maximum(np.abs(fields), 1e-150)
            new = adjoint @ fields
            operations.add(fields.size * (16 * known.modes + 7))
            if settle:
                columns[live] = np.where(moving, new, old)
                residuals = powers - np.sum(abs(new) ** 2, axis=1, keepdims=True)
                moving &= np.sum(abs(new - old) ** 2, axis=1, keepdims=True) > _SETTLED * (residuals + 1e-9 * powers)
                if not (keep := moving.any(axis=(1, 2))).all():
                    arrays = live, white, adjoint, amplitudes, powers, moving
                    live, white, adjoint, amplitudes, powers, moving = (array[keep] for array in arrays)
            else:
                columns = new
            yield partial(np.matmul, columns.swapaxes(1, 2), to_rows), live

    def memory(self, modes: int, length: int) -> float:
        lifted = (32 if modes <= 40 else 5) * min(modes**3, _MOST_LIFTED)  # small eigenproblems need work arrays
        return lifted + 10 * length * modes
