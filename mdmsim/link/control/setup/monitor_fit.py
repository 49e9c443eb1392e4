"""What the monitor behind an interferometer reads, and the phases that leave it dark.

The light of each input enters the interferometer with a Stokes vector (S₀, S) of its own, in any unit. The monitor
reads S₀ + n · S. The unit vector n depends on the phases 2θ and φ that the heaters really make, and on the errors α and
β of the first and the second coupler that the light meets:

    n₁ + i n₂ = exp(iφ) [sin 2θ cos 2β + i (sin 2β cos 2α + cos 2θ cos 2β sin 2α)]
    n₃ = sin 2α sin 2β − cos 2θ cos 2α cos 2β

This is Miller's sum of products of {1, cos, sin} of 2θ and of φ. The readings are linear in the Stokes vectors, the
light of one input is pure, with S₀ = |S|, and all D inputs share the errors. N interferometers are fitted at once, each
by itself, to the readings of R settings.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels import operations

_STOKES_SIGNS = np.array([1, -1, -1, -1])[:, None]
_GAUSS_NEWTON_STEPS = 2
_FINITE_DIFFERENCE = 1e-6
_TINY = 1e-300  # It keeps a monitor that reads only zeros from dividing by zero.

# The offsets of 2θ that are tried. A further half turn would only exchange the two entering fields.
_OFFSETS = pi * (np.arange(24) / 24 - 0.5)
_GOOD_FIT = 0.003  # No other offset is tried if the misfit is below this share of the readings' variation.
_BETTER_FIT = 0.5  # Another offset must bring the misfit down to this share,
_SIGNIFICANT = 12.0  # and lower it by so many variances of the noise.


class Errors(NamedTuple):
    """The errors of each interferometer. A fixed error of φ is left out, since it only turns the light's S."""

    inner_offset: Real  # The fixed error of 2θ.
    alpha: Real
    beta: Real
    inner_slope: Real
    phi_slope: Real
    heater_crosstalk: Real


# The deviation that the fit expects of each of the `Errors`, unless the readings show a larger offset.
_DEVIATIONS = np.array([0.05, 0.02, 0.02, 0.015, 0.015, 0.015])


class Drives(NamedTuple):
    """The phases p that each interferometer's two heaters are driven with, and Σ (p − π) of their neighbours."""

    inner: Real
    phi: Real
    inner_neighbours: Real
    phi_neighbours: Real


def made_phases(errors: Errors, drives: Drives) -> tuple[Real, Real]:
    """Return the 2θ and the φ that the heaters make, by the model of `compensation.mesh`."""
    inner = drives.inner + errors.inner_slope * (drives.inner - pi) + errors.heater_crosstalk * drives.inner_neighbours
    phi = drives.phi + errors.phi_slope * (drives.phi - pi) + errors.heater_crosstalk * drives.phi_neighbours
    return inner + errors.inner_offset, phi


