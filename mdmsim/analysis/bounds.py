"""Cramér-Rao bounds on the residual crosstalk, from the Fisher information of the training that was sent.

Write the estimate as Ĥ = (I + Δ) H. A zero-forcing precoder then leaves I − Δ to first order, so the
crosstalk is the mean power of Δ's off-diagonal entries per row. With free rows Δ is any matrix; for a
unitary channel it is iA with A Hermitian, which has half as many unknowns. For Gaussian training and large
N the bounds tend to (D − 1) σ² / N and (D − 1) σ² / 2N.

The Fisher matrices are inverted where that is cheap, and probed (see `probed_bounds`) where it is not.
"""

import numpy as np

from mdmsim.analysis.probed_bounds import Fisher, products, speckled
from mdmsim.array_types import Complex, Real
from mdmsim.estimators.nonconvex.unitary_model import joint_equations, mixing
from mdmsim.kernels.linalg.packing import pack, packed_identity
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.square_law.residuals import normal_equations
from mdmsim.link.receiver.noise import Noise

# Modes up to which the Fisher matrices are always inverted, and may be: the rows' hold 4 D³ entries, the unitary D⁴.
_ALWAYS, _FREE_LIMIT, UNITARY_LIMIT = 16, 110, 40
_MOMENT, _ESTIMATE = 3e9, 40  # the work that a bound may always take, and the products in the quickest estimate


def _covariance(fisher: Real) -> Real | None:
    """The inverses, or None if the training leaves some parameter unidentified."""
    try:
        np.linalg.cholesky(fisher)
        inverse = np.linalg.inv(fisher)
    except np.linalg.LinAlgError:
        return None
    inflation = inverse.diagonal(0, -2, -1) * fisher.diagonal(0, -2, -1)
    return inverse if inflation.min() > 0 and inflation.max() < 1e10 else None


# Work is counted in the operations of a large matrix product that would take as long.
def _inversion_work(modes: int, length: int, tied: bool) -> float:
    rows = length * modes * (300 + 6 * modes**2) + 4500 * modes**3 + 30 * modes**4
    return rows + tied * (900 * modes**4 + 3 * modes**6)


def _product_work(modes: int, length: int) -> float:
    """Of one product with the training."""
    return 9e5 + 600 * modes**2 + length * modes * (60 + 4 * modes)


def _probing_work(modes: int, length: int, tied: bool) -> float:
    return (1 + products(modes, length, tied)) * _product_work(modes, length)


def _plan(modes: int, length: int, unitary: bool, equalizer: bool) -> tuple[list[bool], list[bool]]:
    """The bounds to invert for and those to probe for; False stands for free rows and True for a unitary channel.

    An equalizer's row phases are too few for probes to average over, so its unitary bound is inverted or left out.
    """
    wanted = [False, True] if unitary and not (equalizer and modes > UNITARY_LIMIT) else [False]
    if modes <= _ALWAYS or (equalizer and True in wanted):
        return wanted, []
    wanted = [tied for tied in wanted if products(modes, length, tied) < np.inf]
    for tied in reversed(wanted):  # the unitary matrix is made of the rows', so it brings their bound along
        cheaper = _inversion_work(modes, length, tied) < _probing_work(modes, length, tied)
        if cheaper and modes <= (UNITARY_LIMIT if tied else _FREE_LIMIT):
            return [kind for kind in wanted if kind <= tied], [kind for kind in wanted if kind > tied]
    return [], wanted


def affordable(modes: int, length: int, trials: int, unitary: bool, equalizer: bool, solved: bool) -> bool:
    """Whether `crosstalk_bounds` takes only a moment, or no longer than an estimate that is `solved` for anyway."""
    inverted, probed = _plan(modes, length, unitary, equalizer)
    work = sum(_probing_work(modes, length, tied) for tied in probed)
    work += _inversion_work(modes, length, True in inverted) if inverted else 0
    return work <= max(_MOMENT / trials, solved * _ESTIMATE * _product_work(modes, length))


def crosstalk_bounds(
    channels: Complex, inputs: Complex, noise: Noise, equalizer: bool, unitary: bool
) -> tuple[float | None, float | None]:
    """The mean bounds (free rows, unitary) as power ratios, for channels (B, D, D) and inputs (B, N, D).

    The first is always that of a digital precoder. None stands for a bound that does not exist, or that is too
    dear to find: above 16 modes where the training barely identifies the channel, and above 40 where the fields are
    not `speckled`.
    """
    inverted, probed = _plan(inputs.shape[2], inputs.shape[1], unitary, equalizer)
    if probed and not speckled(channels, inputs):
        inverted, probed = inverted + probed if inputs.shape[2] <= UNITARY_LIMIT else inverted, []
    bounds = list(_inverted(channels, inputs, noise, equalizer, True in inverted)) if inverted else [None, None]
    if probed:
        trials = (Fisher(*trial, noise) for trial in zip(channels, inputs, strict=True))
        found = np.array([[fisher.bound(tied) for tied in probed] for fisher in trials], float).mean(axis=0)
        for tied, mean in zip(probed, found.tolist(), strict=True):
            bounds[tied] = mean if np.isfinite(mean) else None
    return bounds[0], bounds[1]


def _inverted(
    channels: Complex, inputs: Complex, noise: Noise, equalizer: bool, unitary: bool
) -> tuple[float | None, float | None]:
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

    if unitary and modes > 1:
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
