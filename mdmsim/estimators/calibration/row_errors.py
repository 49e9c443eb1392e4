"""How far noise moves a row within its minimum, from the Fisher information of its readings.

A row's error is its distance from the true row, phase aside, over its length. `restarts` adds what rival minima leave.
"""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.calibration.restarts import FEW_INPUTS, ROUNDING_NOISE, noise_costs
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of

# A misfit that is not noise counts so many times, since the fit has absorbed a part of it.
SYSTEMATIC_WEIGHT = 2
_MOST_SOLVER_STEPS = 60
# The Fisher matrices are built from about so many complex slopes at a time.
_SLOPES_AT_ONCE = 2**15


def squared_row_errors(detectors: DetectorReadings, fit: RowFit) -> Real:
    """The squared errors (K,) of the rows, if each is in the right minimum."""
    design, counted, freedom = detectors.design, detectors.counted, detectors.freedom
    fields = np.where(counted, design.inputs @ fit.rows.T, 0)
    predicted = fields.real**2 + fields.imag**2
    noise = _noise_variances(detectors, fit, predicted)
    powers = powers_of(fit.rows[:, : design.modulated]) + 1e-100

    # One random probe is enough if there are many directions, or if many random inputs make them all alike.
    uneven_directions = design.stepped or design.distinct < 8 * max(design.modulated, 16)
    if design.modulated <= FEW_INPUTS and uneven_directions:
        variances = _exact_variances(detectors, fit.rows, fields, noise + 1e-100, powers)
    else:
        unsent_share = 1 - design.rank / design.lit.sum()
        variances = _probed_variances(detectors, fit.rows, fields, noise) + unsent_share * powers

    # For speckle, (unknowns / 2) σ² / Σ (p − ⟨p⟩)² is the same error. It also holds for a row that has fitted only
    # noise, where the Fisher information is too hopeful.
    counts = np.maximum(counted.sum(axis=0), 1)
    totals = predicted.sum(axis=0) + 1e-100
    variations = np.vecdot(predicted.T, predicted.T) - totals**2 / counts
    speckle_errors = detectors.unknowns / 2 * fit.costs / freedom / np.maximum(variations, 1e-100)
    unknown = (freedom < 1) | (variations <= 1e-12 * totals**2 / counts)
    return np.where(unknown, 1, np.maximum(variances / powers, speckle_errors))


def _noise_variances(detectors: DetectorReadings, fit: RowFit, predicted: Real) -> Real:
    """The variance (K,) of the noise that moves each row, from its residuals against the `predicted` (N, K)."""
    counted, freedom = detectors.counted, detectors.freedom
    counts = np.maximum(counted.sum(axis=0), 1)
    totals = predicted.sum(axis=0) + 1e-100
    residuals = np.where(counted, detectors.readings - fit.backgrounds - predicted, 0)

    # The fit follows bright readings most closely, so less of their noise stays in the residuals. That share is one
    # less the reading's leverage, taken as it is for speckle. The shares add up to the degrees of freedom.
    mean_leverage = 1 - freedom / np.maximum(counts, 1 + freedom)
    leverage_per_intensity = mean_leverage / (1 - mean_leverage) ** 1.6 * counts / totals
    kept_shares = np.where(counted, 1 / (1 + predicted * leverage_per_intensity), 0)
    kept_shares *= freedom / (kept_shares.sum(axis=0) + 1e-100)

    # Bright readings carry the information, so it is their noise that counts.
    weights = predicted * kept_shares
    noise = np.vecdot(weights.T, (residuals * residuals).T) / (np.vecdot(weights.T, kept_shares.T) + 1e-100)
    # A cost beyond the noise of the other detectors is systematic, so more measurements do not average it out.
    excess_costs = np.maximum(fit.costs - noise_costs(detectors, fit), 0)
    noise += SYSTEMATIC_WEIGHT * excess_costs / freedom / (mean_leverage + 1e-100)
    return noise + ROUNDING_NOISE * (totals / counts) ** 2


