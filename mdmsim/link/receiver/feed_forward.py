"""The feed-forward equalizer (FFE): a weighted sum of a detector's own samples, one symbol apart.

A sample is a quadratic form in independent amplitudes, so its moments follow exactly from those of one amplitude. The
least-mean-square-error taps therefore need no training data, and have no sampling error.
"""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.transmitter import Transmitter


def least_square_taps(transmitter: Transmitter, fields: Complex, weights: Real, noise: Noise, count: int) -> Real:
    """Each detector's `count` taps (D, T), which sum to 1, so that the mean intensity and the thresholds stay.

    Tap t weighs the sample taken t − T // 2 symbols before the one being decided. `fields` (D, W, D, J) and `weights`
    (J,) give a sample as in `Pulsed`, in a window with room for T − 1 more symbols.
    """
    amplitudes, lasers, modes = transmitter.amplitudes, transmitter.lasers, len(fields)
    by_detector, own = fields.transpose(2, 0, 1, 3), np.arange(modes)
    coherent = by_detector[:, None] if lasers.coherence == 1 else by_detector[:, :, None]
    means, covariances, changes = _moments(amplitudes, coherent, weights, count)
    if lasers.beats and lasers.coherence < 1:
        covariances += _beats(amplitudes, by_detector, weights, count)
    places = np.arange(count)
    matrices = covariances[:, abs(places[:, None] - places)]
    matrices[:, places, places] += noise.deviations(means)[:, None] ** 2
    sent = amplitudes**2
    wanted = changes.reshape(modes, modes, -1, len(sent))[own, own][:, count // 2 - places] @ (sent - sent.mean())
    taps = np.linalg.solve(matrices, wanted[..., None])[..., 0]
    gains = taps.sum(axis=1, keepdims=True)
    # A detector that hears next to nothing of its own mode has no gain to keep, and is left as it is.
    usable = gains > 1e-9 * abs(taps).sum(axis=1, keepdims=True)
    return np.divide(taps, gains, out=np.tile(1.0 * (places == count // 2), (modes, 1)), where=usable)


def _moments(amplitudes: Real, fields: Complex, weights: Real, count: int) -> tuple[Real, Real, Real]:
    """For fields (L, G, K, W, J): G sets that add as powers, of K modes that add as fields.

    Returns the samples' means (L,), their covariances (L, count) at each lag, and by how much each level of each
    symbol moves the mean, (L, G, K, W, M).
    """
    mean, variance = amplitudes.mean(), amplitudes.var()
    varying = amplitudes - mean
    parts, twice = np.concatenate([fields.real, fields.imag], axis=-1), np.tile(weights, 2)
    steady = mean * parts.sum(axis=(2, 3), keepdims=True)
    linear, square = (2 * steady * parts) @ twice, parts**2 @ twice
    changes = linear[..., None] * varying + square[..., None] * (varying**2 - variance)
    means = (steady**2 @ twice).sum(axis=(1, 2, 3)) + variance * square.sum(axis=(1, 2, 3))
    covariances, flat = np.empty((len(fields), count)), (*parts.shape[:2], -1, len(twice))
    for lag in range(count):
        singles = (changes * np.roll(changes, lag, axis=3)).mean(axis=-1).sum(axis=(1, 2, 3))
        # The products of two different symbols are uncorrelated with all else.
        overlaps = parts.reshape(flat).swapaxes(2, 3) @ np.roll(parts, lag, axis=3).reshape(flat)
        pairs = (overlaps**2 @ twice @ twice).sum(axis=1) - (square * np.roll(square, lag, axis=3)).sum(axis=(1, 2, 3))
        covariances[:, lag] = singles + 2 * variance**2 * pairs
    return means, covariances, changes


def _beats(amplitudes: Real, fields: Complex, weights: Real, count: int) -> Real:
    """The covariances (L, count) that beats between lasers of unknown phase add, for fields (L, D, W, J)."""
    steady, covariances = amplitudes.mean() * fields.sum(axis=2), np.empty((len(fields), count))
    for lag in range(count):
        overlaps = amplitudes.var() * fields.swapaxes(2, 3) @ np.roll(fields, lag, axis=2).conj()
        overlaps += steady[..., None] * steady[..., None, :].conj()
        covariances[:, lag] = (abs(overlaps.sum(axis=1)) ** 2 - (abs(overlaps) ** 2).sum(axis=1)) @ weights @ weights
    return covariances
