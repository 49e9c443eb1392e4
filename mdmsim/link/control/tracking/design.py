"""The motion that a tracker is designed for, and the arithmetic that it takes."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.channel.drift import Drift
from mdmsim.link.control.tracking.kalman import Drifts
from mdmsim.link.receiver.noise import Noise

_SLIP = 0.015  # rad², that an equalizer lets Φ gain while its loop responds
_MOST_RESTLESS = 0.15  # of Φ's drift; a faster loop would lose more to its noise than it gains


@dataclass(frozen=True)
class LoopDesign:
    """A fibre's motion and the receiver's noise, with time counted in updates."""

    groups: list[slice]
    speed: float  # coherence times in an update
    smoothness: float
    symbols: int
    noise: float  # the variance of a reading, weighted by the symbol's intensity, over `symbols`

    @classmethod
    def of(
        cls, groups: list[slice], noise: Noise, amplitudes: Real, drift: Drift, symbols: int, period_ms: float
    ) -> "LoopDesign":
        speed = period_ms / drift.coherence_time_ms
        variance = noise.sigma**2 * (1 + noise.shot * np.mean(amplitudes**4))
        smoothness = drift.smoothness_ms / period_ms if speed else 0.0
        return cls(groups, speed, smoothness, symbols, float(variance / symbols))

    def gained(self, times: Real) -> Real:
        """The times in which Brownian motion would go as far as a loop with these lags falls behind.

        That is t − τ (1 − exp(−t / τ)) with half the smoothness τ, since a loop with a rate overshoots.
        """
        half = self.smoothness / 2
        return times + half * np.expm1(-times / half) if half > 1e-9 else times

    def drifts(self, compensator: Complex, at_receiver: bool) -> Drifts:
        """What the crosstalk E gains in an update.

        The fibre's free end adds its generator G to E as it is. At the other end the compensator turns it into
        outer G inner, which is anti-Hermitian only if the compensator is unitary.
        """
        identity, inverse = np.eye(len(compensator)), np.linalg.pinv(compensator)
        turning, stretching = np.zeros((2, *identity.shape))
        for outer, inner in ((identity, identity), (compensator, inverse) if at_receiver else (inverse, compensator)):
            for group in self.groups:
                variance = self.speed / (group.stop - group.start)
                powers = np.sum(abs(outer[:, group]) ** 2, axis=1), np.sum(abs(inner[group]) ** 2, axis=0)
                entries, shares = variance * np.outer(*powers), np.sum(outer[:, group] * inner[group].T, axis=1)
                mirrored = variance * np.outer(shares, shares).real  # −⟨E_lk E_kl⟩
                turning += (entries + entries.T) / 4 + mirrored / 2
                stretching += (entries + entries.T) / 4 - mirrored / 2
        phases = turning.diagonal().copy()
        if at_receiver:
            # An equalizer learns Φ only from its own corrections, so they must go on where E hardly moves, as
            # between mode groups. A loop responds in about √(noise / drift) updates.
            slipping = np.add.outer(phases, phases) / 2
            turning = np.maximum(turning, slipping * np.minimum(self.noise * slipping / _SLIP**2, _MOST_RESTLESS))
        return Drifts(turning, max(float(stretching.mean()), 0.0), phases, self.smoothness)


def operations_of(
    sizes: Real, symbols: int, amplitudes: Real, unitary: bool, at_receiver: bool, delayed: bool, smooth: bool
) -> float:
    """The tracker's real operations in one update. A phase only picks a sign and a part, and a dark symbol
    drops out of every product, so neither is counted."""
    modes, pairs, lit = sizes.sum(), sizes * (sizes - 1) // 2, np.mean(amplitudes > 0)
    parts = 1 if unitary else 2
    # Detector: a sum and the comparisons; if lit, a sum, the residual (2) and its power (3). Pair: a difference,
    # a product with w from a table of the levels, its sum, and the sum of w².
    symbol = modes * (1 + np.log2(len(amplitudes)) + 6 * lit) + parts * pairs.sum() * 4 * lit**2
    # Pair: two filters (30), slope and noise (3), the angle (9) and two rows of W (20 a column).
    update = modes * (9 + len(amplitudes)) + np.sum(pairs * (42 + 20 * sizes)) + delayed * parts * 4 * pairs.sum()
    if at_receiver:
        update += 58 * pairs.sum() + 20 * modes
    if not unitary:
        update += np.sum(pairs * (33 + 16 * sizes)) + 22 * modes + 8 * np.sum(sizes**2)
    if smooth:
        # Unknown: its covariances (18), its rate and prediction (7), and its lead. An equalizer's pair: the rate's
        # sensitivity and frame.
        unknowns = parts * 2 * pairs.sum() + (parts - 1) * modes
        update += unknowns * (25 + 2 * delayed) + at_receiver * 24 * pairs.sum()
    return float(symbols * symbol + update)