class MonitorFit:
    """The readings so far of M monitors in each of B trials, and the `errors` (B, M) that explain them best.

    The fit starts from the `expected` errors, and keeps them if they are `known`. `noise_variance` (B,) is that of a
    reading as far as it is known, or 0; each fit replaces it with its own estimate.
    """

    def __init__(self, expected: Errors, known: bool, noise_variance: Real) -> None:
        self.noise_variance = noise_variance
        self._shape = expected.alpha.shape
        self._expected = np.stack(expected, axis=-1).reshape(-1, len(expected))
        self._errors = self._expected.copy()
        self._known = known
        self._drives: list[Real] = []
        self._readings: list[Real] = []

    @property
    def errors(self) -> Errors:
        return Errors(*self._errors.T.reshape(-1, *self._shape))

    def add(self, drives: Drives, readings: Real) -> None:
        """Keep one setting's drives (B, M) and its readings (B, M, D)."""
        self._drives.append(np.reshape(drives, (len(drives), -1)))
        self._readings.append(readings.reshape(-1, readings.shape[-1]))

    def nulls(self, inputs: Integer, search_offset: bool) -> tuple[Real, Real]:
        """Fit the readings, and return 2θ and φ (2, B, M) of the two ways to make each monitor dark to its own one of
        the `inputs` (M,). With `search_offset`, the offset of 2θ may be far from that of the last fit."""
        drives = np.stack(self._drives, axis=-1)
        readings = np.stack(self._readings, axis=1)
        if search_offset and not self._known:
            self._search_offset(drives, readings)
        # Four settings are no more than a Stokes vector has entries, so they say little of the other errors.
        if len(self._readings) > 4 and not self._known:
            for _ in range(_GAUSS_NEWTON_STEPS):
                self._errors += self._gauss_newton_step(drives, readings)
        light = _fit_light(self._errors, drives, readings)
        if len(self._readings) > 4:
            self.noise_variance = light.variances.reshape(self._shape).mean(axis=1)
        stokes = light.stokes.reshape(*self._shape, 4, -1)
        own_stokes = stokes.swapaxes(2, 3)[:, range(len(inputs)), inputs]
        return _darkest_phases(self.errors, own_stokes)

    def _search_offset(self, drives: Real, readings: Real) -> None:
        """Try all offsets of 2θ for the interferometers that the present one does not fit."""
        misfits = _fit_light(self._errors, drives, readings).misfits
        variations = np.sum((readings - readings.mean(axis=1, keepdims=True)) ** 2, axis=(1, 2))
        chance_gains = _SIGNIFICANT * np.repeat(self.noise_variance, self._shape[1])
        poor = np.flatnonzero(misfits > np.maximum(_GOOD_FIT * variations, chance_gains))
        if not len(poor):
            return

        candidates = np.tile(self._errors[poor], (len(_OFFSETS), 1, 1))
        candidates[..., 0] = (candidates[..., 0] + _OFFSETS[:, None] + pi / 2) % pi - pi / 2
        other_misfits = _fit_light(candidates, drives[:, poor], readings[poor]).misfits
        best = candidates[other_misfits.argmin(axis=0), range(len(poor))]
        to_beat = np.minimum(_BETTER_FIT * misfits, misfits - chance_gains)
        is_better = other_misfits.min(axis=0) < to_beat[poor]
        self._errors[poor[is_better]] = best[is_better]

    def _gauss_newton_step(self, drives: Real, readings: Real) -> Real:
        """Return the change (N, 6) of the errors: (JᵀJ + Λ)⁻¹ (Jᵀr − Λ (errors − expected)).

        r holds the residuals, and Λ is the noise's variance over that which is expected of each error. J leaves out
        whatever part of an error's effect a change of the light would have too.
        """
        light = _fit_light(self._errors, drives, readings)
        count, kinds = self._errors.shape

        nudged_errors = self._errors + _FINITE_DIFFERENCE * np.eye(kinds)[:, None]
        effects = (_responses(nudged_errors, drives) - light.responses) / _FINITE_DIFFERENCE @ light.stokes
        like_any_light = light.responses @ light.inverse @ effects
        like_impure_light = light.impure_direction * np.sum(light.impure_direction * effects, axis=-2, keepdims=True)
        jacobian = (effects - like_any_light + like_impure_light).swapaxes(0, 1).reshape(count, kinds, -1)
        operations.add(jacobian.size * (30 + kinds))

        # The floor keeps an error that noiseless readings do not show as expected.
        variances = light.variances + 1e-12 * np.mean(readings**2, axis=(1, 2)) + _TINY
        surprises = self._errors - self._expected
        deviations = np.tile(_DEVIATIONS, (count, 1))
        deviations[:, 0] = np.hypot(deviations[:, 0], 2 * surprises[:, 0])
        weights = variances[:, None] / deviations**2

        normal = jacobian @ jacobian.swapaxes(1, 2) + weights[:, None] * np.eye(kinds)
        gradient = np.vecdot(jacobian, light.residuals.reshape(count, 1, -1)) - weights * surprises
        return np.linalg.solve(normal, gradient[..., None])[..., 0]


