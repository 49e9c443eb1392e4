"""Wild readings, such as spikes, an instrument's overflow code and blank frames.

One rule finds them all: a reading is wild if it misses the fit to the other readings by more than noise ever does.
A whole measurement is wild if half of its readings miss by half as much.

A wild reading drags a least-squares fit towards itself, and so hides. Suspects are therefore set aside first, on weak
evidence, and the rule judges them by a fit to the rest. Data without a wild reading keep their first fit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from mdmsim.array_types import Mask, Real
from mdmsim.estimators.calibration.design import ALIKE
from mdmsim.estimators.calibration.restarts import noise_costs
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.nonconvex.whitening import powers_of

# The chance that Gaussian noise makes a reading wild. With many readings this is 6 standard deviations.
_CHANCE = 1e-9
# Faint light comes in single counts. At that chance, their tail reaches so many counts further than a Gaussian one.
_POISSON_TAIL = 6
# The chance that Gaussian noise gives a detector a suspect, which only costs time.
_SUSPECT_CHANCE = 0.02
# If more than this share of a detector's readings stand out, the model is at fault and not the readings.
_MOST_WILD = 0.2
# With fewer degrees of freedom than this, the other readings cannot judge a suspect.
_LEAST_FREEDOM = 6
# The noise is taken to be at least this share of the mean signal, so that rounding errors are never wild.
_LEAST_NOISE = 1e-3
# A fit is close if its rms residual is below this share of the mean signal.
_CLOSE_FIT = 0.1
# A fit that leaves more than this share of the variance may have been led into a wrong minimum.
_POOR_MISFIT = 0.03
# Up to so many readings in all, a second search for every poor fit takes only a moment.
_FEW_READINGS = 2**12
# With fewer detectors than this, their readings are judged only one by one.
_FEWEST_DETECTORS = 3
# Each round leaves out the readings that miss by at least a third as much as the wildest.
_FAR_WILDER = 3
_MOST_ROUNDS = 8
_MOST_REVISIONS = 12
# Once the noisiest fifth of the readings is set aside, the noise may exceed its estimate by so many times that.
_UNDERSTATED_NOISE = 4

TopFinder = Callable[[Real], Real]


class Screened(NamedTuple):
    """Detectors with NaN in place of their wild readings (N, K), their fit, and the wild measurements (N,)."""

    detectors: DetectorReadings
    fit: RowFit
    wild_readings: Mask
    wild_measurements: Mask


def screen(detectors: DetectorReadings, fit: RowFit, find_tops: TopFinder, whole_measurements: bool) -> Screened:
    """Leave out the wild readings of the `detectors`, given their least-squares `fit` to all readings.

    `find_tops` gives the saturation levels (K,) of readings (N, K), which a wild reading may have hidden. Measurements
    are judged as a whole only if `whole_measurements`.
    """
    length, count = detectors.readings.shape
    whole_measurements = whole_measurements and count >= _FEWEST_DETECTORS
    wild = np.zeros((length, count), bool)
    wild_measurements = np.zeros(length, bool)
    fit = fit.copy()
    active = np.arange(count)
    for _ in range(_MOST_ROUNDS):
        misses, fit_without = _judge(detectors[active], fit[active], find_tops, whole_measurements)
        # Beside a far wilder reading, a sound one can seem wild too. So the lesser ones wait for the next round.
        found = misses > np.maximum(misses.max(axis=0) / _FAR_WILDER, 1)
        if whole_measurements:
            medians = np.median(misses, axis=1)
            wild_measurements |= medians > max(medians.max() / _FAR_WILDER, 0.5)
            found[wild_measurements] = ~np.isnan(detectors.readings[wild_measurements])
        has_new = found.any(axis=0)
        if not has_new.any():
            break
        changed = active[has_new]
        wild[:, changed] |= found[:, has_new]
        detectors = _without(detectors, wild, find_tops)
        fit[changed] = detectors[changed].resume(fit_without[has_new])
        if not whole_measurements:
            active = changed
    return Screened(detectors, fit, wild, wild_measurements)


def _judge(
    detectors: DetectorReadings, fit: RowFit, find_tops: TopFinder, whole_measurements: bool
) -> tuple[Real, RowFit]:
    """The `_misses` (N, K) of the suspects, which are 0 for all other readings, and the fit without the suspects."""
    suspects, fit_without = _first_suspects(detectors, fit, find_tops, whole_measurements)
    _revise_suspects(detectors, suspects, fit_without, find_tops, whole_measurements)
    misses = np.zeros(suspects.shape)
    judged = np.flatnonzero(suspects.any(axis=0))
    if len(judged):
        misses[:, judged] = _misses(detectors[judged], fit[judged], suspects[:, judged], fit_without[judged], find_tops)
    # Where the suspects near their limit, the rest was picked for being quiet, and understates the noise.
    single_suspects = suspects & ~suspects.all(axis=1, keepdims=True) if whole_measurements else suspects
    crowding = np.minimum(single_suspects.mean(axis=0) / _MOST_WILD, 1)
    misses /= 1 + _UNDERSTATED_NOISE * crowding**4
    if detectors.design.stepped:
        _spare_wrong_roots(detectors, misses)
    return misses, fit_without


def _spare_wrong_roots(detectors: DetectorReadings, misses: Real) -> None:
    """Lower the `misses` (N, K) to 1, in place, where several steps of one pattern miss but are all in range.

    The fit may then have taken the wrong root for that pattern, and the steps cannot tell which of them is at fault.
    """
    for detector in np.flatnonzero(misses.max(axis=0) > 1):
        missing = np.flatnonzero(misses[:, detector] > misses[:, detector].max() / _FAR_WILDER**2)
        # Each step is alike to itself.
        has_company = np.count_nonzero(detectors.design.overlaps(missing)[:, missing] > ALIKE, axis=1) > 1
        in_range = ~out_of_range(detectors.readings[:, [detector]])[missing, 0]
        if has_company.any() and in_range.all():
            misses[:, detector] = np.minimum(misses[:, detector], 1)


def out_of_range(readings: Real) -> Mask:
    """The readings (N, K) that lie so far from their detector's others that speckle would seldom give them."""
    low, high = _quantiles(readings, _MOST_WILD, 1 - _MOST_WILD)
    width = high - low
    # Speckle of mean m has a width of 1.4 m here, and the highest of N readings is about m ln N.
    too_high = readings > high + 0.9 * width * np.log(10 * len(readings))
    too_low = readings < low - 3 * width
    return (too_high | too_low) & (width > 0)


