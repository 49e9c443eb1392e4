"""One pass over each detector's readings and their prediction, for the signs of a background and of saturation."""

import numpy as np

from mdmsim.kernels.compile import Real, kernel

_TOGETHER = 48  # values in the inner loop, at least, so that it runs on vector instructions with few detectors


@kernel
def _tally(readings: Real, predicted: Real, out: Real) -> None:
    """The readings of a trial are taken as one line, `fold` measurements at a time."""
    trials, length, width = readings.shape
    fold = min(-(-_TOGETHER // width), length)
    work = np.empty((7, fold * width))
    misses, squares, powers, fourths, highs, lows, ties = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for trial in range(trials):
        measured, fitted = readings[trial].reshape(-1), predicted[trial].reshape(-1)
        work[:] = 0.0
        highs[:], lows[:] = -np.inf, np.inf
        for start in range(0, len(measured), len(misses)):
            d, p = measured[start : start + len(misses)], fitted[start : start + len(misses)]
            for k in range(len(d)):
                misses[k] += d[k] - p[k]
                squares[k] += (d[k] - p[k]) ** 2
                powers[k] += p[k]
                fourths[k] += p[k] * p[k]
            for k in range(len(d)):
                high = d[k] if d[k] > highs[k] else highs[k]
                ties[k] = (ties[k] if high == highs[k] else 0.0) + (1.0 if d[k] == high else 0.0)
                highs[k], lows[k] = high, d[k] if d[k] < lows[k] else lows[k]
        for row in range(width):
            high, low, count = -np.inf, np.inf, 0.0
            for k in range(row, len(misses), width):
                for moment in range(4):
                    out[moment, trial, row] += work[moment, k] / length
                count = (count if high >= highs[k] else 0.0) + (ties[k] if highs[k] >= high else 0.0)
                high, low = max(high, highs[k]), min(low, lows[k])
            out[4, trial, row], out[5, trial, row], out[6, trial, row] = high, low, count


def tally(readings: Real, predicted: Real) -> Real:
    """For readings d and predictions p (B, N, L), as (7, B, L): the means of d − p, (d − p)², p and p², the highest
    and lowest d, and the number of readings at the highest."""
    out = np.zeros((7, len(readings), readings.shape[2]))
    _tally(np.ascontiguousarray(readings), np.ascontiguousarray(predicted), out)
    return out
