"""The Cramér-Rao bounds of a large link, without forming its Fisher matrix F.

A bound is the trace of F⁻¹ over the off-diagonal entries of Δ, which is the mean of vᵀF⁻¹v over probes v of random
signs on those entries (Hutchinson's estimator). With some D² entries, a probe or a few are enough. Conjugate
gradients give vᵀF⁻¹v as a sum of falling terms, at two single-precision products with the training for each term.
They are preconditioned with M, the value of F for long white training, and the estimate is tr M⁻¹ times the ratio
of vᵀF⁻¹v to vᵀM⁻¹v, so that loss and unequal rows add no scatter.
"""

from math import ceil, inf, log

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.receiver.noise import Noise

_SCATTER = 0.0025  # the relative standard error that probes are added to reach: 0.011 dB
_TAIL = 0.008  # the share of the sum that may be left to extrapolation
_PATIENCE = 4  # times the products foreseen; a bound that would take more is not given


def speckled(channels: Complex, inputs: Complex) -> bool:
    """Whether every detector sees nearly Gaussian fields: the inputs are white, and either Gaussian or flat with
    every row spread over several modes. Otherwise F may have a few very weak directions, which rule the bound and
    which probes miss. A sample of the first trial's symbols stands for all."""
    sample = inputs[0, :: max(1, inputs.shape[1] // (6 * inputs.shape[2]))]
    powers, shares = abs(sample) ** 2, abs(channels) ** 2
    gains, edge = np.linalg.eigvalsh(sample.conj().T @ sample), np.sqrt(sample.shape[1] / len(sample))
    white = gains[0] > gains.mean() * (1 - edge) ** 2 / 2 and gains[-1] < gains.mean() * (1 + edge) ** 2 * 2
    fourth, square = np.mean(powers**2), np.mean(powers) ** 2
    spread = np.all(np.sum(shares**2, axis=2) < 0.25 * np.sum(shares, axis=2) ** 2)
    return bool(white and fourth < 2.3 * square and (fourth > 1.7 * square or spread))


def products(modes: int, length: int, tied: bool) -> float:
    """How many products with the training a bound should take, from the spread of F's eigenvalues."""
    unknowns = modes if tied else 2 * modes - 1  # for each detector
    if length <= unknowns:
        return inf
    fall = 2 * unknowns / (length + unknowns)  # from one term to the next
    terms = max(2, ceil(log(_TAIL * (1 - fall)) / log(fall)))
    return (2 * terms - 1) * ceil(2 * fall / (1 - fall) / (modes * unknowns * _SCATTER**2))


def _skew(matrix: Complex) -> Complex:
    return (matrix - matrix.conj().T) / 2


class Fisher:
    """The information in one trial: a channel (D, D) and the inputs (N, D) that were sent through it.

    With free rows the unknown is Δ H, which acts on the inputs. `tied` to a unitary matrix it is Δ = −Δᴴ, which acts
    on the fields.
    """

    def __init__(self, channel: Complex, inputs: Complex, noise: Noise) -> None:
        self._channel, self._inputs = channel, inputs.astype(np.complex64)
        self._fields = self._inputs @ channel.T.astype(np.complex64)
        self._slopes, self._work = self._fields.conj(), np.empty_like(self._fields)
        clean = weighted = np.square(abs(self._fields))
        # Weights are in units of the largest possible, so that single precision holds any SNR.
        self._unit = float(noise.information(np.zeros(1))[0])
        if noise.shot:
            weights = (noise.information(clean.astype(float)) / self._unit).astype(np.float32)
            self._slopes *= np.sqrt(weights)
            weighted = weights * clean
        # M for each row: across it, and along it, where a change of the row's length shows more.
        self._across, self._along = weighted.sum(axis=0, dtype=float) / 2, np.einsum("nl,nl->l", weighted, clean)
        self.products_left = 0.0

    def bound(self, tied: bool) -> float | None:
        """The crosstalk as a power ratio; None if the training identifies the channel barely or not at all."""
        (length, modes), rng = self._inputs.shape, np.random.default_rng(0)
        self.products_left = _PATIENCE * products(modes, length, tied) + 20
        if self.products_left == inf or not self._along.min() > 0:
            return None
        off_diagonal = 1 - np.eye(modes)
        if tied:
            variances = off_diagonal * 2 / (self._across[:, None] + self._across)
            squares = np.sum(variances**2)
        else:
            try:
                back = np.linalg.inv(self._channel).conj().T
            except np.linalg.LinAlgError:
                return None
            overlaps = back @ back.conj().T
            variances = off_diagonal * 2 * overlaps.diagonal().real / self._across[:, None]
            squares = 2 * np.sum(self._across**-2) * np.sum(abs(overlaps) ** 2)

        # A ratio's excess over 1 is about the relative variance of the eigenvalues of M F⁻¹, which sets the scatter.
        count, ratios = 0, 0.0
        while not count or 2 * (ratios - count) * squares > (_SCATTER * count * variances.sum()) ** 2:
            signs = off_diagonal * rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (modes, modes))
            if (found := self._probe(_skew(np.triu(signs)) if tied else signs @ back, tied)) is None:
                return None
            count, ratios = count + 1, ratios + found
        return float(ratios / count * variances.sum() / (4 * self._unit * modes))

    def _precondition(self, residual: Complex, tied: bool) -> Complex:
        """M⁻¹ r."""
        if tied:
            return residual * 2 / (self._across[:, None] + self._across)
        powers = np.vecdot(self._channel, self._channel).real
        along = np.vecdot(self._channel, residual).real * (1 / self._along - 1 / (self._across * powers))
        return residual / self._across[:, None] + along[:, None] * self._channel

    def _probe(self, probe: Complex, tied: bool) -> float | None:
        """vᵀF⁻¹v / vᵀM⁻¹v."""
        symbols, changes = self._fields if tied else self._inputs, self._work
        residual = probe / np.sqrt(np.vdot(probe, self._precondition(probe, tied)).real)
        direction, size, total, last = self._precondition(residual, tied), 1.0, 0.0, 0.0
        while self.products_left > 0:
            self.products_left -= 1
            np.matmul(symbols, direction.T.astype(np.complex64), out=changes)
            changes *= self._slopes
            readings = changes.real.copy()
            if not (curvature := np.vecdot(readings, readings).sum(dtype=float)) > 0:
                break
            term = size * size / curvature
            total += term
            if term < last and (tail := term * term / (last - term)) < _TAIL * total:
                return total + tail
            self.products_left -= 1
            bend = (np.multiply(self._slopes, readings, out=changes).T @ symbols).conj()
            residual -= size / curvature * (_skew(bend) if tied else bend)
            descent = self._precondition(residual, tied)
            previous, size, last = size, np.vdot(residual, descent).real, term
            direction = descent + size / previous * direction
        return None