def _exact_variances(detectors: DetectorReadings, rows: Complex, fields: Complex, noise: Real, powers: Real) -> Real:
    """The trace (K,) of each row's posterior covariance σ² (JᵀJ + prior)⁻¹, without the direction of the row's phase.

    J holds the slopes of the readings with respect to the row's real and imaginary parts. The prior is a random row
    of the same length, which leaves its full share of error in a direction that the inputs never try.
    """
    design = detectors.design
    size = 2 * design.modulated
    lit = design.lit[: design.modulated].repeat(2)
    traces = np.empty(len(rows))
    part_count = min(len(rows), 1 + rows.size * design.length // _SLOPES_AT_ONCE)
    for part in np.array_split(np.arange(len(rows)), part_count):
        slopes = np.multiply(2 * fields.T[part, :, None], design.inputs.conj(), order="C").view(float)
        fisher = slopes.swapaxes(1, 2) @ slopes
        if detectors.has_background:
            # The background absorbs the mean of each slope.
            sums = slopes.sum(axis=1)
            counts = np.maximum(np.count_nonzero(fields[:, part], axis=0), 1)
            fisher -= sums[:, :, None] * sums[:, None] / counts[:, None, None]
        priors = np.maximum(noise[part] * size / powers[part], 1e-13 * fisher.trace(axis1=1, axis2=2))
        inverses = np.linalg.inv(fisher + priors[:, None, None] * np.eye(fisher.shape[1]))[:, :size, :size]
        phase_directions = (1j * rows[part, : design.modulated]).view(float)
        along_phase = np.vecdot(phase_directions, np.vecdot(inverses, phase_directions[:, None])) / powers[part]
        traces[part] = (inverses.diagonal(0, 1, 2) @ lit - along_phase) * priors * powers[part] / size
    return traces


def _probed_variances(detectors: DetectorReadings, rows: Complex, fields: Complex, noise: Real) -> Real:
    """The trace (K,) of each row's covariance, as zᵀ F⁻¹ z for one random z (Hutchinson's estimate).

    Conjugate gradients on F y = z add up that product step by step, without forming the Fisher matrix F.
    """
    design, count = detectors.design, len(rows)
    white_rows = Rows(design.known, np.ones((1, design.length, count)))
    scratch = white_rows.zero_fields()
    mean_intensities = powers_of(fields.T) / design.length + 1e-100
    field_parts = np.stack([fields.real.T, fields.imag.T], axis=1) / np.sqrt(mean_intensities)[:, None, None]
    field_parts = field_parts.astype(np.float32)
    counted = np.ascontiguousarray(detectors.counted.T)

    def fisher_times(active: np.ndarray, directions: Complex) -> Complex:
        """F times a direction for each of the `active` rows. A small ridge keeps F invertible."""
        field_changes = white_rows.fields(active, directions, scratch).reshape(len(active), 2, -1)
        slopes = field_changes[:, 0] * field_parts[active, 0] + field_changes[:, 1] * field_parts[active, 1]
        if detectors.has_background:
            slopes -= np.where(counted[active], slopes.mean(axis=1, keepdims=True), 0)
        weighted = (slopes[:, None] * field_parts[active]).reshape(len(active), -1)
        return white_rows.coefficients(active, weighted) + 1e-6 * directions

    remainders = _random_probes(rows, design.modulated) @ design.white.basis[0].conj().T
    directions = remainders.copy()
    active = np.arange(count)
    sums, last_terms, estimates = np.zeros((3, count))
    tolerance = 0.01 if design.stepped else 0.1
    for _ in range(_MOST_SOLVER_STEPS):
        products = fisher_times(active, directions)
        remainder_powers = powers_of(remainders) + 1e-100
        steps = remainder_powers / (np.vecdot(directions, products).real + 1e-100)

        # The terms of the sum fall about geometrically, which tells what is still to come.
        terms = steps * remainder_powers
        ratios = np.minimum(terms / (last_terms[active] + 1e-100), 0.9)
        last_terms[active] = terms
        sums[active] += terms
        last_estimates = estimates[active]
        estimates[active] = sums[active] + terms * ratios / (1 - ratios)

        remainders = remainders - steps[:, None] * products
        directions = remainders + (powers_of(remainders) / remainder_powers)[:, None] * directions
        changing = abs(estimates[active] - last_estimates) > tolerance * estimates[active]
        active, remainders, directions = active[changing], remainders[changing], directions[changing]
        if not len(active):
            break
    return estimates * noise / (4 * design.length * mean_intensities)


def _random_probes(rows: Complex, modulated: int) -> Complex:
    """Random signs (K, D) on the `modulated` entries, less their part that would only turn each row's phase."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 2 * modulated).view(complex)
    entries = rows[:, :modulated]
    along_phase = np.vecdot(entries, signs).imag / (powers_of(entries) + 1e-100)
    probes = np.zeros_like(rows)
    probes[:, :modulated] = signs - 1j * entries * along_phase[:, None]
    return probes
