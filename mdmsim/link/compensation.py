"""The precoder or equalizer W that an estimate calls for (Fig. 2)."""

from typing import Literal

import numpy as np

from mdmsim.estimators.unitary_model import phased_unitary
from mdmsim.kernels.compile import Complex
from mdmsim.kernels.unitary import adjoint

Compensation = Literal["digital_precoder", "optical_precoder", "optical_equalizer", "none"]


def _inverse(matrices: Complex) -> Complex:
    try:
        inverse = np.linalg.inv(matrices)
        if np.abs(inverse).max() < 1e100:
            return inverse
    except np.linalg.LinAlgError:
        pass
    # A singular estimate is inverted as far as it goes; the modes that it misses carry no data.
    if len(matrices) == 1:
        return np.linalg.pinv(matrices)
    return np.concatenate([_inverse(matrix[None]) for matrix in matrices])


def block_diagonal(blocks: list[Complex]) -> Complex:
    size = sum(block.shape[1] for block in blocks)
    matrices, start = np.zeros((len(blocks[0]), size, size), complex), 0
    for block in blocks:
        matrices[:, start : start + block.shape[1], start : start + block.shape[1]] = block
        start += block.shape[1]
    return matrices


def invert(compensation: Compensation, estimate: Complex) -> Complex:
    """One group's W (B, D, D) from its estimate (B, D or D + 1, D), before the launch power is set.

    A digital precoder is Ĥ⁻¹. An optical element is passive, so it is the inverse of the nearest unitary
    matrix. An estimate that is zero or not finite gives W = 0: a dead link, with a BER of one half.
    """
    peak = np.abs(estimate).max(axis=(1, 2), keepdims=True)
    usable = np.isfinite(peak) & (peak > 1e-100) & (peak < 1e100)
    if not usable.all():
        estimate = np.where(usable, estimate, np.eye(*estimate.shape[1:]))
    return usable * (_inverse(estimate) if compensation == "digital_precoder" else adjoint(phased_unitary(estimate)))


def at_unit_launch_power(precoders: Complex, mean_amplitude: float) -> Complex:
    """c W, with the mean launched power μ² ‖W 1‖² + (1 − μ²) ‖W‖²_F set to D; μ is the data's mean amplitude."""
    together, apart = (
        np.sum(abs(precoders.sum(axis=2)) ** 2, axis=1),
        np.sum(abs(precoders) ** 2, axis=(1, 2)),
    )
    power = mean_amplitude**2 * together + (1 - mean_amplitude**2) * apart
    return precoders * np.sqrt(precoders.shape[1] / np.where(power > 0, power, 1.0))[:, None, None]
