"""How far each row can be trusted, with new starts for those that may sit in a wrong minimum.

A row's error is its distance from the true row, phase aside, over its length. Its square has two parts: what the
noise does within the minimum (from the Fisher information), and the distance to other minima that fit as well.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, softmax

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit, filled
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.kernels.normals import complex_normals

# New starts for few inputs and for many. The second round takes the rows that the first leaves in doubt.
_ROUNDS, _SHORT_ROUNDS = (8, 24), (2, 6)
_STEPS, _SHORT_STEPS = 400, 80  # of their descents
_KICKS = np.array([1.0, 2.0, 0.7, 1.4])  # lengths of a start's random part, over the row's
_FEW_SPARE = 32  # readings beyond the unknowns, with which a wrong minimum can fit by chance
_UNEVEN = 1.5  # times the typical noise variance that a sound detector may have
_ROUNDING = 1e-11  # the noise variance of single precision, for readings of mean 1
_LITTLE_NOISE = 1e-3  # of the readings' variance
_SETTLED = 0.1  # distance between starts that agree
# For the squared errors from wrong minima: the starts find only some, and those fit unusually well.
_CAUTION, _STEPPED_CAUTION = 2, 1.4
_MOST_EXACT = 48  # inputs, up to which the Fisher matrices are inverted
_MOST_PROBES = 60


def explained(detectors: DetectorReadings, fit: RowFit) -> Real:
    """The largest cost (K,) that noise explains. The noise is the camera's, so the other detectors show it: its
    variance is the same for all, or in proportion to the signal's square, or between the two."""
    signals, spare = abs(filled(detectors.readings) - fit.backgrounds).mean(axis=0), detectors.spare
    if not (lit := signals > 0).any():
        return signals
    typical = [np.median((fit.costs / spare)[lit] / signals[lit] ** power) * signals**power for power in (0, 2)]
    return (_UNEVEN * np.maximum(*typical) + _ROUNDING * signals**2) * chdtri(spare, 1e-3)


def restart(detectors: DetectorReadings, fit: RowFit) -> tuple[Complex, Real]:
    """Start again, in place, those rows that may be in a wrong minimum. Returns the best guess (K, D) at each row,
    which may lie between minima, and the squared errors (K,) that the minima leave."""
    design, allowed, rivals = detectors.design, explained(detectors, fit), np.zeros(len(fit.costs))
    # Gaps and saturation spoil the start of every detector alike, so no other shows that the cost is too high.
    spoilt = ~detectors.counted.all(axis=0) & (detectors.spare < 10 * design.modulated)
    if spoilt.any():
        spoilt &= fit.costs > 2e-3 * design.length * filled(detectors.readings).var(axis=0)
    risky = design.stepped or design.distinct < detectors.unknowns + _FEW_SPARE
    guesses = fit.rows.copy()
    if len(which := np.flatnonzero(fit.rows.any(axis=1) & ((fit.costs > allowed) | spoilt | risky))):
        fit[which], guesses[which], rivals[which] = _other_starts(detectors[which], fit[which], allowed[which])
    return guesses, (_STEPPED_CAUTION if design.stepped else _CAUTION) * rivals


def apart(rows: Complex) -> Real:
    """One less the squared overlaps (K, M, M) among each detector's M rows (K, M, D)."""
    units = rows / np.sqrt(powers_of(rows) + 1e-300)[..., None]
    return np.maximum(1 - abs(units @ units.conj().swapaxes(1, 2)) ** 2, 0)


def _other_starts(detectors: DetectorReadings, first: RowFit, allowed: Real) -> tuple[RowFit, Complex, Real]:
    """What `_weigh` makes of the minima that new starts find."""
    design, count, rng = detectors.design, len(allowed), np.random.default_rng(0)
    found = [first, detectors.descend(detectors.search(detectors.restored(first)), first.backgrounds)]
    best, guesses, spreads = _weigh(detectors, found, allowed)
    live, mean, few = np.arange(count), design.inputs.mean(axis=0), design.modulated <= _MOST_EXACT
    # Random starts find other minima only among few inputs, or where steps leave a choice for each.
    for starts in _ROUNDS if few else _SHORT_ROUNDS * design.stepped:
        each = np.tile(live, starts)
        kicks = complex_normals(rng, len(each), len(mean))
        sizes = np.resize(_KICKS, starts).repeat(len(live)) ** 2 * powers_of(best.rows[each, : design.modulated])
        kicks *= np.sqrt(sizes / design.modulated)[:, None]
        if design.stepped:  # the steady light is well known
            kicks -= (kicks @ mean)[:, None] * design.steady
        origins = (first if design.stepped else best).rows[each] + kicks
        ends = detectors[each].descend(origins, best.backgrounds[each], _STEPS if few else _SHORT_STEPS)
        for part in np.split(np.arange(len(each)), starts):
            found.append(replace(first[np.arange(count)], costs=np.full(count, np.inf)))
            found[-1][live] = ends[part]
        best, guesses, spreads = _weigh(detectors, found, allowed)
        if not len(live := live[((spreads > _SETTLED**2) | (best.costs > allowed))[live]]):
            break
    return best, guesses, spreads


