"""The fibre and the chip's errors, fitted together to the readings of known settings."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import haar, polar
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.compensation.stack import ChipErrors
from mdmsim.link.control.setup.bench import POWER, Bench
from mdmsim.link.control.setup.fields import linearise

SLOPES = 2**16  # derivatives for one trial that are held at once, unless one setting has more
_STEPS = 20
_RESCALED = 2
_RESTARTS = 6
_SETTLED = 0.3  # a step's square for each unknown, in variances of the estimate
_STRIDE = 0.5  # damps the steps of H, in directions that the readings hardly show
_FLOOR = 1e-12  # on the readings' variance, so that an error that they do not show stays at its prior


@dataclass
class Belief:
    """The errors (B, ·) of each trial's `Chip`, its H (B, D, D), and the mean square (B,) that they leave."""

    errors: Real
    channels: Complex
    misfits: Real

    def of(self, trials: Integer) -> "Belief":
        return Belief(self.errors[trials], self.channels[trials], self.misfits[trials])


class Learning:
    """The most probable H and errors of 2θ, φ, α and β, given a Gaussian prior of the deviation `prior_rad` on each
    error; with 0, the chip is taken as known. H is unitary unless the fibre has loss.

    Gauss-Newton steps take the noise to be at least the present misfit, which keeps the errors from making up for a
    poor H. A trial that still fits worse than its noise explains is started again from a random H.
    """

    def __init__(self, bench: Bench, settings: list[Real], readings: list[Real], prior_rad: float) -> None:
        self._bench, self._prior = bench, prior_rad
        self._phasors = phasors_of(bench.known_chip, np.stack(settings, axis=1))
        self._powers = np.stack(readings, axis=1).reshape(self._phasors.shape) / POWER
        self._variance = max((bench.sigma / POWER) ** 2, _FLOOR)

    def start(self, channels: Complex, trials: Integer) -> Belief:
        """From a rough H, with the chip as it is known."""
        errors = packed(self._bench.known_chip)[trials]
        rough = self._descend(Belief(errors, polar(channels), np.zeros(len(trials))), trials, 0.0, True)
        return self._descend(rough, trials, self._prior, self._bench.lossless)

    def improve(self, belief: Belief) -> Belief:
        """From a near fit, while the readings also show how large the errors are."""
        return self._descend(belief, np.arange(self._bench.trials), self._prior, self._bench.lossless, _RESCALED)

    def rescue(self, belief: Belief) -> Belief:
        """Get trials out of false minima. All meet the same starts, so that none depends on the rest of its block."""
        rng, spread = np.random.default_rng(0), sqrt(2 / self._powers[0].size)
        for start in haar(rng, _RESTARTS, self._bench.modes):
            if not len(poor := np.flatnonzero(belief.misfits > self._variance * (1 + 3 * spread))):
                break
            other = self.start(np.broadcast_to(start, (len(poor), *start.shape)), poor)
            won = poor[better := other.misfits < 0.9 * belief.misfits[poor]]
            belief.errors[won], belief.channels[won] = other.errors[better], other.channels[better]
            belief.misfits[won] = other.misfits[better]
        return belief

    def _descend(self, belief: Belief, trials: Integer, prior: float, unitary: bool, rescaled: int = 0) -> Belief:
        """The first `rescaled` steps also fit the prior."""
        size, count = self._bench.modes, len(self._bench.known_chip.upper_modes)
        places = np.r_[: 2 * count, size**2 : size**2 + 2 * count][: 4 * count if prior else 0]
        learnt, unknowns = len(places), len(places) + (2 * count if unitary else 4 * count + size)
        priors = np.tile(np.where(np.arange(unknowns) < learnt, prior, _STRIDE) ** 2, (len(trials), 1))
        live = np.arange(len(trials))
        belief = replace(belief.of(live), channels=np.array(belief.channels, order="C"))
        for number in range(_STEPS):
            normal, slope, misfits = self._equations(belief.of(live), trials[live], unitary, learnt, unknowns)
            variances = np.maximum(misfits, self._variance)
            weights, errors = variances[:, None] / priors[live], belief.errors[np.ix_(live, places)]
            normal[:, range(unknowns), range(unknowns)] += weights
            slope[:, :learnt] -= weights[:, :learnt] * errors
            if rescaling := learnt and number < rescaled:
                inverse = np.linalg.inv(normal)
                step, measured = np.vecdot(inverse, slope[:, None]), 1 - weights * inverse.diagonal(0, 1, 2)
                priors[live, :learnt] = _variances(errors + step[:, :learnt], measured[:, :learnt], prior)
            else:
                step = np.linalg.solve(normal, slope[..., None])[..., 0]
            operations.add((8 if rescaling else 2) / 3 * normal.size * unknowns)
            belief.errors[np.ix_(live, places)] += step[:, :learnt]
            belief.channels[live] = belief.channels[live] @ exponential(step[:, learnt:], size)
            belief.misfits[live] = misfits
            live = live if rescaling else live[np.vecdot(step, slope) > _SETTLED * unknowns * variances]
            if not len(live):
                break
        return belief

    def _equations(
        self, belief: Belief, trials: Integer, unitary: bool, learnt: int, unknowns: int
    ) -> tuple[Real, Real, Real]:
        """JᵀJ, Jᵀr and the mean of r², for the residuals r."""
        (_, settings, width), count = self._powers.shape, len(trials)
        chip = self._bench.known_chip
        errors, piece = (
            error_phasors(self._bench.known_chip, belief.errors),
            SLOPES // (unknowns * width) or 1,
        )
        normal, slope, misfits = np.zeros((count, unknowns, unknowns)), np.zeros((count, unknowns)), np.zeros(count)
        for some in (slice(start, start + piece) for start in range(0, settings, piece)):
            phasors = self._phasors[trials, some]
            slopes = np.zeros((count, unknowns, *phasors.shape[1:]))
            found = linearise(
                (chip.upper_modes, chip.mesh.transmission, self._bench.backwards),
                errors,
                phasors,
                belief.channels,
                unitary,
                learnt,
                slopes,
            )
            residuals, slopes = (
                (self._powers[trials, some] - found).reshape(count, -1),
                slopes.reshape(count, unknowns, -1),
            )
            normal += slopes @ slopes.swapaxes(1, 2)
            slope += (slopes @ residuals[..., None])[..., 0]
            misfits += np.vecdot(residuals, residuals) / (settings * width)
            operations.add(slopes.size * (unknowns + 14))
        return normal, slope, misfits


