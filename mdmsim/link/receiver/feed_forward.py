"""The feed-forward equalizer (FFE): a weighted sum of a detector's own samples, one symbol apart.

Of T taps, tap t weighs the sample that was taken t − T // 2 symbols before the one being decided.
"""

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.link.receiver.filters import add_shifted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.signals import Received


def least_square_taps(training: Received, noise: Noise, count: int) -> Real:
    """Return each detector's `count` taps (D, T) of least mean square error, for a periodic training sequence.

    They solve the Wiener equations (R + v I) taps = p. R is the covariance of the noiseless samples, v is the mean
    variance of their noise, and p is their covariance with the level that was sent. The taps are then scaled to add
    up to 1, so that the mean intensity and the mean thresholds stay where they are.
    """
    intensities = training.intensities.astype(float)
    varying = intensities - intensities.mean(axis=1, keepdims=True)
    places = np.arange(count)
    autocovariances = _correlations(varying, varying, places)
    matrices = autocovariances[:, abs(places[:, None] - places)]
    matrices[:, places, places] += noise.variances(intensities).mean(axis=1, keepdims=True)
    with_levels = _correlations(training.levels.astype(float), varying, places - count // 2)
    taps = np.linalg.solve(matrices, with_levels[..., None])[..., 0]

    # A detector that hears next to nothing of its own mode has no gain to keep, so its samples pass unchanged.
    gains = taps.sum(axis=1, keepdims=True)
    usable = gains > 1e-9 * abs(taps).sum(axis=1, keepdims=True)
    scaled = np.zeros_like(taps)
    scaled[:, count // 2] = 1
    return np.divide(taps, gains, out=scaled, where=usable)


def _correlations(first: Real, second: Real, lags: np.ndarray) -> Real:
    """Return the mean of first[n] second[n − lag] for each of the lags, (D, T), for periodic signals (D, N)."""
    period = first.shape[1]
    sums = []
    for lag in lags % period:
        unwrapped = np.vecdot(first[:, lag:], second[:, : period - lag])
        wrapped = np.vecdot(first[:, :lag], second[:, period - lag :])
        sums.append(unwrapped + wrapped)
    return np.stack(sums, axis=1) / period


@kernel
def through_taps(signals: Real, taps: Real) -> Real:
    """Return periodic signals (D, N) as they leave equalizers with the `taps` (D, T)."""
    count = taps.shape[1]
    sums = np.zeros(signals.shape)
    for detector in range(len(signals)):
        for tap in range(count):
            add_shifted(sums[detector], signals[detector], count // 2 - tap, taps[detector, tap])
    return sums