def _quantiles(readings: Real, *shares: float) -> list[Real]:
    """The reading (K,) of each detector at each of the `shares` of its order. This is quicker than `nanquantile`."""
    ordered = np.sort(readings.T, axis=1)  # NaN comes last.
    last = np.maximum(np.count_nonzero(~np.isnan(readings), axis=0) - 1, 0)
    detectors = np.arange(len(ordered))
    return [ordered[detectors, np.round(share * last).astype(int)] for share in shares]


def _without(detectors: DetectorReadings, left_out: Mask, find_tops: TopFinder) -> DetectorReadings:
    """The detectors with NaN for the readings (N, K) that are `left_out`."""
    readings = np.where(left_out, np.nan, detectors.readings)
    tops = detectors.tops.copy()
    lost_highest = np.fmax.reduce(readings) < np.fmax.reduce(detectors.readings)
    if lost_highest.any():
        tops[lost_highest] = find_tops(readings[:, lost_highest])
    return replace(detectors, readings=readings, tops=tops)


def _first_suspects(
    detectors: DetectorReadings, fit: RowFit, find_tops: TopFinder, whole_measurements: bool
) -> tuple[Mask, RowFit]:
    """The readings (N, K) that may have led the `fit` into a wrong minimum, and a new fit without them."""
    readings = detectors.readings
    suspects = np.zeros(readings.shape, bool)
    # A close fit is in the right minimum, and its residuals will show any wild reading.
    loose = np.sqrt(fit.costs / detectors.freedom) > _CLOSE_FIT * powers_of(fit.rows)
    suspects[:, loose] = out_of_range(readings[:, loose])
    if whole_measurements:
        lowest, low = _quantiles(readings, 0, _MOST_WILD)
        dark = np.mean(readings <= lowest + (low - lowest) / 4, axis=1) > 0.7
        suspects[dark] = True
    fit = fit.copy()
    without_suspects = detectors
    has_suspects = np.asarray(suspects.any(axis=0))
    if has_suspects.any():
        without_suspects = _without(detectors, suspects, find_tops)
        fit[has_suspects] = _refit(without_suspects[has_suspects], fit[has_suspects])

    poor = without_suspects.misfits(fit) > _POOR_MISFIT
    if poor.any() and readings.size > _FEW_READINGS:
        poor &= has_suspects | (fit.costs > noise_costs(without_suspects, fit))
    if poor.any():
        # A row can absorb a moderate spike whole, but that spike is still among the highest readings.
        (high,) = _quantiles(without_suspects.readings[:, poor], 0.95)
        suspects[:, poor] |= readings[:, poor] > high
        fit[poor] = _refit(_without(detectors[poor], suspects[:, poor], find_tops), fit[poor])
    return suspects, fit


