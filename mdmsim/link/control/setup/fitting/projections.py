"""A quick, rough fibre from the readings of known settings, by alternating projections (Gerchberg and Saxton).

The chip is taken as it is known. One step costs under a hundredth of a step of the full fit, so this method serves to
aim, to look for a better minimum, and to lock again on a chip that was learnt.
"""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import adjoint, haar

_BALANCING_ROUNDS = 8
_POWER_STEPS = 6
_MOST_STEPS = 40
_MOMENTUM = 0.7
_SETTLED = 0.02  # A step's square, over the squared distance that is left.
_LEAST_DISTANCE = 2e-5  # Nearer than this, a step of the full fit gains more than further projections.
_RESTARTS = 6
_FEW_MODES = 4  # With so few, a false minimum can lie very near to the readings.
_NEAR_ENOUGH_FOR_FEW_MODES = 5e-4
_CLEARLY_NEARER = 0.9
_DIMMEST = 1e-3  # Noise can make a mean reading negative. It is taken as at least this share of the brightest.
_TINY = 1e-12


def balance(readings: Real, rows: Complex) -> tuple[Real, Real]:
    """Return the gains (B, D) of the detectors and of the inputs, from `readings` (B, S, D, D) in any unit.

    A lossless fibre gives each detector, summed over the inputs, the power of that row of W, and each input about the
    same total. Sinkhorn's scaling finds the gains that make the mean reading so. `rows` (B, S, D, D) are the W.
    """
    mean = readings.mean(axis=1)
    mean = np.maximum(mean, _DIMMEST * abs(mean).max(axis=(1, 2), keepdims=True) + _TINY)
    row_powers = np.mean(np.sum(rows.real**2 + rows.imag**2, axis=3), axis=1) + _TINY
    column_power = row_powers.mean(axis=1, keepdims=True)
    input_gains = np.ones_like(row_powers)
    for _ in range(_BALANCING_ROUNDS):
        detector_gains = np.sum(mean / input_gains[:, None, :], axis=2) / row_powers
        input_gains = np.sum(mean / detector_gains[:, :, None], axis=1) / column_power
    operations.add(5 * readings.size + 4 * _BALANCING_ROUNDS * mean.size)
    return detector_gains, input_gains


@dataclass(frozen=True)
class Projections:
    """The problem |A H|² = `powers` (B, N, D), where the `rows` A (B, N, D) are those of all the settings' W."""

    rows: Complex
    powers: Real

    def of(self, trials: Integer) -> "Projections":
        return Projections(self.rows[trials], self.powers[trials])

    def search(self, start: Complex | None, near_enough: float) -> Complex:
        """Return the nearly unitary H that fits best, of those that several starts lead to.

        The starts are `start`, if there is one, and the spectral start. Random ones follow while the squared distance
        that is left, as a share of an input's power, is not `near_enough`. All trials meet the same random starts, so
        that none depends on the rest of its block.
        """
        modes = self.rows.shape[2]
        best, distances = self.descend(self.spectral_start() if start is None else start)

        def try_from(other_start: Complex, trials: Integer) -> None:
            found, found_distances = self.of(trials).descend(other_start)
            nearer = found_distances < _CLEARLY_NEARER * distances[trials]
            best[trials[nearer]] = found[nearer]
            distances[trials[nearer]] = found_distances[nearer]

        if start is not None:
            try_from(self.spectral_start(), np.arange(len(best)))
        if modes <= _FEW_MODES:
            near_enough = min(near_enough, _NEAR_ENOUGH_FOR_FEW_MODES)
        for random_start in haar(np.random.default_rng(0), _RESTARTS, modes):
            poor = np.flatnonzero(modes * distances > near_enough)
            if not len(poor):
                break
            try_from(np.broadcast_to(random_start, (len(poor), modes, modes)), poor)
        return best

    def spectral_start(self) -> Complex:
        """Return a first H. Its column k is the leading eigenvector of the rows' outer products, weighted by how
        much brighter than the mean they read input k."""
        _, count, modes = self.rows.shape
        powers = np.maximum(self.powers, 0)
        relative = powers / (powers.mean(axis=1, keepdims=True) + _TINY)
        weights = (relative - 1) / (relative + 1) + 0.5
        conjugates = adjoint(self.rows)
        matrices = np.stack([(conjugates * weights[:, None, :, k]) @ self.rows for k in range(modes)], axis=1)
        brightest = np.take_along_axis(self.rows, self.powers.argmax(axis=1)[..., None], axis=1)
        columns = brightest.conj()[..., None]
        for _ in range(_POWER_STEPS):
            columns = matrices @ columns
        columns /= np.linalg.norm(columns, axis=2, keepdims=True) + _TINY**3
        operations.add(8 * (count + _POWER_STEPS) * matrices.size)
        return columns[..., 0].swapaxes(1, 2)

    def descend(self, channels: Complex, unitary: bool = True) -> tuple[Complex, Real]:
        """Return the H (B, D, D) that `channels` lead to, and the mean square (B,) of |A H| − √powers.

        Each step gives the fields A H the amplitudes that were read, and solves for H by least squares. If H is to be
        `unitary`, a Newton-Schulz step H (3 − HᴴH) / 2 then takes it nearer to that. Momentum speeds up the descent.
        """
        trials, count, modes = self.rows.shape
        identity = np.eye(modes)
        amplitudes = np.sqrt(np.maximum(self.powers, 0))
        gram = adjoint(self.rows) @ self.rows
        least_squares = np.linalg.solve(gram + _TINY * identity, adjoint(self.rows))
        operations.add(trials * (16 * count + 3 * modes) * modes**2)

        channels = np.array(channels, complex)
        ahead = channels.copy()
        distances = np.zeros(trials)
        live = np.arange(trials)
        for _ in range(_MOST_STEPS):
            fields = self.rows[live] @ ahead[live]
            sizes = abs(fields) + _TINY
            distances[live] = np.mean((sizes - amplitudes[live]) ** 2, axis=(1, 2))
            found = least_squares[live] @ (fields * (amplitudes[live] / sizes))
            if unitary:
                found = found @ (1.5 * identity - 0.5 * adjoint(found) @ found)
            operations.add(fields.size * (16 * modes + 10) + found.size * (16 * modes if unitary else 0))
            steps = found - channels[live]
            channels[live] = found
            ahead[live] = found + _MOMENTUM * steps
            squares = np.mean(steps.real**2 + steps.imag**2, axis=(1, 2))
            live = live[squares > _SETTLED * np.maximum(distances[live], _LEAST_DISTANCE)]
            if not len(live):
                break
        return channels, distances
