"""The motion and the noise that a tracker is designed for."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.channel.drift import Drift
from mdmsim.link.control.tracking.kalman import Drifts

_ALLOWED_PHASE_VARIANCE = 0.015  # An equalizer lets Φ gain so many rad² while its loop responds.
_MOST_ADDED_DRIFT = 0.15  # This is a share of Φ's drift. A faster loop would lose more to its noise than it gains.


@dataclass(frozen=True)
class LoopDesign:
    """A fibre's motion and the receiver's noise, with time counted in updates.

    Attributes:
        groups: The sets of modes within which the fibre moves.
        speed: The coherence times in one update.
        smoothness: The fibre's smoothness τ, in updates.
        noise: The variance of a reading, weighted by its symbol's intensity, over the symbols of an update. Only an
            equalizer that joins weakly coupled groups needs it. The filters measure their own noise.
    """

    groups: list[slice]
    speed: float
    smoothness: float
    noise: float = 0.0

    @classmethod
    def of(cls, groups: list[slice], drift: Drift, period_ms: float, noise: float = 0.0) -> "LoopDesign":
        """Return the design for a tracker that makes an update every `period_ms`."""
        speed = period_ms / drift.coherence_time_ms
        smoothness = drift.smoothness_ms / period_ms if speed else 0.0
        return cls(groups, speed, smoothness, noise)

    def brownian_lags(self, lags: Real) -> Real:
        """Return the lags at which a loop would fall as far behind a Brownian fibre as it does here at these `lags`.

        That is t − τ (1 − exp(−t / τ)) with half the smoothness τ, since a loop with a rate overshoots.
        """
        return brownian_time(lags, self.smoothness / 2)

    def drifts(self, compensator: Complex, at_receiver: bool) -> Drifts:
        """Return what the crosstalk E gains in an update, behind this `compensator` W.

        The fibre's far end adds its generator G to E as it is. The end at the compensator adds W G W⁻¹ for an
        equalizer, or W⁻¹ G W for a precoder, which is anti-Hermitian only if W is unitary.
        """
        identity = np.eye(len(compensator))
        inverse = np.linalg.pinv(compensator)
        near_end = (compensator, inverse) if at_receiver else (inverse, compensator)
        anti_hermitian = np.zeros(identity.shape)
        hermitian = np.zeros(identity.shape)
        for left, right in ((identity, identity), near_end):
            for group in self.groups:
                # E = left G right, where each entry of G within the group has this variance.
                variance = self.speed / (group.stop - group.start)
                row_powers = np.sum(abs(left[:, group]) ** 2, axis=1)
                column_powers = np.sum(abs(right[group]) ** 2, axis=0)
                entry_powers = variance * np.outer(row_powers, column_powers)  # ⟨|E_lk|²⟩
                overlaps = np.sum(left[:, group] * right[group].T, axis=1)
                mirrored = variance * np.outer(overlaps, overlaps).real  # −⟨E_lk E_kl⟩
                anti_hermitian += (entry_powers + entry_powers.T) / 4 + mirrored / 2
                hermitian += (entry_powers + entry_powers.T) / 4 - mirrored / 2

        phases = anti_hermitian.diagonal().copy()
        if at_receiver:
            anti_hermitian = np.maximum(anti_hermitian, self._drifts_that_reveal(phases))
        return Drifts(anti_hermitian, max(float(hermitian.mean()), 0.0), phases, self.smoothness)

    def _drifts_that_reveal(self, phase_drifts: Real) -> Real:
        """Return the least drifts (D, D) that an equalizer must assume of E, so as not to lose Φ.

        It learns Φ only from its own corrections, so those must go on even where E hardly moves, as between mode
        groups. A loop responds in about √(noise / drift) updates.
        """
        pair_drifts = np.add.outer(phase_drifts, phase_drifts) / 2
        shares = self.noise * pair_drifts / _ALLOWED_PHASE_VARIANCE**2
        return pair_drifts * np.minimum(shares, _MOST_ADDED_DRIFT)


def brownian_time(times: Real, smoothness: float) -> Real:
    """Return t − τ (1 − exp(−t / τ)): how long Brownian motion takes to go as far as smooth motion does in `times`."""
    if smoothness < 1e-9:
        return times
    return times + smoothness * np.expm1(-times / smoothness)


def averaged_updates(symbols: int, speed: float) -> int:
    """Return the updates of so many `symbols` over which a detector's gain and noise are averaged.

    With loss, the gain changes as the fibre moves. So the means run over a hundredth of a coherence time, but over
    256 to 4,096 symbols. `speed` is the coherence times in one update.
    """
    averaged_symbols = 4096.0
    if speed:
        averaged_symbols = min(max(symbols / speed / 100, 256), 4096)
    return ceil(averaged_symbols / symbols * (1 - 1e-12))