def _variances(errors: Real, measured: Real, prior: float) -> Real:
    """The variance of the shifters' errors and that of the couplers', for each of the `errors` (B, 4K), by MacKay's
    rule: their squares over the shares of them that the readings have `measured`. The `prior` counts as one more."""
    squares, shares = (own.reshape(len(own), 2, -1).sum(axis=2) for own in (errors**2, measured))
    return np.repeat((squares + prior**2) / (np.maximum(shares, 0) + 1), errors.shape[1] // 2, axis=1)


def exponential(entries: Real, size: int) -> Complex:
    """exp(G) (B, size, size) to second order, and exactly unitary for an anti-Hermitian G. `entries` are the real and
    the imaginary parts above the diagonal of G's anti-Hermitian part; perhaps then the same of its Hermitian part, and
    its diagonal."""
    (rows, columns), half = np.triu_indices(size, 1), np.zeros((len(entries), size, size), complex)
    padded = np.zeros((len(entries), 4 * len(rows) + size))
    padded[:, : entries.shape[1]] = entries / 2
    a, b, c, d = np.split(padded[:, :-size], 4, axis=1)
    half[:, rows, columns], half[:, columns, rows] = c + a + 1j * (d + b), c - a - 1j * (d - b)
    half[:, range(size), range(size)] = padded[:, -size:]
    return np.asarray(np.linalg.solve(np.eye(size) - half, np.eye(size) + half), complex)


def packed(chip: Chip) -> Real:
    return np.concatenate([chip.errors.phases_rad, chip.errors.splitters_rad.reshape(chip.trials, -1)], axis=1)


def unpacked(chip: Chip, errors: Real) -> ChipErrors:
    phases, splitters = np.split(errors, [chip.modes**2], axis=1)
    return chip.errors._replace(phases_rad=phases, splitters_rad=splitters.reshape(len(errors), 2, -1))


def phasors_of(chip: Chip, phases: Real) -> Complex:
    return np.exp(1j * np.where(np.arange(chip.modes**2) < chip.interferometers, 0.5, 1.0) * phases)


def error_phasors(chip: Chip, errors: Real) -> Complex:
    first, second = np.split(errors[:, chip.modes**2 :], 2, axis=1)
    others = np.exp(1j * np.concatenate([second + first, second - first], axis=1))
    return np.concatenate([phasors_of(chip, errors[:, : chip.modes**2]), others], axis=1)
