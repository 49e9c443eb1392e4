"""Light that the inputs do not explain: a background, which adds as power, and a reference, which adds as a field.

Either is claimed only if a fit with it is better than a fit without. `background_signs` spares most data that test.
"""

from dataclasses import replace

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.residuals import ResidualStatistics
from mdmsim.estimators.calibration.restarts import restart
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit, filled

# So many of the brightest detectors choose the model for all.
BRIGHTEST = 16
# The effort of a trial fit. With the right model, a search ends long before it is spent.
QUICK_EFFORT = 4
# The largest share of the misfit that a richer model may leave: as a rule, for a background that errors in the
# fields could mimic, and for the background of a single detector.
_LEFT_AS_A_RULE, _LEFT_IF_MIMICKED, _LEFT_IF_ALONE = 0.95, 0.5, 0.25
# With fewer degrees of freedom than this, a richer model fits anything.
_LEAST_FREEDOM = 4
# A fit that leaves less than this share of the readings' variance is surely in the right minimum.
_GOOD_MISFIT = 0.03
# Reject a richer model if it explains under 20 % of the variance: its background would be just the readings' mean.
_WORST_MISFIT = 0.8
# Light that explains less than this share of the residuals is far too faint to pass the test.
_FAINT_SHARE = 0.004
# A mean residual of so many standard errors is worth a fit with a background.
_SIGNIFICANT = 4.5
# A background below this share of the signal is negligible. It would change a row by a quarter of that.
_NEGLIGIBLE = 3e-3
# Readings that never fall below this share of their mean may have a background.
_HIGH_FLOOR = 0.4
_TINY = 1e-300


def improves(before: Real, after: Real, freedom: Real | int, most_left: float = _LEFT_AS_A_RULE) -> bool:
    """Whether the misfits (K,) fall to the share `most_left` in the median, and by more than chance.

    With the residuals' degrees of `freedom`, a fall is a chi-squared. By chance, that of one detector exceeds 30, and
    the median of many exceeds 4, about once in 10⁷.
    """
    falls = np.log((before + 1e-9) / (after + 1e-9))
    large_enough = np.median(falls) > -np.log(most_left)
    beyond_chance = np.median(falls * freedom) > max(4, 30 / len(falls) ** 0.75)
    return bool(large_enough and beyond_chance)


def brightest(readings: Real) -> Integer:
    """The detectors whose readings (N, L) vary most. They show a fault best, since dark pixels hold only noise."""
    by_variation = np.argsort(-filled(readings).std(axis=0), kind="stable")
    return np.sort(by_variation[:BRIGHTEST])


def find_light(plain: DetectorReadings, background: bool, reference: bool) -> tuple[DetectorReadings, RowFit]:
    """The detectors under the simplest model that no richer one beats, and their fit.

    `plain` has no extra light. The richer models may have a `background` and a `reference`, as far as these allow.
    """
    plain_fit = plain.fit(QUICK_EFFORT)
    surely_right = not plain.design.stepped and np.median(plain.misfits(plain_fit)) < _GOOD_MISFIT
    if surely_right and _share_like_extra_light(plain, plain_fit) < _FAINT_SHARE:
        return plain, plain_fit

    models = _candidate_models(plain, background, reference)
    fits = [plain_fit]
    for model in models[1:]:
        # Once some model fits, the others need no search of their own, which would be long and in vain.
        best_so_far = min(fits, key=lambda fit: np.median(plain.misfits(fit)))
        fit = model.resume(best_so_far)
        if plain.design.stepped or np.median(model.misfits(fit)) > _GOOD_MISFIT:
            fit.improve(model.fit(QUICK_EFFORT))
        fits.append(fit)

    chosen, chosen_fit = models[-1], fits[-1]
    for simpler, simpler_fit in zip(reversed(models[:-1]), reversed(fits[:-1]), strict=True):
        if _beats(chosen, chosen_fit, simpler, simpler_fit):
            # The simpler model may only have stopped in a worse minimum, so it gets a second chance.
            simpler_fit.improve(simpler.resume(chosen_fit))
            if plain.design.stepped:
                restart(simpler, simpler_fit)
        if not _beats(chosen, chosen_fit, simpler, simpler_fit):
            chosen, chosen_fit = simpler, simpler_fit
    return chosen, chosen_fit


def _candidate_models(plain: DetectorReadings, background: bool, reference: bool) -> list[DetectorReadings]:
    """The models that the inputs can tell apart, from the plain one to the richest."""
    designs = [plain.design]
    if reference:
        with_reference = Design(plain.design.inputs, reference=True)
        # The rank stays the same if an input never changes. That input is a reference already.
        if with_reference.rank > plain.design.rank:
            designs.append(with_reference)
    models = []
    for design in designs:
        models.append(replace(plain, design=design, has_background=False))
        if background and _can_show_background(plain.design.inputs):
            models.append(replace(plain, design=design, has_background=True))
    return models


