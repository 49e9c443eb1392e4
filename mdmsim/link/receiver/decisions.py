"""Decisions on samples in Gaussian noise: their expected errors, and the best thresholds.

Each threshold that the noise crosses, going outwards from the level sent, changes the wrong bits by one, up or down.
So the errors are a sum over the thresholds, and each can be set alone.
"""

from math import erfc, exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import kernel

Levels = NDArray[np.uint8]

_SCAN = 32  # thresholds tried in a closed eye, where the errors can have several minima


class Samples(NamedTuple):
    """P symbols on D modes: the levels sent, their noiseless samples, and the deviation of each one's noise."""

    levels: Levels
    values: Real
    deviations: Real


@kernel
def _edge_terms(samples: Samples, row: int, edge: int, distances: Integer) -> Real:
    """For each sample: its intensity, ±1 / deviation (+ if the threshold lies above it), and the change in bits."""
    levels, values, deviations = samples
    terms = np.empty((len(levels), 3))
    for n in range(len(levels)):
        level = np.int64(levels[n, row])
        outwards = 1.0 if edge >= level else -1.0
        terms[n, 0] = values[n, row]
        terms[n, 1] = outwards / deviations[n, row]
        terms[n, 2] = outwards * (distances[level, edge + 1] - distances[level, edge])
    return terms


@kernel
def _wrong_bits(terms: Real, threshold: float) -> float:
    wrong = 0.0
    for n in range(len(terms)):
        wrong += terms[n, 2] * erfc((threshold - terms[n, 0]) * terms[n, 1] * sqrt(0.5))
    return 0.5 * wrong


@kernel
def _balance(terms: Real, threshold: float) -> tuple[float, float]:
    """The log of the density of errors that a rise adds over those that it removes, and its slope. In logs, as both
    densities underflow at a high SNR; the ratio is then linear in the threshold, which suits Newton's method."""
    peaks, sums, slopes = np.full(2, -inf), np.zeros(2), np.zeros(2)
    for n in range(len(terms)):
        side = int(terms[n, 1] * terms[n, 2] > 0)
        peaks[side] = max(peaks[side], -0.5 * ((threshold - terms[n, 0]) * terms[n, 1]) ** 2)
    for n in range(len(terms)):
        side, distance = int(terms[n, 1] * terms[n, 2] > 0), (threshold - terms[n, 0]) * terms[n, 1]
        density = abs(terms[n, 1]) * exp(-0.5 * distance * distance - peaks[side])
        sums[side] += density
        slopes[side] -= density * distance * terms[n, 1]
    return peaks[0] - peaks[1] + log(sums[0] / sums[1]), slopes[0] / sums[0] - slopes[1] / sums[1]


@kernel
def _best_threshold(terms: Real) -> float:
    top, bottom, least, most, widest = -inf, inf, inf, -inf, 0.0
    for n in range(len(terms)):
        if terms[n, 1] > 0:
            top = max(top, terms[n, 0])
        else:
            bottom = min(bottom, terms[n, 0])
        least, most, widest = min(least, terms[n, 0]), max(most, terms[n, 0]), max(widest, 1.0 / abs(terms[n, 1]))
    threshold, low, high = 0.5 * (top + bottom), least - 2.0 * widest, most + 2.0 * widest
    if top >= bottom or most - least < 2.0 * widest:
        fewest, first, cell = inf, low, (high - low) / _SCAN
        for step in range(1, _SCAN):
            wrong = _wrong_bits(terms, first + step * cell)
            if wrong < fewest:
                fewest, threshold = wrong, first + step * cell
        low, high = threshold - cell, threshold + cell
    for _ in range(60):
        balance, slope = _balance(terms, threshold)
        if balance > 0:
            high = threshold
        else:
            low = threshold
        if abs(balance) < 1e-5 or high - low < 1e-7 * widest:
            break
        threshold -= balance / slope
        if not low < threshold < high:
            threshold = 0.5 * (low + high)
    return threshold


@kernel
def improve_thresholds(samples: Samples, thresholds: Real, distances: Integer) -> None:
    """Overwrite each detector's thresholds (D, M − 1) with those that give the fewest errors, if they are in order."""
    best = np.empty(thresholds.shape[1])
    for row in range(len(thresholds)):
        ordered = True
        for edge in range(len(best)):
            terms = _edge_terms(samples, row, edge, distances)
            best[edge] = _best_threshold(terms)
            if not _wrong_bits(terms, best[edge]) <= _wrong_bits(terms, thresholds[row, edge]):
                best[edge] = thresholds[row, edge]
            ordered = ordered and (edge == 0 or best[edge] >= best[edge - 1])
        for edge in range(len(best) if ordered else 0):
            thresholds[row, edge] = best[edge]


@kernel
def wrong_bits(samples: Samples, thresholds: Real, distances: Integer) -> float:
    """The expected number, over all the samples."""
    wrong = 0.0
    for row in range(len(thresholds)):
        for edge in range(thresholds.shape[1]):
            wrong += _wrong_bits(_edge_terms(samples, row, edge, distances), thresholds[row, edge])
    return wrong
