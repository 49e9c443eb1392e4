"""Decisions on samples in Gaussian noise: their expected errors, and the best thresholds.

Each threshold that the noise crosses, going outwards from the level sent, changes the wrong bits by one, up or down.
So the errors are a sum over the thresholds, and each threshold can be set alone.
"""

from math import erfc, exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.link.receiver.tails import tabulated_erfc
from mdmsim.link.transmitter.sequences import Levels

_SCAN = 32  # So many thresholds are tried in a closed eye, where the errors can have several minima.
_BINS = 64  # The samples of one level are merged into at most so many, to search for the thresholds.


class Samples(NamedTuple):
    """N symbols on each of D modes: the levels sent, their noiseless values, and the deviations of their noise."""

    levels: Levels  # (D, N), as are the other two
    values: Real
    deviations: Real


class _Detected(NamedTuple):
    """One detector's samples, each of which stands for `counts` symbols."""

    levels: Levels
    values: Real
    deviations: Real
    counts: Real


class _Crossings(NamedTuple):
    """What the noise does to one detector's samples if it takes them across one threshold.

    Attributes:
        values: The noiseless values.
        slopes: 1 / deviation if the threshold should lie above the sample, and −1 / deviation if below.
        costs: The wrong bits that a crossing adds. They are negative where it takes some away.
    """

    values: Real
    slopes: Real
    costs: Real


@kernel
def _crossings(detected: _Detected, edge: int, distances: Integer) -> _Crossings:
    """Return the crossings of the threshold between the levels `edge` and `edge` + 1."""
    outwards = np.empty(len(distances))
    added_bits = np.empty(len(distances))
    for level in range(len(distances)):
        outwards[level] = 1.0 if edge >= level else -1.0
        added_bits[level] = outwards[level] * (distances[level, edge + 1] - distances[level, edge])

    slopes = np.empty(len(detected.levels))
    costs = np.empty(len(detected.levels))
    for n in range(len(slopes)):
        slopes[n] = outwards[detected.levels[n]] / detected.deviations[n]
        costs[n] = added_bits[detected.levels[n]] * detected.counts[n]
    return _Crossings(detected.values, slopes, costs)


@kernel
def _wrong_bits(crossings: _Crossings, threshold: float, fast: bool) -> float:
    """Return Σ cost × Q(distance from the threshold / deviation), where Q(z) = erfc(z / √2) / 2."""
    values, slopes, costs = crossings
    wrong = 0.0
    for n in range(len(values)):
        distance = (threshold - values[n]) * slopes[n] * sqrt(0.5)
        wrong += costs[n] * (tabulated_erfc(distance) if fast else erfc(distance))
    return 0.5 * wrong


@kernel
def _balance(crossings: _Crossings, threshold: float) -> tuple[float, float]:
    """Return the log of the errors that a small rise of the threshold adds over those that it removes, and its slope.

    Both densities underflow at a high SNR, so each is summed relative to its largest term. Their log ratio is nearly
    linear in the threshold, which suits Newton's method. Side 0 holds the errors added, and side 1 those removed.
    """
    values, slopes, costs = crossings
    peaks = np.full(2, -inf)
    for n in range(len(values)):
        side = 1 if slopes[n] * costs[n] > 0 else 0
        peaks[side] = max(peaks[side], -0.5 * ((threshold - values[n]) * slopes[n]) ** 2)

    densities = np.zeros(2)
    derivatives = np.zeros(2)
    for n in range(len(values)):
        side = 1 if slopes[n] * costs[n] > 0 else 0
        distance = (threshold - values[n]) * slopes[n]
        density = abs(slopes[n] * costs[n]) * exp(-0.5 * distance * distance - peaks[side])
        densities[side] += density
        derivatives[side] -= density * distance * slopes[n]
    log_ratio = peaks[0] - peaks[1] + log(densities[0] / densities[1])
    return log_ratio, derivatives[0] / densities[0] - derivatives[1] / densities[1]


