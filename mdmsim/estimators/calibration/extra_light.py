"""Light that the inputs do not explain: a background, which adds as power, and a reference, which adds as a field.

Either is claimed only if a fit with it works better than a fit without. `signs` spares most data that test.
"""

from dataclasses import replace

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit, filled
from mdmsim.estimators.calibration.trust import restart

BRIGHTEST = 16  # detectors that decide for all
QUICK = 4  # the effort of a trial fit; with the right model a search ends long before that
_GAIN = 0.95  # of the misfit, that a better model leaves at most
_CLEAR_GAIN, _LONE_GAIN = 0.5, 0.25
_FEWEST_SPARE = 4  # readings beyond the unknowns; with fewer, a richer model fits anything
_GOOD = 0.03  # of the readings' variance, left by a fit that is surely in the right minimum
_FAINT_PULL = 0.004  # far less than any light that could pass the test
_FOLLOWS = 0.8  # a level beside a row that explains nothing is only the readings' mean
_WORTH_A_FIT = 4.5  # standard errors
_NEGLIGIBLE = 3e-3  # of the signal; it would change a row by a quarter of that
_HIGH_FLOOR = 0.4  # of the mean reading
_TINY = 1e-300


def works(before: Real, after: Real, freedom: Real | int, gain: float = _GAIN) -> bool:
    """Whether the misfits (K,), each of so many degrees of `freedom`, fall to `gain` in the median, and by more than
    chance: the chi-squared of one detector passes 30, and that of most of many passes 4, about once in 10⁷."""
    falls = np.log((before + 1e-9) / (after + 1e-9))
    return bool(np.median(falls) > -np.log(gain) and np.median(falls * freedom) > max(4, 30 / len(falls) ** 0.75))


def brightest(readings: Real) -> Integer:
    """The detectors whose readings (N, L) vary most. Dark pixels show nothing, and steps determine bright rows best."""
    return np.sort(np.argsort(-filled(readings).std(axis=0), kind="stable")[:BRIGHTEST])


def find_light(plain: DetectorReadings, background: bool, reference: bool) -> tuple[DetectorReadings, RowFit]:
    """The `plain` detectors under the simplest model that no richer one beats, and their fit. It may have a free
    `background`, and a `reference`."""
    fits, designs = [plain.fit(QUICK)], [plain.design]
    if not plain.design.stepped and np.median(plain.misfits(fits[0])) < _GOOD and _pull(plain, fits[0]) < _FAINT_PULL:
        return plain, fits[0]
    # An input that never changes is a reference already.
    if reference and (beside := Design(plain.design.inputs, reference=True)).rank > plain.design.rank:
        designs.append(beside)
    frees = [False] + [True] * (background and _can_show(plain.design.inputs))
    models = [replace(plain, design=design, free=free) for design in designs for free in frees]
    for model in models[1:]:
        # Once some model fits, the others need no search of their own, which would be long and in vain.
        known = min(fits, key=lambda fit: np.median(plain.misfits(fit)))
        fits.append(model.resume(known))
        if plain.design.stepped or np.median(model.misfits(fits[-1])) > _GOOD:
            fits[-1].improve(model.fit(QUICK))

    chosen = len(models) - 1
    for simpler in reversed(range(chosen)):
        model, fit, richer, best = models[simpler], fits[simpler], models[chosen], fits[chosen]
        if not _beats(richer, best, model, fit):
            chosen = simpler
            continue
        # The simpler model may only have stopped in a worse minimum.
        fit.improve(model.resume(best))
        if plain.design.stepped:
            restart(model, fit)
        chosen = chosen if _beats(richer, best, model, fit) else simpler
    return models[chosen], fits[chosen]


