"""Cramér-Rao bounds on the residual crosstalk, from the Fisher information of the training that was sent.

Write the estimate as Ĥ = (I + Δ) H. A zero-forcing precoder then leaves I − Δ to first order, so the
crosstalk is the mean power of Δ's off-diagonal entries per row. With free rows Δ is any matrix; for a
unitary channel it is iA with A Hermitian, which has half as many unknowns. For Gaussian training and large
N the bounds tend to (D − 1) σ² / N and (D − 1) σ² / 2N.

The Fisher matrices are inverted where that is cheap, and probed (see `probed_bounds`) where it is not.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.analysis.probed_bounds import Fisher, expected_products, speckled
from mdmsim.array_types import Complex, Real
from mdmsim.estimators.nonconvex.unitary_model import joint_equations, mixing
from mdmsim.kernels.linalg.packing import pack, packed_identity
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.square_law.residuals import normal_equations
from mdmsim.link.receiver.noise import Noise

_ALWAYS_INVERTED_MODES = 16
_MOST_FREE_MODES = 110  # The free rows' Fisher matrices hold 4 D³ entries, and larger ones are never inverted.
_MOST_UNITARY_MODES = 40  # The same for the unitary Fisher matrix, which holds D⁴.
# Work is counted in the operations of a large matrix product that would take as long. Its formulas are fits to timings.
_NEGLIGIBLE_WORK = 3e9
_PRODUCTS_IN_QUICKEST_ESTIMATE = 40


class _Methods(NamedTuple):
    """How each bound is found: "invert", "probe", or None if it is not given."""

    free: str | None
    unitary: str | None


def crosstalk_bounds(
    channels: Complex, inputs: Complex, noise: Noise, equalizer: bool, unitary: bool
) -> tuple[float | None, float | None]:
    """Return the mean bounds (free rows, unitary) as power ratios, for channels (B, D, D) and inputs (B, N, D).

    The first is always that of a digital precoder. None stands for a bound that does not exist, or that takes too
    long to find: above 16 modes where the training barely identifies the channel, and above 40 where the fields are
    not `speckled`.
    """
    _, length, modes = inputs.shape
    methods = _choose_methods(modes, length, unitary, equalizer)
    if "probe" in methods and not speckled(channels, inputs):
        fallback = "invert" if modes <= _MOST_UNITARY_MODES else None
        methods = _Methods(*(fallback if method == "probe" else method for method in methods))

    free_bound = unitary_bound = None
    if "invert" in methods:
        free_bound, unitary_bound = _inverted_bounds(channels, inputs, noise, equalizer, methods.unitary == "invert")
    if methods.free == "probe":
        free_bound = _probed_bound(channels, inputs, noise, unitary=False)
    if methods.unitary == "probe":
        unitary_bound = _probed_bound(channels, inputs, noise, unitary=True)
    return free_bound, unitary_bound


def affordable(modes: int, length: int, trials: int, unitary: bool, equalizer: bool, solved: bool) -> bool:
    """Return whether `crosstalk_bounds` takes only a moment, or no longer than an estimate that is `solved` anyway."""
    methods = _choose_methods(modes, length, unitary, equalizer)
    work = 0.0
    if methods.free == "probe":
        work += _probing_work(modes, length, unitary=False)
    if methods.unitary == "probe":
        work += _probing_work(modes, length, unitary=True)
    if "invert" in methods:
        work += _inversion_work(modes, length, unitary=methods.unitary == "invert")
    allowed = _NEGLIGIBLE_WORK / trials
    if solved:
        allowed = max(allowed, _PRODUCTS_IN_QUICKEST_ESTIMATE * _product_work(modes, length))
    return work <= allowed


def _choose_methods(modes: int, length: int, unitary: bool, equalizer: bool) -> _Methods:
    """Choose how each bound is computed for a link of this size. A method of None leaves that bound out."""
    # An equalizer's row phases are too few for probes to average over, so its unitary bound is inverted or left out.
    if unitary and equalizer and modes <= _MOST_UNITARY_MODES:
        return _Methods("invert", "invert")
    if equalizer:
        unitary = False
    if modes <= _ALWAYS_INVERTED_MODES:
        return _Methods("invert", "invert" if unitary else None)

    free_method = _cheaper_method(modes, length, unitary=False)
    unitary_method = _cheaper_method(modes, length, unitary=True) if unitary else None
    if unitary_method == "invert" and free_method:
        free_method = "invert"  # The unitary Fisher matrix is made from the rows' matrices, so these cost nothing more.
    return _Methods(free_method, unitary_method)


def _cheaper_method(modes: int, length: int, unitary: bool) -> str | None:
    if expected_products(modes, length, unitary) == np.inf:
        return None
    fits_in_memory = modes <= (_MOST_UNITARY_MODES if unitary else _MOST_FREE_MODES)
    if fits_in_memory and _inversion_work(modes, length, unitary) < _probing_work(modes, length, unitary):
        return "invert"
    return "probe"


def _inversion_work(modes: int, length: int, unitary: bool) -> float:
    work = length * modes * (300 + 6 * modes**2) + 4500 * modes**3 + 30 * modes**4
    if unitary:
        work += 900 * modes**4 + 3 * modes**6
    return work


def _product_work(modes: int, length: int) -> float:
    """Return the work of one product of a matrix with the training."""
    return 9e5 + 600 * modes**2 + length * modes * (60 + 4 * modes)


def _probing_work(modes: int, length: int, unitary: bool) -> float:
    return (1 + expected_products(modes, length, unitary)) * _product_work(modes, length)


def _probed_bound(channels: Complex, inputs: Complex, noise: Noise, unitary: bool) -> float | None:
    bounds = [Fisher(channel, sent, noise).bound(unitary) for channel, sent in zip(channels, inputs, strict=True)]
    mean = float(np.array(bounds, float).mean())  # A trial without a bound makes this NaN.
    return mean if np.isfinite(mean) else None


def _inverted_bounds(
    channels: Complex, inputs: Complex, noise: Noise, equalizer: bool, unitary: bool
) -> tuple[float | None, float | None]:
    """Return the bounds for a free and for a unitary channel, by inverting their Fisher matrices exactly."""
    trials, modes, _ = channels.shape
    if modes == 1:
        return None, None
    # Seen from the fields H x, the unknown matrix is I + Δ, and an equalizer adds the row of its extra detector.
    fields = inputs @ channels.swapaxes(1, 2)
    rows = np.tile(mixing(modes, equalizer), (trials, 1, 1))
    intensities = intensities_of(fields, rows)
    # Each detector has a Fisher matrix (2 D, 2 D) over the real and imaginary parts of its row, taken in turn.
    fisher, slopes, _ = normal_equations(fields, rows, intensities, noise.information(intensities))
    free_bound = _bound_for_free_rows(fisher, modes)
    if not unitary:
        return free_bound, None

    # The crosstalk is A's power off the diagonal: in the output basis for a precoder, in the input basis for an
    # equalizer. No reading shows the rows' phases, and the equalizer's extra detector leaves only their common phase.
    axes = channels.swapaxes(1, 2) if equalizer else rows
    diagonal_projectors = pack(axes[..., :, None] * axes[..., None, :].conj())
    unseen_phases = packed_identity(modes)[None] if equalizer else diagonal_projectors[0]
    joint_fisher = joint_equations(fisher, slopes)[0]
    covariance = _covariance(joint_fisher + fisher.max() * unseen_phases.T @ unseen_phases)
    if covariance is None:
        return free_bound, None
    on_diagonal = np.sum(diagonal_projectors @ covariance * diagonal_projectors)
    return free_bound, float(covariance.trace(0, 1, 2).sum() - on_diagonal) / (trials * modes)


def _bound_for_free_rows(fisher: Real, modes: int) -> float | None:
    """Return the mean over trials and rows l of Σ_{k≠l} var Δ_lk."""
    trials = len(fisher)
    # No reading shows a row's phase, which is Im Δ_ll. Any large information about it makes the matrix invertible.
    row = np.arange(modes)
    pinned = fisher[:, :modes].copy()
    pinned[:, row, 2 * row + 1, 2 * row + 1] += fisher.max()
    covariance = _covariance(pinned)
    if covariance is None:
        return None
    variances = covariance.diagonal(0, 2, 3).reshape(trials, modes, modes, 2).sum(axis=(0, 3))
    return float(variances.sum() - variances.trace()) / (trials * modes)


def _covariance(fisher: Real) -> Real | None:
    """Return the inverses of Fisher matrices, or None if the training leaves some parameter unidentified."""
    try:
        np.linalg.cholesky(fisher)
        inverse = np.linalg.inv(fisher)
    except np.linalg.LinAlgError:
        return None
    # This is the factor by which a parameter's variance grows because the other parameters are unknown too.
    inflation = inverse.diagonal(0, -2, -1) * fisher.diagonal(0, -2, -1)
    return inverse if inflation.min() > 0 and inflation.max() < 1e10 else None
