"""A link simulated in time, sharing no code with the package: one long repeating stream on a fine grid."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import bessel, freqs

FINE = 16  # samples a symbol


class Given:
    """Stands in for a generator, so that `received` sends these levels (N, D)."""

    def __init__(self, levels):
        self.integers = lambda *_, **__: levels


def received(
    rng, amplitudes, paths, delays, ps_per_nm, lasers="shared", bandwidth=0.75, symbols=2**15, chirp=0, fine=FINE
):
    """The levels (N, D), the filtered intensities (N, FINE, D) and their means, at 50 GBd and 1,550 nm.

    The echoes `paths` (K, D, D) have `delays` in symbols. Instant 0 is the middle of a symbol with no delay.
    """
    modes, size = paths.shape[1], symbols * fine
    levels = rng.integers(len(amplitudes), size=(symbols, modes))

    def pulses(heights):
        return gaussian_filter1d(np.repeat(heights, fine, axis=0), 0.4 / 2.5631 * fine, axis=0, mode="wrap", truncate=6)

    steady = amplitudes.mean() ** 2
    sent = pulses(amplitudes[levels]) / np.sqrt(steady + (1 - steady) * np.sum(pulses(np.eye(9)[4]) ** 2) / fine)
    if chirp:
        sent = sent * np.exp(0.5j * chirp * np.log(abs(sent) ** 2))
    if lasers == "separate":
        sent = sent * np.exp(2j * np.pi * np.outer(np.arange(size) / size, 37 * np.arange(modes)))
    rates = np.fft.fftfreq(size, 1 / fine)
    beta2_s2 = -ps_per_nm * 1e-3 * 1550e-9**2 / (2 * np.pi * 299_792_458)
    fibre = np.exp(-0.5j * beta2_s2 * (2 * np.pi * 50e9 * rates) ** 2)
    fibre = np.tensordot(fibre[:, None] * np.exp(-2j * np.pi * np.outer(rates, delays)), paths, 1)
    fields = np.fft.ifft(fibre * np.fft.fft(sent, axis=0)[:, None], axis=0)
    power = (abs(fields) ** 2).sum(axis=2) if lasers == "detuned" else abs(fields.sum(axis=2)) ** 2
    top, bottom = bessel(4, 2 * np.pi * bandwidth, analog=True, norm="mag")
    early = np.exp(2j * np.pi * rates * (bottom[-2] / bottom[-1] + 0.5 - 0.5 / fine))
    filtered = np.fft.ifft(
        np.fft.fft(power, axis=0) * (freqs(top, bottom, 2 * np.pi * rates)[1] * early)[:, None], axis=0
    )
    return levels, filtered.real.reshape(symbols, fine, modes), power.mean(axis=0)


def equalized(rng, intensities, samples, sigma, shot, taps, rin=0):
    """Noisy readings (N,) of the samples through the filter that a regression on the intensities sent gives, and it."""
    variances = sigma**2 * (1 + shot * samples.clip(0)) + rin * samples**2
    readings = samples + np.sqrt(variances) * rng.normal(size=len(samples))
    held = np.column_stack([np.roll(readings, tap - taps // 2) for tap in range(taps)])
    weights = np.linalg.lstsq(held - held.mean(axis=0), intensities, rcond=None)[0]
    return held @ weights / weights.sum(), weights / weights.sum()