def add_lone_backgrounds(plain: DetectorReadings, fit: RowFit, suspects: Mask) -> None:
    """Refit those `suspects` (K,) that show a background by themselves, as a hot pixel does."""
    # With steps, a background could as well make up for a wrong root.
    if plain.free or plain.design.stepped or not _can_show(plain.design.inputs):
        return
    if not len(which := np.flatnonzero(suspects & (plain.spare > _FEWEST_SPARE))):
        return
    raised = replace(plain[which], free=True)
    other = raised.fit(QUICK)
    before, after = plain[which].misfits(fit[which]), raised.misfits(other)
    shown = np.array([works(before[[k]], after[[k]], spare, _LONE_GAIN) for k, spare in enumerate(raised.spare)])
    if shown.any():  # unless its search has merely found a better minimum
        fit[which[shown]] = plain[which[shown]].resume(other[shown])
        shown &= other.costs < _LONE_GAIN * fit.costs[which]
        fit[which[shown]] = other[shown]


def _pull(plain: DetectorReadings, fit: RowFit) -> float:
    """The typical share of the residuals that goes with a constant or with the field, as faint extra light would."""
    fields = plain.design.inputs @ fit.rows.T
    left = np.where(plain.counted, plain.readings - abs(fields) ** 2, 0)
    pulls = 2 * left.mean(axis=0) ** 2 + 2 * abs((left * fields).mean(axis=0)) ** 2 / (fields.var(axis=0) + 1e-100)
    return float(np.median(pulls / ((left**2).mean(axis=0) + 1e-100)))


def _beats(richer: DetectorReadings, best: RowFit, simpler: DetectorReadings, fit: RowFit) -> bool:
    gain = _GAIN
    # Errors in the fields leave a positive level too, but the readings then go down to 0, and no further.
    if not simpler.free and np.median(abs(np.fmin.reduce(richer.readings)) - 0.2 * best.backgrounds) < 0:
        gain = _CLEAR_GAIN
    left = richer.misfits(best)
    follows = np.median(left) < _FOLLOWS and np.median(richer.spare) >= _FEWEST_SPARE
    return bool(follows) and works(simpler.misfits(fit), left, richer.spare, gain)


def _can_show(inputs: Complex) -> bool:
    """One or two inputs (N, D) of fixed power cannot: a row's magnitudes give any level that a background would."""
    return inputs.shape[1] > 2 or bool(np.ptp(abs(inputs), axis=0).max() > 1e-2 * abs(inputs).max())


def _scores(tallies: Real, length: int, modes: int) -> Real:
    """The mean residuals (B, L) of a fit without a background in standard errors, from their `tally`.

    The row's length takes up the part of a constant that goes with the prediction p, which leaves 1 − ⟨p⟩² / ⟨p²⟩.
    Least squares itself leaves a mean residual of about −σ² D / N⟨p⟩, which is allowed for.
    """
    miss, square, power, fourth = tallies[:4]
    freedom = max(1 - 2 * modes / length, 1 / length)
    noise = square / freedom
    allowed = _NEGLIGIBLE / 2 * power + (miss < 0) * noise * modes / length / (power + np.sqrt(noise) + _TINY)
    left = np.maximum(1 - power**2 / (fourth + _TINY), 0.02)
    return np.sign(miss) * np.maximum(abs(miss) - allowed, 0) * np.sqrt(length / (noise * left * freedom + _TINY))


def signs(tallies: Real, length: int, modes: int) -> tuple[Mask, Mask]:
    """The detectors (B, L) that may have a background, and the trials (B,) whose detectors lean one way together."""
    each = _scores(tallies, length, modes)
    miss, square, power, _, highest, lowest, _ = tallies
    # With inputs of constant power, one large entry of a row can mimic a high background and leave no mean residual.
    lifted = (lowest > _HIGH_FLOOR * (miss + power)) & (square > 1e-6 * (highest - lowest) ** 2)
    together = abs(np.clip(each, -3, 3).sum(axis=1)) > (_WORTH_A_FIT + 1) * np.sqrt(each.shape[1])
    return (abs(each) > _WORTH_A_FIT) | lifted, together