def _weigh(detectors: DetectorReadings, found: list[RowFit], allowed: Real) -> tuple[RowFit, Complex, Real]:
    """With each detector's minima weighted by their posterior probability: the one nearest to the others, the best
    guess at the row, and the mean squared distance from the first to the others."""
    design, spare = detectors.design, detectors.spare
    rows, backgrounds, costs = (np.stack(part, axis=1) for part in zip(*(vars(f).values() for f in found), strict=True))
    modulated, least = rows[..., : design.modulated], costs.min(axis=1)
    distances, powers = apart(modulated), powers_of(modulated) + 1e-100

    def shares(noise: Real) -> Real:
        """For a sum (K,) of squared noise. The prior is Gaussian, at half weight, as the starts favour short rows."""
        surprise = spare[:, None] / (2 * _UNEVEN) * np.log1p((costs - least[:, None]) / noise[:, None])
        return softmax(-surprise - design.modulated / 2 * np.log(powers), axis=1)

    noise = least + 1e-3 * allowed + 1e-100
    weights = wary = shares(noise)
    if design.stepped:
        # Among the 2^D choices of roots some fit well by chance. Only an exact fit outweighs the closed form, which
        # is the first, and even that does not dispel the doubt that a little noise would leave.
        lenient = noise + 0.3 * spare * np.maximum(costs[:, 0] - allowed, 0)
        weights = shares(np.where((least < allowed) & (least < 1e-6 * costs[:, 0]), noise, lenient))
        wary = shares(np.maximum(lenient, _LITTLE_NOISE * spare * design.predict(rows[:, 0]).var(axis=0)))
    spreads, odds = np.vecdot(distances, weights[:, None]), weights / weights.max(axis=1, keepdims=True)
    chosen = np.arange(len(rows)), np.argmin(spreads + 1e-4 * (1 - odds) + (odds < 0.01), axis=1)
    # Stepped minima share most of their entries, so their mean is nearer to the truth than any one of them.
    turns = np.exp(1j * np.angle(np.vecdot(modulated, modulated[chosen][:, None])))
    means, torn = ((weights * turns)[..., None] * rows).sum(axis=1), design.stepped & (spreads[chosen] > _SETTLED**2)
    guesses = np.where(torn[:, None], means, rows[chosen])
    return RowFit(rows[chosen], backgrounds[chosen], costs[chosen]), guesses, np.vecdot(distances[chosen], wary)


def local_errors(detectors: DetectorReadings, fit: RowFit) -> Real:
    """The squared errors (K,) if each row is in the right minimum."""
    design, counted, spare = detectors.design, detectors.counted, detectors.spare
    fields = design.inputs @ fit.rows.T * counted
    predicted, counts = fields.real**2 + fields.imag**2, np.maximum(counted.sum(axis=0), 1)
    left = np.where(counted, detectors.readings - fit.backgrounds - predicted, 0)
    total = predicted.sum(axis=0) + 1e-100
    # Bright readings carry the information, so it is their noise that counts; but the fit follows them most closely.
    # `kept` is one less each reading's leverage, as it is for speckle.
    load = 1 - spare / np.maximum(counts, 1 + spare)
    kept = counted / (1 + predicted * (load / (1 - load) ** 1.6 * counts / total))
    kept *= spare / (kept.sum(axis=0) + 1e-100)
    weights = predicted * kept
    noise = np.vecdot(weights.T, (left * left).T) / (np.vecdot(weights.T, kept.T) + 1e-100)
    # A residual that is not noise does not average out.
    noise += _CAUTION * np.maximum(fit.costs - explained(detectors, fit), 0) / spare / (load + 1e-100)
    noise += _ROUNDING * (total / counts) ** 2
    powers = powers_of(fit.rows[:, : design.modulated]) + 1e-100
    # One probe is enough if there are many directions, or if many random inputs make them all alike.
    if design.modulated <= _MOST_EXACT and (design.stepped or design.distinct < 8 * max(design.modulated, 16)):
        variances = _inverted(detectors, fit.rows, fields, noise + 1e-100, powers)
    else:
        variances = _probed(detectors, fit.rows, fields, noise) + (1 - design.rank / design.lit.sum()) * powers
    # For speckle this is the same error. It also holds for a row that has fitted noise, where the other does not.
    swings = np.vecdot(predicted.T, predicted.T) - total**2 / counts
    blind = detectors.unknowns / 2 * fit.costs / spare / np.maximum(swings, 1e-100)
    return np.where((spare < 1) | (swings <= 1e-12 * total**2 / counts), 1, np.maximum(variances / powers, blind))


