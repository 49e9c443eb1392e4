"""New starts for the rows that may sit in a wrong minimum, and the doubt that rival minima leave."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, softmax

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit, filled
from mdmsim.estimators.nonconvex.whitening import powers_of
from mdmsim.kernels.normals import complex_normals

# Up to so many inputs, a row gets many long restarts, and its Fisher matrix is inverted.
FEW_INPUTS = 48
# The noise variance of single precision, for readings of mean 1.
ROUNDING_NOISE = 1e-11
# The new starts in each round, and the steps of their descents. The second round takes the rows still in doubt.
_ROUNDS, _STEPS = (8, 24), 400
_ROUNDS_WITH_MANY_INPUTS, _STEPS_WITH_MANY_INPUTS = (2, 6), 80
# The length of a start's random part, over the row's length. The starts take these in turn.
_KICKS = np.array([1.0, 2.0, 0.7, 1.4])
# With fewer degrees of freedom than this, a wrong minimum can fit by chance.
_LITTLE_FREEDOM = 32
# A sound detector may have so many times the typical noise variance.
_UNEVEN_NOISE = 1.5
# Stepped minima are weighed as if the noise had at least this share of the readings' variance.
_LITTLE_NOISE = 1e-3
# Minima that lie closer than this, relative to the row's length, agree.
_AGREEMENT = 0.1
# Factors on the squared errors from rival minima. The starts find only some rivals, and those fit unusually well.
_CAUTION, _STEPPED_CAUTION = 2, 1.4


class Restarted(NamedTuple):
    """The best guess (K, D) at each row, which may lie between minima, and the squared errors (K,) that rivals add."""

    rows: Complex
    squared_errors: Real


class _Choice(NamedTuple):
    """The choice among each detector's minima."""

    fit: RowFit  # the minimum that is nearest to the others
    guesses: Complex  # the best guess (K, D) at the row
    spreads: Real  # the mean squared distance (K,) from the chosen minimum to the others


def noise_costs(detectors: DetectorReadings, fit: RowFit) -> Real:
    """The largest cost (K,) that noise explains for each detector.

    The noise is the camera's, so the other detectors show it. Its variance is the same for all, or in proportion to
    the signal's square, or between the two.
    """
    signals = abs(filled(detectors.readings) - fit.backgrounds).mean(axis=0)
    lit = signals > 0
    if not lit.any():
        return signals
    freedom = detectors.freedom
    variances = (fit.costs / freedom)[lit]
    if_constant = np.median(variances)
    if_proportional = np.median(variances / signals[lit] ** 2) * signals**2
    largest_variances = _UNEVEN_NOISE * np.maximum(if_constant, if_proportional) + ROUNDING_NOISE * signals**2
    return largest_variances * chdtri(freedom, 1e-3)


def restart(detectors: DetectorReadings, fit: RowFit) -> Restarted:
    """Fit again, in place, those rows that may be in a wrong minimum."""
    design = detectors.design
    allowed = noise_costs(detectors, fit)
    # Gaps and saturation spoil the start of every detector alike, so no other detector shows that a cost is too high.
    spoilt = ~detectors.counted.all(axis=0) & (detectors.freedom < 10 * design.modulated)
    if spoilt.any():
        spoilt &= fit.costs > 2e-3 * design.length * filled(detectors.readings).var(axis=0)
    risky_design = design.stepped or design.distinct < detectors.unknowns + _LITTLE_FREEDOM
    in_doubt = np.flatnonzero(fit.rows.any(axis=1) & ((fit.costs > allowed) | spoilt | risky_design))

    guesses = fit.rows.copy()
    spreads = np.zeros(len(fit.costs))
    if len(in_doubt):
        choice = _try_other_starts(detectors[in_doubt], fit[in_doubt], allowed[in_doubt])
        fit[in_doubt] = choice.fit
        guesses[in_doubt] = choice.guesses
        spreads[in_doubt] = choice.spreads
    caution = _STEPPED_CAUTION if design.stepped else _CAUTION
    return Restarted(guesses, caution * spreads)


def squared_distances(rows: Complex) -> Real:
    """One less the squared overlaps (K, M, M) among each detector's M rows (K, M, D)."""
    units = rows / np.sqrt(powers_of(rows) + 1e-300)[..., None]
    return np.maximum(1 - abs(units @ units.conj().swapaxes(1, 2)) ** 2, 0)