def add_lone_backgrounds(plain: DetectorReadings, fit: RowFit, suspects: Mask) -> None:
    """Refit, in place, those `suspects` (K,) that show a background by themselves, as a hot pixel does."""
    # In a stepped design, a background could as well make up for a wrong root.
    if plain.has_background or plain.design.stepped or not _can_show_background(plain.design.inputs):
        return
    tried = np.flatnonzero(suspects & (plain.freedom > _LEAST_FREEDOM))
    if not len(tried):
        return
    richer = replace(plain[tried], has_background=True)
    richer_fit = richer.fit(QUICK_EFFORT)
    before = plain[tried].misfits(fit[tried])
    after = richer.misfits(richer_fit)
    better = np.zeros(len(tried), bool)
    for k, freedom in enumerate(richer.freedom):
        better[k] = improves(before[[k]], after[[k]], freedom, _LEFT_IF_ALONE)
    if not better.any():
        return
    # The richer model may merely have found a better minimum, so the plain one starts again from there.
    fit[tried[better]] = plain[tried[better]].resume(richer_fit[better])
    still_better = better & (richer_fit.costs < _LEFT_IF_ALONE * fit.costs[tried])
    fit[tried[still_better]] = richer_fit[still_better]


def _share_like_extra_light(plain: DetectorReadings, fit: RowFit) -> float:
    """The typical share of the residuals that follows a constant or the field, as faint extra light would."""
    fields = plain.design.inputs @ fit.rows.T
    residuals = np.where(plain.counted, plain.readings - abs(fields) ** 2, 0)
    like_background = 2 * residuals.mean(axis=0) ** 2
    like_reference = 2 * abs((residuals * fields).mean(axis=0)) ** 2 / (fields.var(axis=0) + 1e-100)
    mean_squares = (residuals**2).mean(axis=0) + 1e-100
    return float(np.median((like_background + like_reference) / mean_squares))


def _beats(richer: DetectorReadings, richer_fit: RowFit, simpler: DetectorReadings, simpler_fit: RowFit) -> bool:
    """Whether the richer model fits so much better that its extra light is real."""
    misfits = richer.misfits(richer_fit)
    if not (np.median(misfits) < _WORST_MISFIT and np.median(richer.freedom) >= _LEAST_FREEDOM):
        return False
    # Errors in the fields also leave a positive level. But the readings then go down to 0, and no further.
    lowest = abs(np.fmin.reduce(richer.readings))
    may_be_mimicked = not simpler.has_background and np.median(lowest - 0.2 * richer_fit.backgrounds) < 0
    most_left = _LEFT_IF_MIMICKED if may_be_mimicked else _LEFT_AS_A_RULE
    return improves(simpler.misfits(simpler_fit), misfits, richer.freedom, most_left)


def _can_show_background(inputs: Complex) -> bool:
    """One or two inputs (N, D) of fixed power cannot, since a row's magnitudes give any level that it would."""
    if inputs.shape[1] > 2:
        return True
    amplitudes = abs(inputs)
    return bool(np.ptp(amplitudes, axis=0).max() > 1e-2 * amplitudes.max())


def _mean_residual_scores(statistics: ResidualStatistics, length: int, modes: int) -> Real:
    """The mean residuals (B, L) of a fit without a background, in standard errors."""
    mean_residual, mean_prediction = statistics.mean_residual, statistics.mean_prediction
    free_share = max(1 - 2 * modes / length, 1 / length)
    noise = statistics.mean_square_residual / free_share

    # Least squares itself leaves a negative mean residual of about σ² D / N⟨p⟩, for predictions p.
    bias = noise * modes / length / (mean_prediction + np.sqrt(noise) + _TINY)
    allowed = _NEGLIGIBLE / 2 * mean_prediction + np.where(mean_residual < 0, bias, 0)
    excess = np.sign(mean_residual) * np.maximum(abs(mean_residual) - allowed, 0)

    # The row's length absorbs the part of a constant that follows p, which leaves the share 1 − ⟨p⟩² / ⟨p²⟩.
    unabsorbed = np.maximum(1 - mean_prediction**2 / (statistics.mean_square_prediction + _TINY), 0.02)
    return excess * np.sqrt(length / (noise * unabsorbed * free_share + _TINY))


def background_signs(statistics: ResidualStatistics, length: int, modes: int) -> tuple[Mask, Mask]:
    """The detectors (B, L) that may have a background, and the trials (B,) whose mean residuals share one sign."""
    scores = _mean_residual_scores(statistics, length, modes)
    # With inputs of constant power, one large entry of a row can mimic a high background and leave no mean residual.
    mean_reading = statistics.mean_residual + statistics.mean_prediction
    high_floor = statistics.lowest > _HIGH_FLOOR * mean_reading
    imperfect = statistics.mean_square_residual > 1e-6 * (statistics.highest - statistics.lowest) ** 2
    suspects = (abs(scores) > _SIGNIFICANT) | (high_floor & imperfect)

    summed_scores = np.clip(scores, -3, 3).sum(axis=1)
    share_a_sign = abs(summed_scores) > (_SIGNIFICANT + 1) * np.sqrt(scores.shape[1])
    return suspects, share_a_sign