def _inverted(detectors: DetectorReadings, rows: Complex, fields: Complex, noise: Real, powers: Real) -> Real:
    """The trace (K,) of the posterior covariance across each row's phase. The prior is a row of the same length,
    which leaves a direction that the inputs never try its full share."""
    design, size = detectors.design, 2 * detectors.design.modulated
    traces, lit = np.empty(len(rows)), design.lit[: design.modulated].repeat(2)
    for part in np.array_split(np.arange(len(rows)), min(len(rows), 1 + rows.size * design.length // 2**15)):
        slopes = np.multiply(2 * fields.T[part, :, None], design.inputs.conj(), order="C").view(float)
        fisher = slopes.swapaxes(1, 2) @ slopes
        if detectors.free:
            sums, counts = slopes.sum(axis=1), np.count_nonzero(fields[:, part], axis=0)
            fisher -= sums[:, :, None] * sums[:, None] / np.maximum(counts, 1)[:, None, None]
        priors = np.maximum(noise[part] * size / powers[part], 1e-13 * fisher.trace(axis1=1, axis2=2))
        covariances = np.linalg.inv(fisher + priors[:, None, None] * np.eye(fisher.shape[1]))[:, :size, :size]
        turns = (1j * rows[part, : design.modulated]).view(float)
        along = np.vecdot(turns, np.vecdot(covariances, turns[:, None])) / powers[part]
        traces[part] = (covariances.diagonal(0, 1, 2) @ lit - along) * priors * powers[part] / size
    return traces


def _probed(detectors: DetectorReadings, rows: Complex, fields: Complex, noise: Real) -> Real:
    """That trace as zᵀ F⁻¹ z for one random z (Hutchinson's estimate), which conjugate gradients sum up step by
    step without forming the Fisher matrix F."""
    design, count = detectors.design, len(rows)
    space = Rows(design.known, np.ones((1, design.length, count)))
    levels = powers_of(fields.T) / design.length + 1e-100
    parts = np.stack([fields.real.T, fields.imag.T], axis=1) / np.sqrt(levels)[:, None, None]
    parts, counted = parts.astype(np.float32), np.ascontiguousarray(detectors.counted.T)
    probe, own = np.zeros_like(rows), rows[:, : design.modulated]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 2 * design.modulated).view(complex)
    probe[:, : design.modulated] = signs - 1j * own * (np.vecdot(own, signs).imag / (powers_of(own) + 1e-100))[:, None]

    left = probe @ design.white.basis[0].conj().T
    direction, live, room = left.copy(), np.arange(count), space.room()
    sums, gains, totals = np.zeros((3, count))
    for _ in range(_MOST_PROBES):
        moved = space.fields(live, direction, room).reshape(len(live), 2, -1)
        slopes = moved[:, 0] * parts[live, 0] + moved[:, 1] * parts[live, 1]
        if detectors.free:
            slopes -= counted[live] * slopes.mean(axis=1, keepdims=True)
        pushed = space.coefficients(live, (slopes[:, None] * parts[live]).reshape(len(live), -1)) + 1e-6 * direction
        before = powers_of(left) + 1e-100
        steps = before / (np.vecdot(direction, pushed).real + 1e-100)
        # The gains fall about geometrically, which tells what is still to come.
        rates = np.minimum(steps * before / (gains[live] + 1e-100), 0.9)
        gains[live], last = steps * before, totals[live]
        sums[live] += gains[live]
        totals[live] = sums[live] + gains[live] * rates / (1 - rates)
        left = left - steps[:, None] * pushed
        direction = left + (powers_of(left) / before)[:, None] * direction
        going = abs(totals[live] - last) > (0.01 if design.stepped else 0.1) * totals[live]
        live, left, direction = live[going], left[going], direction[going]
        if not len(live):
            break
    return totals * noise / (4 * design.length * levels)
