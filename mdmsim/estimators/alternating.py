"""Alternating minimization from a spectral start: the usual non-convex baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.convex import lifting_seconds
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import IterativeSolver, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.compile import Complex, Real
from mdmsim.kernels.cone import Cone
from mdmsim.parameters import Iterations


def _spectral_start(white: Complex, intensities: Real) -> Complex:
    """The top eigenvector of Σ_n T(d_n) x_n x_nᴴ for each row, as columns (B, D, L).

    T(d) = (d − 1) / (d + 1), with d in units of its mean, is bounded, so that a few bright symbols do not
    decide the start; and it is centred, so that the inputs' own sample covariance drops out.
    """
    level = np.maximum(intensities, 0.0)
    mean = level.mean(axis=1, keepdims=True) + 1e-300
    weights = (level - mean) / (level + mean)
    weights -= weights.mean(axis=1, keepdims=True)
    matrices = KnownInputs(white).correlate(np.ascontiguousarray(weights))
    matrices[..., : white.shape[2]] += 2.0  # keeps the top eigenvalue positive, since |T| < 2
    cone = Cone(matrices.shape)
    cone.project(matrices)
    return cone.principal().conj().swapaxes(1, 2)


class AlternatingMinimization(IterativeSolver):
    """Alternating minimization (Gerchberg-Saxton) from a spectral start; light enough for large D.

        z <- √max(d, 0) · phase(X h),    h <- argmin ‖X h − z‖

    Its largest array holds L D² numbers. It fits amplitudes rather than intensities, so it is not the
    maximum-likelihood estimate under thermal noise.
    """

    kind = "alternating_minimization"

    iterations: Iterations = 50

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        # With X = U S Vᴴ the iteration runs on U alone, and directions never sent stay at zero.
        white, gains, axes = np.linalg.svd(known.inputs, full_matrices=False)
        sent = gains > 1e-10 * gains[:, :1]
        white = white * sent[:, None, :]
        inverse_gains = np.divide(1.0, gains, out=np.zeros_like(gains), where=sent)
        to_rows, adjoint = inverse_gains[:, :, None] * axes.conj(), white.conj().swapaxes(1, 2).copy()
        amplitudes = np.sqrt(np.maximum(intensities, 0.0))
        columns = _spectral_start(white, intensities)
        operations.add(24 * white.size * known.modes)
        while True:
            fields = white @ columns
            fields *= amplitudes / np.maximum(np.abs(fields), 1e-150)
            columns = adjoint @ fields
            operations.add(fields.size * (16 * known.modes + 7))
            yield partial(np.matmul, columns.swapaxes(1, 2), to_rows)

    def cost(self, modes: int, length: int) -> Cost:
        steps = self.iterations * length * modes * (8e-9 + 16 * modes / RATE)
        return Cost(lifting_seconds(modes, length) + steps, 0.0, 24 * modes**3)