def _refit(detectors: DetectorReadings, earlier: RowFit) -> RowFit:
    """The better of a new search and a descent from the `earlier` fit. Either alone may end in a wrong minimum."""
    fit = detectors.resume(earlier)
    fit.improve(detectors.fit())
    return fit


def _revise_suspects(
    detectors: DetectorReadings, suspects: Mask, fit: RowFit, find_tops: TopFinder, whole_measurements: bool
) -> None:
    """Revise the `suspects` (N, K) and the `fit` without them, in place, until just those readings stand out."""
    every_detector = np.arange(suspects.shape[1])
    active = every_detector
    for _ in range(_MOST_REVISIONS):
        revised = _standing_out(detectors[active], fit[active], suspects[:, active], whole_measurements)
        differs = (revised != suspects[:, active]).any(axis=0) & (revised.mean(axis=0) <= _MOST_WILD)
        if not differs.any():
            break
        changed = active[differs]
        suspects[:, changed] = revised[:, differs]
        fit[changed] = _without(detectors[changed], suspects[:, changed], find_tops).resume(fit[changed])
        active = every_detector if whole_measurements else changed


def _standing_out(detectors: DetectorReadings, fit: RowFit, suspects: Mask, whole_measurements: bool) -> Mask:
    """The readings (N, K) whose residuals stand out from the `fit`, which was made without the `suspects`."""
    residuals, signals = _residuals(detectors, fit)
    present = ~np.isnan(residuals)
    fitted = present & ~suspects
    # Shot noise grows with the root of the signal. It is not taken to fall below its value at the mean signal.
    sizes = np.where(present, abs(residuals), 0) / np.sqrt(_brightness(signals))
    # Gaussian noise has a deviation of 1.25 times its mean size, which an outlier raises less than it does the rms.
    # Shot noise needs a further factor of 1.2, since the dark readings lower the mean.
    noise = 1.25 * 1.2 * sizes.sum(axis=0, where=fitted) / np.maximum(fitted.sum(axis=0), 1)
    scores = sizes / np.maximum(noise, _least_noise(fit))
    limit = -ndtri(_SUSPECT_CHANCE / 2 / len(scores))

    # An outlier spreads to the other residuals, so each round adds only those above half of the largest.
    largest = scores.max(axis=0, where=fitted, initial=0)
    standing_out = (scores > limit) & (suspects | (scores > largest / 2))
    if not whole_measurements:
        return standing_out
    medians = np.median(scores, axis=1)
    were_suspects = ~fitted.any(axis=1)
    largest_median = medians.max(where=~were_suspects, initial=0)
    measurements = (medians > limit / 2) & (were_suspects | (medians > largest_median / 2))
    return standing_out | (measurements[:, None] & present)


