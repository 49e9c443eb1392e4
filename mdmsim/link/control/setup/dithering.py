"""Gradient ascent on the power that reaches the right detectors."""

from functools import cache
from math import sqrt

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.kernels.normals import normals
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import POWER, Bench
from mdmsim.link.control.setup.continuity import SteadyHeaters

_CLIMBING_STEPS_PER_MODE = 6  # So many steps have the full gain,
_HALVING_STEPS_PER_MODE = 2  # and after so many more it has halved.
_MIRRORING_STEPS_PER_MODE = 8  # After so many, or half of all, each interferometer keeps to one of its two settings.


class Dithering(Setup):
    """Stochastic parallel gradient ascent on the power that each input brings to its own detector.

    Each step tries a small random rotation of all pairs of modes, and its inverse. Rotating W, and not the phases,
    makes every direction equally steep, and a pair is judged by its own two detectors alone. Once near the top, the
    gain falls as 1 / steps, which averages the noise, and the dither shrinks. The heaters avoid jumps by a turn.
    It needs only the link's own detectors, takes either layout, and need not know the chip's errors if they are small.
    """

    kind = "dithering"
    uses_estimator = False
    counted = True

    settings: int = Field(default=4000, ge=2, le=1_000_000, description="The mesh settings tried, two for each step.")
    dither_rad: float | None = Field(
        default=None,
        gt=0,
        le=2,
        description="How far the first dithers turn each mode, in rad. By default 0.2, and more in noise, which the "
        "first two settings then measure.",
    )
    gain: float = Field(default=1.0, gt=0, le=100, description="The size of the steps; 1 climbs about fastest.")
    anneal: bool = Field(
        default=True, description="Whether the gain falls near the top. A steady one follows a moving fibre better."
    )

    def configure(self, bench: Bench) -> Real:
        modes = bench.modes
        matrices = np.tile(np.eye(modes, dtype=complex), (bench.trials, 1, 1))
        heaters = SteadyHeaters(bench)

        steps = self.settings // 2
        if self.dither_rad is None:
            dither_rad = _dither_for_the_noise(bench, bench.phases_for(matrices))
            steps -= 1
        else:
            dither_rad = np.full((bench.trials, 1), self.dither_rad)

        mirroring_steps = min(_MIRRORING_STEPS_PER_MODE * modes, steps / 2)
        for step in range(steps):
            heaters.move_centre(matrices, may_mirror=step < mirroring_steps)
            slowing = self._slowing(step / modes)
            # Each mode takes part in D − 1 pairs, and each pair has two angles.
            angle = dither_rad / sqrt(2 * (modes - 1)) * slowing**-0.15
            ascent = _ascent(bench, heaters, matrices, angle)
            matrices = _rotation(self.gain / slowing * ascent, modes) @ matrices
            bench.count(_operations_per_step(modes))
        return heaters.setting_for(matrices)

    def _slowing(self, steps_per_mode: float) -> float:
        """Return the factor by which the gain has fallen."""
        if not self.anneal or steps_per_mode < _CLIMBING_STEPS_PER_MODE:
            return 1.0
        return 1 + (steps_per_mode - _CLIMBING_STEPS_PER_MODE) / _HALVING_STEPS_PER_MODE


def _dither_for_the_noise(bench: Bench, setting: Real) -> Real:
    """Read one setting twice, and return the dither (B, 1) that lifts a step's signal out of the noise between them."""
    first, second = bench.read(setting), bench.read(setting)
    noise = np.sqrt(np.mean((first - second) ** 2, axis=(1, 2)) / 2)
    sigma = POWER * noise / _power_per_input(first, second)
    return np.clip(2 * np.sqrt(sigma), 0.2, 0.8)[:, None]


def _power_per_input(first: Real, second: Real) -> Real:
    """Return the power (B,) that an input brings to all detectors, from two readings. It stands in for their unit."""
    total = np.sum(first + second, axis=(1, 2)) / 2
    return np.maximum(abs(total), 1e-300) / first.shape[2]


def _ascent(bench: Bench, heaters: SteadyHeaters, matrices: Complex, angle: Real) -> Real:
    """Try one random rotation of W and its inverse, and return the step (B, 2K) of `_rotation` that they call for."""
    modes = bench.modes
    upper, lower = _pairs(modes)
    signs = np.sign(normals(bench.rng, bench.trials, 2 * len(upper)))
    rotation = _rotation(angle * signs, modes)
    ahead = bench.read(heaters.setting_for(rotation @ matrices))
    behind = bench.read(heaters.setting_for(adjoint(rotation) @ matrices))

    own_ahead, own_behind = ahead.diagonal(0, 1, 2), behind.diagonal(0, 1, 2)
    slopes = (own_ahead - own_behind) / (4 * angle)
    pair_slopes = slopes[:, upper] + slopes[:, lower]
    # Far from the top all slopes are small, so the step is scaled by the power that has been gathered.
    gathered = np.maximum(np.mean(own_ahead + own_behind, axis=1) / 2, _power_per_input(ahead, behind) / 4)
    return signs * np.tile(pair_slopes, 2) / (2 * modes * gathered[:, None])


def _rotation(angles: Real, modes: int) -> Complex:
    """Return (I − G/2)⁻¹ (I + G/2), which is unitary and nearly exp(G). The `angles` (B, 2K) are the real and then the
    imaginary parts of the entries above the diagonal of the anti-Hermitian G."""
    real, imaginary = np.split(angles, 2, axis=1)
    upper, lower = _pairs(modes)
    half = np.zeros((len(angles), modes, modes), complex)
    half[:, upper, lower] = (real + 1j * imaginary) / 2
    half -= adjoint(half)
    return np.asarray(np.linalg.solve(np.eye(modes) - half, np.eye(modes) + half), complex)


@cache
def _pairs(modes: int) -> tuple[Integer, Integer]:
    """Return the upper and the lower mode of every pair."""
    upper, lower = np.triu_indices(modes, 1)
    return upper, lower


def _operations_per_step(modes: int) -> float:
    """A step solves for two rotations, with 32/3 D³ operations each, and forms three products, with 8 D³ each."""
    return (2 * 32 / 3 + 3 * 8) * modes**3