@kernel
def _best_threshold(crossings: _Crossings, fast: bool) -> float:
    """Return the threshold with the fewest errors, by Newton's method within a shrinking bracket."""
    values, slopes, _ = crossings
    eye_bottom = -inf  # This is the highest sample that belongs below the threshold.
    eye_top = inf  # This is the lowest sample that belongs above it.
    lowest = inf
    highest = -inf
    deviation = 0.0
    for n in range(len(values)):
        if slopes[n] > 0:
            eye_bottom = max(eye_bottom, values[n])
        else:
            eye_top = min(eye_top, values[n])
        lowest = min(lowest, values[n])
        highest = max(highest, values[n])
        deviation = max(deviation, 1.0 / abs(slopes[n]))
    threshold = 0.5 * (eye_bottom + eye_top)
    low = lowest - 2.0 * deviation
    high = highest + 2.0 * deviation

    # If the eye is closed or drowned in noise, a scan finds the right minimum first.
    if eye_bottom >= eye_top or highest - lowest < 2.0 * deviation:
        spacing = (high - low) / _SCAN
        fewest = inf
        for step in range(1, _SCAN):
            wrong = _wrong_bits(crossings, low + step * spacing, fast)
            if wrong < fewest:
                fewest = wrong
                threshold = low + step * spacing
        low = threshold - spacing
        high = threshold + spacing

    for _step in range(60):
        balance, slope = _balance(crossings, threshold)
        if balance > 0:
            high = threshold
        else:
            low = threshold
        if abs(balance) < 1e-5 or high - low < 1e-7 * deviation:
            break
        threshold -= balance / slope
        if not low < threshold < high:
            threshold = 0.5 * (low + high)
    return threshold


@kernel
def _one_detector(samples: Samples, detector: int) -> _Detected:
    levels = samples.levels[detector]
    return _Detected(levels, samples.values[detector], samples.deviations[detector], np.ones(len(levels)))


@kernel
def _merged(detected: _Detected, level_count: int) -> _Detected:
    """Cut each level's range of values into `_BINS`, and replace the samples in each bin by their mean.

    The errors are at a minimum at the best threshold, so the small shift that this causes hardly changes them.
    """
    levels, values, deviations, _ = detected
    lowest = np.full(level_count, inf)
    highest = np.full(level_count, -inf)
    for n in range(len(levels)):
        lowest[levels[n]] = min(lowest[levels[n]], values[n])
        highest[levels[n]] = max(highest[levels[n]], values[n])
    bins_per_unit = np.empty(level_count)
    for level in range(level_count):
        bins_per_unit[level] = _BINS / (highest[level] - lowest[level] + 1e-30)

    counts = np.zeros(level_count * _BINS)
    value_sums = np.zeros(level_count * _BINS)
    deviation_sums = np.zeros(level_count * _BINS)
    for n in range(len(levels)):
        level = levels[n]
        within_level = int((values[n] - lowest[level]) * bins_per_unit[level])
        place = level * _BINS + max(0, min(within_level, _BINS - 1))
        counts[place] += 1
        value_sums[place] += values[n]
        deviation_sums[place] += deviations[n]

    # The bins that are not empty move to the front.
    bin_levels = np.empty(len(counts), np.uint8)
    filled = 0
    for place in range(len(counts)):
        if counts[place]:
            bin_levels[filled] = place // _BINS
            value_sums[filled] = value_sums[place] / counts[place]
            deviation_sums[filled] = deviation_sums[place] / counts[place]
            counts[filled] = counts[place]
            filled += 1
    return _Detected(bin_levels[:filled], value_sums[:filled], deviation_sums[:filled], counts[:filled])


@kernel
def improve_thresholds(samples: Samples, thresholds: Real, distances: Integer, fast: bool) -> None:
    """Overwrite each detector's thresholds (D, M − 1) with those that give the fewest errors, if they are in order.

    A `fast` search takes samples of nearly the same value as one, and their tails from a table.
    """
    best = np.empty(thresholds.shape[1])
    for detector in range(len(thresholds)):
        detected = _one_detector(samples, detector)
        if fast:
            detected = _merged(detected, len(distances))
        in_order = True
        for edge in range(len(best)):
            crossings = _crossings(detected, edge, distances)
            best[edge] = _best_threshold(crossings, fast)
            given = thresholds[detector, edge]
            if not _wrong_bits(crossings, best[edge], fast) <= _wrong_bits(crossings, given, fast):
                best[edge] = given
            if edge > 0 and not best[edge] >= best[edge - 1]:
                in_order = False
        if in_order:
            for edge in range(len(best)):
                thresholds[detector, edge] = best[edge]


@kernel
def wrong_bits(samples: Samples, thresholds: Real, distances: Integer, fast: bool) -> float:
    """Return the expected number of wrong bits for the thresholds (D, M − 1). `fast` takes the tails from a table."""
    wrong = 0.0
    for detector in range(len(thresholds)):
        detected = _one_detector(samples, detector)
        for edge in range(thresholds.shape[1]):
            wrong += _wrong_bits(_crossings(detected, edge, distances), thresholds[detector, edge], fast)
    return wrong
