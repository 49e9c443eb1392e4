"""Causes of a poor fit that leave a pattern in the residuals. Each test gives a sentence, or None."""

import numpy as np

from mdmsim.lab.kinship import compared, input_kinship

_SURE = 6  # standard errors
_WORTH_NAMING = 0.15  # of the residuals' power


class Residuals:
    """Of `rows` (K, D) on the `signal` (N, K), which is NaN where missing or saturated, for `fields` (N, D)."""

    def __init__(self, fields: np.ndarray, signal: np.ndarray, rows: np.ndarray) -> None:
        self._inputs, self._there = fields / np.abs(fields).max(), np.isfinite(signal)
        # Every detector counts the same, however bright.
        spreads = np.nanstd(signal, axis=0)
        self._fields = fields @ rows.T / np.sqrt(spreads) * self._there
        self._signal = np.nan_to_num(signal / spreads)
        self._predicted = np.abs(self._fields) ** 2
        self._left = self._centred(self._signal - self._predicted)
        self._power = np.sum(self._left**2) + 1e-300
        self._length, self._modes = fields.shape
        self._freedom = max(1 - 2 * self._modes / self._there.sum(axis=0).mean(), 0.05)

    @property
    def unexplained(self) -> float:
        """The share of the readings' variance that is not the matrix's, allowing for what a fit takes from noise."""
        return float(self._power / self._there.sum() / self._freedom)

    @property
    def skewness(self) -> float:
        """Of the readings: 2 for speckle, 0 for Gaussian noise."""
        return float(np.sum(self._centred(self._signal) ** 3) / self._there.sum())

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return (values - values.sum(axis=0) / self._there.sum(axis=0)) * self._there

    def flicker(self) -> str | None:
        """A gain, or an offset, for each measurement, found twice from the two halves of the detectors.

        If it shows, it is taken out of the residuals, so that the later tests do not name it again.
        """
        if (half := self._left.shape[1] // 2) == 0:
            return None
        found = []
        for shape in (self._predicted, self._there * 1.0):
            parts = [np.s_[:, :half], np.s_[:, half:]]
            slopes = [np.sum((self._left * shape)[part], axis=1) for part in parts]
            weights = [np.sum(shape[part] ** 2, axis=1) for part in parts]
            products = slopes[0] * slopes[1]
            variance = products.sum() / (weights[0] @ weights[1] + 1e-300)
            # Ranks, since a few bright measurements would rule the sum.
            ranks = [np.argsort(np.argsort(slope)) for slope in slopes]
            sure = np.corrcoef(np.array(ranks, float))[0, 1] * np.sqrt(self._length) > _SURE - 1
            spreads = [np.sum(slope**2 / (weight + 1e-300)) for slope, weight in zip(slopes, weights, strict=True)]
            share = variance * np.sum(shape**2) / self._power
            found.append((sure * min(share, sum(spreads) / self._power), variance, shape))
        share, variance, shape = max(found, key=lambda each: each[0])
        if share < _WORTH_NAMING:
            return None
        series = np.sum(self._left * shape, axis=1) / (np.sum(shape**2, axis=1) + 1e-300)
        self._left = self._centred(self._left - series[:, None] * shape)
        verb = "wanders" if np.corrcoef(series[1:], series[:-1])[0, 1] > 0.4 else "flickers"
        if share > found[0][0]:
            return f"stray light or the dark level {verb} on all detectors at once ({min(share, 1):.0%} of the misfit)"
        return (
            f"the source's power {verb} by {np.sqrt(variance / self._freedom):.0%} rms or more, "
            "on all detectors at once: divide each frame by a monitor's reading"
        )

    def drift(self) -> str | None:
        """Rows that turn with the order of the measurements: the cost's slope towards h + δ cos(π k n / N), k ≤ 2."""
        slopes = self._left * self._fields
        inputs = self._inputs - self._inputs.mean(axis=0)
        times = (np.arange(self._length) + 0.5) / self._length

        def pull(weights: np.ndarray) -> float:
            return float(np.sum(np.abs((slopes.T * weights) @ inputs.conj()) ** 2))

        waves, rng = [np.cos(np.pi * k * times) for k in (1, 2)], np.random.default_rng(0)
        chance = np.array([pull(rng.permutation(waves[0])) for _ in range(24)]) + 1e-300
        excess = np.array([pull(wave) for wave in waves]) / chance.mean() - 1
        share = excess.sum() * 2 * self._modes / self._length * np.sum(self._left**2) / self._power
        if excess.max() < _SURE * chance.std() / chance.mean() + 0.05 or share < _WORTH_NAMING / 2:
            return None
        return (
            f"the matrix drifts over the measurement (the residuals follow its order {1 + excess.max():.1f} times as "
            "much as a random order): measure faster, or fit shorter stretches"
        )

    def nonlinearity(self) -> str | None:
        """Residuals that are a smooth function of the prediction."""
        level = (self._predicted / (self._predicted.sum(axis=0) / self._there.sum(axis=0) + 1e-300))[self._there]
        basis = np.stack([np.ones_like(level), level, np.sqrt(level), level**1.5], axis=1)
        left = self._left[self._there]
        curve = basis @ np.linalg.lstsq(basis, left)[0]
        share = curve @ curve / self._power
        if share < _WORTH_NAMING or share * len(left) < 4 * _SURE**2:
            return None
        bend = np.linalg.lstsq(basis[:, :3], left)[0][2]
        kind = "compresses bright readings, as gamma or amplitudes do" if bend > 0 else "stretches bright readings"
        return f"the response is not linear in power: it {kind} ({share:.0%} of the misfit)"

    def second_field(self) -> str | None:
        """Residuals that are speckle of the same inputs: similar inputs leave similar residuals."""
        count = compared(self._length, self._modes)
        kinship = input_kinship(self._inputs[:count])
        left, first = self._left[:count], self._centred(self._predicted)[:count]
        second, whole = np.sum(left * (kinship @ left)), np.sum(first * (kinship @ first))
        error = np.sqrt(2 * np.sum(left**2 * (kinship**2 @ left**2)))
        ratio = second / (abs(whole) + 1e-300)
        if (
            second < (_SURE - 1) * error
            or ratio * np.sum(first**2) < _WORTH_NAMING * self._power * count / self._length
        ):
            return None
        return (
            f"the detectors see more than one field (the others vary at least {np.sqrt(ratio):.0%} as much as "
            "the strongest): several speckle grains, polarisations or wavelengths. Use a polariser, or smaller pixels"
        )