class _LightFit(NamedTuple):
    """The pure light that explains the readings (N, R, D) best, for given errors."""

    responses: Real  # A (N, R, 4), whose rows are (1, n).
    inverse: Real  # Its pseudo-inverse A⁺ (N, 4, R).
    stokes: Real  # (N, 4, D)
    residuals: Real  # (N, R, D)
    impure_direction: Real  # The unit change (N, R, D) of each input's readings that makes its light impure fastest.

    @property
    def misfits(self) -> Real:
        return np.sum(self.residuals**2, axis=(-2, -1))

    @property
    def variances(self) -> Real:
        """The variance of a reading's noise, if that is all that is left. Pure light has three unknowns."""
        settings, modes = self.residuals.shape[-2:]
        return self.misfits / ((settings - 3) * modes)


def _fit_light(errors: Real, drives: Real, readings: Real) -> _LightFit:
    """Fit any Stokes vectors by least squares, and take one Newton step towards S₀² − |S|² = 0.

    The errors (N, 6) may have a further leading axis, which the results then have too.
    """
    responses = _responses(errors, drives)
    transposed = responses.swapaxes(-2, -1)
    # The ridge serves for heaters with so few levels that settings coincide.
    inverse = np.linalg.solve(transposed @ responses + 1e-10 * np.eye(4), transposed)
    stokes = inverse @ readings

    impurity = np.sum(_STOKES_SIGNS * stokes**2, axis=-2, keepdims=True)
    gradient = 2 * inverse.swapaxes(-2, -1) @ (_STOKES_SIGNS * stokes)  # of the impurity, by the readings
    steepness = np.sqrt(np.sum(gradient**2, axis=-2, keepdims=True)) + _TINY
    direction = gradient / steepness
    stokes = stokes - inverse @ (direction * (impurity / steepness))

    residuals = readings - responses @ stokes
    operations.add(16 * responses.size + 38 * residuals.size)
    return _LightFit(responses, inverse, stokes, residuals, direction)


def _responses(packed_errors: Real, drives: Real) -> Real:
    """Return (1, n) at each setting, (…, N, R, 4), for the errors (…, N, 6) and the drives (4, N, R)."""
    errors = Errors(*np.moveaxis(packed_errors, -1, 0)[..., None])
    inner, phi = made_phases(errors, Drives(*drives))
    first, second, third = _axis_without_phi(errors, inner)
    cosine, sine = np.cos(phi), np.sin(phi)
    operations.add(105 * inner.size)  # Each of the four trigonometric functions counts as 20.
    return np.stack([np.ones_like(third), first * cosine - second * sine, first * sine + second * cosine, third], -1)


def _axis_without_phi(errors: Errors, inner: Real) -> tuple[Real, Real, Real]:
    """Return the three entries of n for φ = 0."""
    cos_alpha, sin_alpha = np.cos(2 * errors.alpha), np.sin(2 * errors.alpha)
    cos_beta, sin_beta = np.cos(2 * errors.beta), np.sin(2 * errors.beta)
    cosine = np.cos(inner) * cos_beta
    first = np.sin(inner) * cos_beta
    second = sin_beta * cos_alpha + cosine * sin_alpha
    third = sin_alpha * sin_beta - cosine * cos_alpha
    return first, second, third


def _darkest_phases(errors: Errors, stokes: Real) -> tuple[Real, Real]:
    """Return 2θ and φ (2, B, M) of the two ways to bring n nearest to −S, for the Stokes vectors (B, M, 4)."""
    _, first, second, third = np.moveaxis(-stokes, -1, 0)
    wanted_third = np.cos(np.arctan2(np.hypot(first, second), third))

    # Solve the equation of n₃ for 2θ. Imperfect couplers put the values near ±1 out of reach.
    alpha, beta = 2 * errors.alpha, 2 * errors.beta
    cosine = (np.sin(alpha) * np.sin(beta) - wanted_third) / (np.cos(alpha) * np.cos(beta))
    inner = np.arccos(np.clip(cosine, -1, 1))
    inners = np.stack([inner, -inner])

    # φ then turns n about the third axis.
    unturned_first, unturned_second, _ = _axis_without_phi(errors, inners)
    return inners, np.arctan2(second, first) - np.arctan2(unturned_second, unturned_first)