def _try_other_starts(detectors: DetectorReadings, first: RowFit, allowed: Real) -> _Choice:
    """Collect minima besides the `first`, until they agree and cost no more than is `allowed` (K,)."""
    design = detectors.design
    searched = detectors.search(detectors.restored(first))
    minima = [first, detectors.descend(searched, first.backgrounds)]
    choice = _choose(detectors, minima, allowed)

    # Random starts find other minima only among few inputs, or where steps leave two roots for each input.
    if design.modulated <= FEW_INPUTS:
        rounds, steps = _ROUNDS, _STEPS
    elif design.stepped:
        rounds, steps = _ROUNDS_WITH_MANY_INPUTS, _STEPS_WITH_MANY_INPUTS
    else:
        return choice

    rng = np.random.default_rng(0)
    in_doubt = np.arange(len(allowed))
    for starts in rounds:
        repeated = np.tile(in_doubt, starts)
        centres = first.rows if design.stepped else choice.fit.rows
        origins = centres[repeated] + _random_kicks(detectors, choice.fit.rows, in_doubt, starts, rng)
        ends = detectors[repeated].descend(origins, choice.fit.backgrounds[repeated], steps)
        for of_one_start in np.split(np.arange(len(repeated)), starts):
            # The detectors that were not started again get an infinite cost, and so no weight.
            minimum = first.copy()
            minimum.costs[:] = np.inf
            minimum[in_doubt] = ends[of_one_start]
            minima.append(minimum)
        choice = _choose(detectors, minima, allowed)
        unsettled = (choice.spreads > _AGREEMENT**2) | (choice.fit.costs > allowed)
        in_doubt = in_doubt[unsettled[in_doubt]]
        if not len(in_doubt):
            break
    return choice


def _random_kicks(
    detectors: DetectorReadings, rows: Complex, which: Integer, starts: int, rng: np.random.Generator
) -> Complex:
    """Random changes (starts × len(which), D) for the rows `which`, start after start."""
    design = detectors.design
    repeated = np.tile(which, starts)
    kicks = complex_normals(rng, len(repeated), design.inputs.shape[1])
    relative_lengths = np.resize(_KICKS, starts).repeat(len(which))
    powers = relative_lengths**2 * powers_of(rows[repeated, : design.modulated])
    kicks *= np.sqrt(powers / design.modulated)[:, None]
    if design.stepped:
        # The steady light is well known, so a kick leaves it as it is.
        kicks -= (kicks @ design.inputs.mean(axis=0))[:, None] * design.steady
    return kicks


def _choose(detectors: DetectorReadings, minima: list[RowFit], allowed: Real) -> _Choice:
    """Weigh each detector's M minima by their posterior probability, and choose the one nearest to the others."""
    design, freedom = detectors.design, detectors.freedom
    rows = np.stack([minimum.rows for minimum in minima], axis=1)
    backgrounds = np.stack([minimum.backgrounds for minimum in minima], axis=1)
    costs = np.stack([minimum.costs for minimum in minima], axis=1)
    least_costs = costs.min(axis=1)
    modulated = rows[..., : design.modulated]
    powers = powers_of(modulated) + 1e-100

    def posterior(noise: Real) -> Real:
        """The probabilities (K, M) of the minima, if the squared noise sums to `noise` (K,).

        The prior on a row is Gaussian. It has half its weight, because the starts favour short rows.
        """
        excess_costs = costs - least_costs[:, None]
        log_likelihoods = -freedom[:, None] / (2 * _UNEVEN_NOISE) * np.log1p(excess_costs / noise[:, None])
        return softmax(log_likelihoods - design.modulated / 2 * np.log(powers), axis=1)

    noise = least_costs + 1e-3 * allowed + 1e-100
    weights = cautious_weights = posterior(noise)
    if design.stepped:
        # Among the 2^D choices of roots, some fit well by chance. Only an exact fit outweighs the closed form, which
        # is the first minimum, and even that does not dispel the doubt that a little noise would leave.
        closed_form_costs = costs[:, 0]
        raised_noise = noise + 0.3 * freedom * np.maximum(closed_form_costs - allowed, 0)
        exact = (least_costs < allowed) & (least_costs < 1e-6 * closed_form_costs)
        weights = posterior(np.where(exact, noise, raised_noise))
        little_noise = _LITTLE_NOISE * freedom * design.predict(rows[:, 0]).var(axis=0)
        cautious_weights = posterior(np.maximum(raised_noise, little_noise))

    distances = squared_distances(modulated)
    spreads = np.vecdot(distances, weights[:, None])
    # The likelier minimum wins a tie, and one with odds under 1 % is never chosen.
    odds = weights / weights.max(axis=1, keepdims=True)
    penalties = spreads + 1e-4 * (1 - odds) + np.where(odds < 0.01, 1, 0)
    chosen = np.arange(len(rows)), np.argmin(penalties, axis=1)

    guesses = rows[chosen]
    if design.stepped:
        # Stepped minima share most of their entries, so their mean is nearer to the truth than any one of them.
        alignments = np.exp(1j * np.angle(np.vecdot(modulated, modulated[chosen][:, None])))
        means = ((weights * alignments)[..., None] * rows).sum(axis=1)
        disagree = spreads[chosen] > _AGREEMENT**2
        guesses[disagree] = means[disagree]
    fit = RowFit(rows[chosen], backgrounds[chosen], costs[chosen])
    return _Choice(fit, guesses, np.vecdot(distances[chosen], cautious_weights))
