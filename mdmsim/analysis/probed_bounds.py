"""The Cramér-Rao bounds of a large link, without forming its Fisher matrix F.

A bound is the trace of F⁻¹ over the off-diagonal entries of Δ, which is the mean of vᵀF⁻¹v over probes v of random
signs on those entries (Hutchinson's estimator). With some D² entries, a probe or a few are enough. Conjugate
gradients give vᵀF⁻¹v as a sum of falling terms, at two single-precision products with the training for each term.
They are preconditioned with M, the value of F for long white training, and the estimate is tr M⁻¹ times the ratio
of vᵀF⁻¹v to vᵀM⁻¹v, so that loss and unequal rows add no scatter.
"""

from math import ceil, inf, log

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.noise import Noise

_RELATIVE_ERROR = 0.0025  # Probes are added until the standard error is this share of the bound, or 0.011 dB.
_TAIL = 0.008  # This share of a probe's sum may be left to extrapolation.
_PATIENCE = 4  # A bound that would take this many times the expected products is not given.


def speckled(channels: Complex, inputs: Complex) -> bool:
    """Return whether every detector sees nearly Gaussian fields.

    They do if the inputs are white, and are either Gaussian, or flat with every row spread over several modes.
    Otherwise F may have a few very weak directions, which dominate the bound and which probes miss.
    """
    _, length, modes = inputs.shape
    sample = inputs[0, :: max(1, length // (6 * modes))]  # Some of the first trial's symbols stand for all.

    # White inputs have their eigenvalues between (1 ± √(D / n))² times the mean (Marchenko and Pastur).
    eigenvalues = np.linalg.eigvalsh(sample.conj().T @ sample)
    edge = np.sqrt(modes / len(sample))
    lowest, highest = eigenvalues.mean() * (1 - edge) ** 2, eigenvalues.mean() * (1 + edge) ** 2
    if not (eigenvalues[0] > lowest / 2 and eigenvalues[-1] < highest * 2):
        return False

    # The ratio E|x|⁴ / (E|x|²)² is 2 for Gaussian inputs, and 1 for flat ones.
    powers = abs(sample) ** 2
    kurtosis = np.mean(powers**2) / np.mean(powers) ** 2
    gains = abs(channels) ** 2
    rows_span_four_modes = np.all(np.sum(gains**2, axis=2) < 0.25 * np.sum(gains, axis=2) ** 2)
    return bool(kurtosis < 2.3 and (kurtosis > 1.7 or rows_span_four_modes))


def expected_products(modes: int, length: int, unitary: bool) -> float:
    """Return the products with the training that a bound should take, from the spread of F's eigenvalues."""
    unknowns_per_row = modes if unitary else 2 * modes - 1
    if length <= unknowns_per_row:
        return inf
    ratio_of_terms = 2 * unknowns_per_row / (length + unknowns_per_row)
    terms = max(2, ceil(log(_TAIL * (1 - ratio_of_terms)) / log(ratio_of_terms)))
    probes = ceil(2 * ratio_of_terms / (1 - ratio_of_terms) / (modes * unknowns_per_row * _RELATIVE_ERROR**2))
    return (2 * terms - 1) * probes


def _skew_part(matrix: Complex) -> Complex:
    return (matrix - matrix.conj().T) / 2


class Fisher:
    """The information in one trial, which has a channel (D, D) and the inputs (N, D) that were sent through it.

    With free rows the unknown is Δ H, which acts on the inputs. For a `unitary` channel it is Δ = −Δᴴ, which acts on
    the fields.
    """

    def __init__(self, channel: Complex, inputs: Complex, noise: Noise) -> None:
        """Prepare products with one channel's Fisher matrix, which is too large to form."""
        self.products_left = 0.0
        self._channel = channel
        self._inputs = inputs.astype(np.complex64)
        self._fields = self._inputs @ channel.T.astype(np.complex64)
        self._scratch = np.empty_like(self._fields)
        # A change δy of a field y changes its reading by 2 Re(y* δy).
        self._slopes = self._fields.conj()
        intensities = np.square(abs(self._fields))
        weighted_intensities = intensities
        # Information is in units of the most that a reading can have, so that single precision holds any SNR.
        self._unit = float(noise.information(np.zeros(1))[0])
        if noise.shot:
            weights = (noise.information(intensities.astype(float)) / self._unit).astype(np.float32)
            self._slopes *= np.sqrt(weights)
            weighted_intensities = weights * intensities
        # M has two values for each row: one across the row, and one along it, since its length shows more clearly.
        self._across = weighted_intensities.sum(axis=0, dtype=float) / 2
        self._along = np.einsum("nl,nl->l", weighted_intensities, intensities)

    def bound(self, unitary: bool) -> float | None:
        """Return the crosstalk as a power ratio, or None if the training barely identifies the channel."""
        length, modes = self._inputs.shape
        self.products_left = _PATIENCE * expected_products(modes, length, unitary) + 20
        if self.products_left == inf or not self._along.min() > 0:
            return None

        # Find the variance that M⁻¹ gives each off-diagonal entry of Δ, and the sum of squares of its covariances.
        off_diagonal = 1 - np.eye(modes)
        if unitary:
            variances = off_diagonal * 2 / (self._across[:, None] + self._across)
            squared_covariances = np.sum(variances**2)
        else:
            try:
                inverse_adjoint = np.linalg.inv(self._channel).conj().T
            except np.linalg.LinAlgError:
                return None
            overlaps = inverse_adjoint @ inverse_adjoint.conj().T
            variances = off_diagonal * 2 * overlaps.diagonal().real / self._across[:, None]
            squared_covariances = 2 * np.sum(self._across**-2) * np.sum(abs(overlaps) ** 2)

        rng = np.random.default_rng(0)
        probes = 0
        sum_of_ratios = 0.0
        while True:
            signs = off_diagonal * rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], (modes, modes))
            ratio = self._ratio(_skew_part(np.triu(signs)) if unitary else signs @ inverse_adjoint, unitary)
            if ratio is None:
                return None
            probes += 1
            sum_of_ratios += ratio
            # A ratio's excess over 1 is about the relative variance of the eigenvalues of M F⁻¹, and sets its scatter.
            variance_of_sum = 2 * (sum_of_ratios - probes) * squared_covariances
            if not variance_of_sum > (_RELATIVE_ERROR * probes * variances.sum()) ** 2:
                return float(sum_of_ratios / probes * variances.sum() / (4 * self._unit * modes))

    def _precondition(self, residual: Complex, unitary: bool) -> Complex:
        """Return M⁻¹ times the residual."""
        if unitary:
            return residual * 2 / (self._across[:, None] + self._across)
        row_powers = np.vecdot(self._channel, self._channel).real
        correction = np.vecdot(self._channel, residual).real * (1 / self._along - 1 / (self._across * row_powers))
        return residual / self._across[:, None] + correction[:, None] * self._channel

    def _reading_changes(self, direction: Complex, unitary: bool) -> Real:
        """Return J d (N, D), where J is the weighted Jacobian of the readings, so that F = JᵀJ."""
        self.products_left -= 1
        symbols = self._fields if unitary else self._inputs
        np.matmul(symbols, direction.T.astype(np.complex64), out=self._scratch)
        self._scratch *= self._slopes
        return self._scratch.real.copy()

    def _back_projection(self, changes: Real, unitary: bool) -> Complex:
        """Return Jᵀ times the changes of the readings."""
        self.products_left -= 1
        symbols = self._fields if unitary else self._inputs
        projection = (np.multiply(self._slopes, changes, out=self._scratch).T @ symbols).conj()
        return _skew_part(projection) if unitary else projection

    def _ratio(self, probe: Complex, unitary: bool) -> float | None:
        """Return vᵀF⁻¹v / vᵀM⁻¹v for the probe v, by conjugate gradients. It is None if the products run out."""
        residual = probe / np.sqrt(np.vdot(probe, self._precondition(probe, unitary)).real)
        direction = self._precondition(residual, unitary)
        squared_norm = 1.0  # This is rᵀM⁻¹r for the residual r.
        total = last_term = 0.0
        while self.products_left > 0:
            changes = self._reading_changes(direction, unitary)
            curvature = np.vecdot(changes, changes).sum(dtype=float)
            if not curvature > 0:
                return None
            term = squared_norm * squared_norm / curvature
            total += term
            if term < last_term:
                tail = term * term / (last_term - term)  # The terms to come are taken to fall geometrically.
                if tail < _TAIL * total:
                    return total + tail
            last_term = term

            residual -= squared_norm / curvature * self._back_projection(changes, unitary)
            descent = self._precondition(residual, unitary)
            new_squared_norm = np.vdot(residual, descent).real
            direction = descent + new_squared_norm / squared_norm * direction
            squared_norm = new_squared_norm
        return None
