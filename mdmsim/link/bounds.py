"""Cramér-Rao bounds on the residual crosstalk, from the Fisher information of the training that was sent.

Write the estimate as Ĥ = (I + Δ) H. A zero-forcing precoder then leaves I − Δ to first order, so the
crosstalk is the mean power of Δ's off-diagonal entries per row. With free rows Δ is any matrix; for a
unitary channel it is iA with A Hermitian, which has half as many unknowns. For Gaussian training and large
N the bounds tend to (D − 1) σ² / N and (D − 1) σ² / 2N.
"""

import numpy as np

from mdmsim.estimators.unitary_model import joint_equations, mixing
from mdmsim.kernels.compile import Complex, Real
from mdmsim.kernels.intensities import intensities_of
from mdmsim.kernels.packing import pack, packed_identity
from mdmsim.kernels.residuals import normal_equations
from mdmsim.link.detection import Noise

UNITARY_LIMIT = 40  # modes; the unitary Fisher matrix has D⁴ entries


def _covariance(fisher: Real) -> Real | None:
    """The inverses, or None if the training leaves some parameter unidentified."""
    try:
        np.linalg.cholesky(fisher)
        inverse = np.linalg.inv(fisher)
    except np.linalg.LinAlgError:
        return None
    inflation = inverse.diagonal(0, -2, -1) * fisher.diagonal(0, -2, -1)
    return inverse if inflation.min() > 0 and inflation.max() < 1e10 else None


def crosstalk_bounds(
    channels: Complex, inputs: Complex, noise: Noise, equalizer: bool, unitary: bool
) -> tuple[float | None, float | None]:
    """The mean bounds (free rows, unitary) as power ratios, for channels (B, D, D) and inputs (B, N, D).

    The first is always that of a digital precoder. None stands for a bound that does not exist.
    """
    trials, modes, _ = channels.shape
    fields, rows = inputs @ channels.swapaxes(1, 2), np.tile(mixing(modes, equalizer), (trials, 1, 1))
    clean = intensities_of(fields, rows)
    fisher, slopes, _ = normal_equations(fields, rows, clean, noise.information(clean))
    gauge, own = fisher.max(), np.arange(modes)

    free_fisher = fisher[:, :modes].copy()
    free_fisher[:, own, 2 * own + 1, 2 * own + 1] += gauge  # pins each row's phase, which nothing sees
    free = tied = None
    if modes > 1 and (covariance := _covariance(free_fisher)) is not None:
        variances = covariance.diagonal(0, 2, 3).reshape(trials, modes, modes, 2).sum(axis=(0, 3))
        free = float(variances.sum() - variances.trace()) / (trials * modes)

    if unitary and 1 < modes <= UNITARY_LIMIT:
        # The crosstalk is A's power off the diagonal: in the output basis for a precoder, in the input
        # basis for an equalizer. The equalizer's extra detector leaves only one phase unseen.
        axes = channels.swapaxes(1, 2) if equalizer else rows
        diagonals = pack(axes[..., :, None] * axes[..., None, :].conj())
        unseen = packed_identity(modes)[None] if equalizer else diagonals[0]
        covariance = _covariance(joint_equations(fisher, slopes)[0] + gauge * unseen.T @ unseen)
        if covariance is not None:
            on_diagonal = np.sum(diagonals @ covariance * diagonals)
            tied = float(covariance.trace(0, 1, 2).sum() - on_diagonal) / (trials * modes)
    return free, tied
