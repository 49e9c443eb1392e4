"""The known symbols x and the readings d of one update, and the sums that the tracker takes from them.

The symbols lie along the lanes of a vector, so every row is padded with zeros to a whole number of vectors.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, repeat, store, total, vectors_for
from mdmsim.kernels.linalg.planes import zeros

_LEAST_INTENSITY = 0.1  # A gain is never divided by a smaller mean of |x|², which is 1 in the long run.


class Batch(NamedTuple):
    """The M symbols of one update, on each of D modes."""

    length: int  # M
    symbols: Real  # x, as planes (D, 2, width), at a mean power of 1.
    readings: Real  # d (D, width), in any unit.
    residuals: Real  # e = d − gain |x|², (D, width).


class Averages(NamedTuple):
    """What the tracker has measured of each of the D detectors. The means run over about `memory` batches."""

    memory: int
    batches: Integer  # (1,): the number of batches so far.
    reading_sums: Real  # Σ d over the latest batch.
    intensity_sums: Real  # Σ |x|² over the latest batch.
    mean_readings: Real
    mean_intensities: Real
    noise_powers: Real  # The mean of |e x|².
    gains: Real  # The mean reading over the mean intensity.


def new_batch(modes: int, length: int) -> Batch:
    width = vectors_for(length) * LANES
    return Batch(length, zeros(modes, 2, width), zeros(modes, width), zeros(modes, width))


def new_averages(modes: int, memory: int) -> Averages:
    return Averages(
        memory=memory,
        batches=np.zeros(1, np.int64),
        reading_sums=np.zeros(modes),
        intensity_sums=np.zeros(modes),
        mean_readings=np.zeros(modes),
        mean_intensities=np.zeros(modes),
        noise_powers=np.zeros(modes),
        gains=np.zeros(modes),
    )


@inlined
def next_weight(averages: Averages) -> float:
    """Return the next batch's share in the running means. It starts at 1, and falls fast enough to forget the start."""
    return max(1.0 / averages.memory, 2.0 / (averages.batches[0] + 2))


@inlined
def sum_of_readings(batch: Batch, mode: int) -> float:
    running = repeat(0.0)
    for start in range(0, batch.readings.shape[1], LANES):
        running += load(batch.readings, (mode, start))
    return total(running)


@inlined
def _intensities(batch: Batch, mode: int, start: int) -> Real:
    """Return |x|² of one vector of symbols."""
    real, imaginary = load(batch.symbols, (mode, 0, start)), load(batch.symbols, (mode, 1, start))
    return real * real + imaginary * imaginary


@inlined
def find_residuals(averages: Averages, batch: Batch) -> None:
    """Add the batch to the running means, and fill in what its symbols do not explain of its readings."""
    modes, width = batch.readings.shape
    weight = next_weight(averages)
    keep, share = 1.0 - weight, weight / batch.length
    averages.batches[0] += 1

    for mode in range(modes):
        intensity_sums = repeat(0.0)
        for start in range(0, width, LANES):
            intensity_sums += _intensities(batch, mode, start)
        reading_sum, intensity_sum = sum_of_readings(batch, mode), total(intensity_sums)
        mean_reading = keep * averages.mean_readings[mode] + share * reading_sum
        mean_intensity = keep * averages.mean_intensities[mode] + share * intensity_sum
        averages.reading_sums[mode] = reading_sum
        averages.intensity_sums[mode] = intensity_sum
        averages.mean_readings[mode] = mean_reading
        averages.mean_intensities[mode] = mean_intensity
        # A chance excess of bright symbols raises both means, and so cancels in their ratio.
        averages.gains[mode] = max(mean_reading, 0.0) / max(mean_intensity, _LEAST_INTENSITY)

    for mode in range(modes):
        noise_sums = repeat(0.0)
        for start in range(0, width, LANES):
            intensity = _intensities(batch, mode, start)
            residual = load(batch.readings, (mode, start)) - averages.gains[mode] * intensity
            store(batch.residuals, (mode, start), residual)
            noise_sums += residual * residual * intensity
        averages.noise_powers[mode] = keep * averages.noise_powers[mode] + share * total(noise_sums)


@inlined
def correlate(batch: Batch, upper: int, lower: int, sign: float) -> tuple[complex, complex]:
    """Return z = Σ (e_l + sign e_k) w and Σ (Re w)² + i Σ (Im w)², for the beat w = x_l x_k* of two modes l < k."""
    symbols, residuals = batch.symbols, batch.residuals
    real_sum = imaginary_sum = real_squares = imaginary_squares = repeat(0.0)
    for start in range(0, residuals.shape[1], LANES):
        # The upper mode's symbols are a + ib, and the lower mode's c + id.
        a, b = load(symbols, (upper, 0, start)), load(symbols, (upper, 1, start))
        c, d = load(symbols, (lower, 0, start)), load(symbols, (lower, 1, start))
        beat_real = a * c + b * d
        beat_imaginary = b * c - a * d
        residual = load(residuals, (upper, start)) + sign * load(residuals, (lower, start))
        real_sum += residual * beat_real
        imaginary_sum += residual * beat_imaginary
        real_squares += beat_real * beat_real
        imaginary_squares += beat_imaginary * beat_imaginary
    return complex(total(real_sum), total(imaginary_sum)), complex(total(real_squares), total(imaginary_squares))
