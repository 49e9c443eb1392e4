"""Gradient ascent on the power that reaches the right detectors."""

from math import sqrt

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.kernels.normals import normals
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import POWER, Bench
from mdmsim.link.control.setup.learning import exponential

_CLIMB = 6  # steps for each mode at the full gain
_HALVING = 2  # steps for each mode after those, in which the gain halves


class Dithering(Setup):
    """Stochastic parallel gradient ascent on the power that each input brings to its own detector.

    Each step tries a small random rotation of all pairs of modes, and its inverse. Rotating W, and not the phases,
    makes every direction equally steep, and a pair is judged by its own two detectors alone. Once near the top, the
    gain falls as 1 / steps, which averages the noise, and the dither shrinks.
    It needs only the link's own detectors, takes either layout, and need not know the chip's errors.
    """

    kind = "dithering"
    uses_estimator = False

    settings: int = Field(default=4000, ge=2, le=1_000_000, description="The mesh settings tried, two for each step.")
    dither_rad: float | None = Field(
        default=None,
        gt=0,
        le=2,
        description="How far the first dithers turn each mode, in rad. By default 0.2, and more in noise.",
    )
    gain: float = Field(default=1.0, gt=0, le=100, description="The size of the steps; 1 climbs about fastest.")
    anneal: bool = Field(
        default=True, description="Whether the gain falls near the top. A steady one follows a moving fibre better."
    )

    def configure(self, bench: Bench) -> Real:
        size, (upper, lower) = bench.modes, np.triu_indices(bench.modes, 1)
        dither = (self.dither_rad or np.clip(2 * sqrt(bench.sigma), 0.2, 0.8)) / sqrt(2 * (size - 1))
        matrices = np.tile(np.eye(size, dtype=complex), (bench.trials, 1, 1))
        level = bench.known_chip.mesh.transmission ** (2 * (size - 1))  # on average, of the light that enters the mesh
        for step in range(self.settings // 2):
            age = 1 + self.anneal * max(step / size - _CLIMB, 0) / _HALVING
            signs, angle = np.sign(normals(bench.rng, bench.trials, 2 * len(upper))), dither * age**-0.15
            turn = exponential(angle * signs, size)
            ahead, behind = (
                bench.read(bench.phases_for(own @ matrices)).diagonal(0, 1, 2) / POWER for own in (turn, adjoint(turn))
            )
            slopes = (ahead - behind) / (4 * angle)
            # Far from the top all slopes are small, so the steps are scaled by the power that has been gathered.
            gathered = np.maximum(np.mean(ahead + behind, axis=1, keepdims=True) / 2, 0.25 * level)
            rate = self.gain / (2 * size * age * gathered)
            matrices = exponential(rate * signs * np.tile(slopes[:, upper] + slopes[:, lower], 2), size) @ matrices
        return bench.phases_for(matrices)