def _misses(
    detectors: DetectorReadings, fit: RowFit, suspects: Mask, fit_without: RowFit, find_tops: TopFinder
) -> Real:
    """By how much the `suspects` (N, K) miss the fit without them, as a share of what makes a reading wild."""
    without_suspects = _without(detectors, suspects, find_tops)
    residuals_without, _ = _residuals(detectors, fit_without)
    limits = _largest_noise(without_suspects, fit_without, residuals_without)
    can_be_judged = suspects & ~np.isnan(residuals_without) & (without_suspects.freedom >= _LEAST_FREEDOM)
    misses = np.where(can_be_judged, abs(residuals_without) / limits, 0)

    near_limit = np.flatnonzero(misses.max(axis=0) > 0.5)
    if not len(near_limit):
        return misses
    fit_with = fit[near_limit]
    fit_with.improve(detectors[near_limit].resume(fit_without[near_limit]))
    residuals_with, _ = _residuals(detectors[near_limit], fit_with)

    # A fit predicts an unseen reading less well, the more that reading would have to say. The product of its
    # residuals with and without it allows for that: it is the cost that the reading adds to the fit.
    misses_without = misses[:, near_limit]
    misses_with = np.fmin(abs(residuals_with) / limits[:, near_limit], misses_without)
    combined = np.sqrt(misses_without * misses_with)

    # A residual within three times the rms of the sound ones does least squares no harm, so it is not wild by itself.
    sound = (combined <= 1) & ~np.isnan(residuals_with)
    rms = np.sqrt((residuals_with**2).sum(axis=0, where=sound) / np.maximum(sound.sum(axis=0), 1))
    harmless = combined * limits[:, near_limit] < 3 * rms
    misses[:, near_limit] = np.where(harmless, np.minimum(combined, 1), combined)
    return misses


def _largest_noise(detectors: DetectorReadings, fit: RowFit, residuals: Real) -> Real:
    """The residual (N, K) that noise exceeds only with the chance `_CHANCE`, at each of the fit's predictions.

    The `detectors` lack the suspects, but the `residuals` (N, K) include theirs.
    """
    signals = detectors.design.predict(fit.rows)
    counted = detectors.counted
    # These weights keep the few brightest readings, which the fit follows closely, from ruling the means.
    weights = np.where(counted, 1 / _brightness(signals) ** 2, 0)
    weights /= weights.sum(axis=0) + 1e-100

    def mean(values: Real) -> Real:
        return (weights * values).sum(axis=0) + 1e-100

    # The variance at a signal p is a + b p + c p², for thermal noise, shot noise and flicker. Whatever the mixture,
    # it is at most what the largest of the three terms would be if that one made all of the noise.
    squares = np.where(counted, residuals**2, 0)
    growth = np.maximum(1, np.maximum(signals / mean(signals), signals**2 / mean(signals**2)))
    variances = growth * mean(squares) * counted.sum(axis=0) / detectors.freedom
    deviations = np.maximum(np.sqrt(variances), _least_noise(fit))

    # If the noisy bright readings have all become suspects, the rest look too quiet. A median over both does not.
    bright = _brightness(signals) > 1
    (typical_share,) = _quantiles(np.where(bright, abs(residuals) / (signals + 1e-100), np.nan), 0.5)
    deviations = np.fmax(deviations, 1.48 * typical_share * signals)

    # The variance is itself an estimate, so the limit is that of Student's t.
    limits = -stdtrit(np.maximum(detectors.freedom, _LEAST_FREEDOM), _CHANCE)
    return limits * deviations + _POISSON_TAIL * _smallest_steps(detectors.readings)


def _residuals(detectors: DetectorReadings, fit: RowFit) -> tuple[Real, Real]:
    """The residuals (N, K), which are NaN where a reading is missing, and the predicted signals."""
    signals = detectors.design.predict(fit.rows)
    return detectors.readings - np.minimum(signals + fit.backgrounds, detectors.tops), signals


def _brightness(signals: Real) -> Real:
    """Each signal (N, K) over its detector's mean, but at least 1."""
    return np.maximum(signals / (signals.mean(axis=0) + 1e-100), 1)


def _least_noise(fit: RowFit) -> Real:
    """A floor (K,) for the noise. The inputs have unit power, so a row's power is about its mean signal."""
    return _LEAST_NOISE * powers_of(fit.rows) + 1e-100


def _smallest_steps(readings: Real) -> Real:
    """The smallest difference (K,) between two unequal readings (N, K) of each detector; infinity if all are equal."""
    steps = np.diff(np.sort(readings, axis=0), axis=0)
    return steps.min(axis=0, where=steps > 0, initial=np.inf)
