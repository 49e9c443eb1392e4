"""All that a setup sees of a link: a mesh that it can set, and noisy readings."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.errors import BadResult
from mdmsim.link.compensation.mesh import Chip

POWER = 2.0  # of the one input that is lit, as for a 1 of on-off keying

# From known vectors (B, N, D) and the intensities (B, N, D) that they gave, it finds the rows (B, D, D) behind them.
Retrieve = Callable[[Complex, Real], Complex]


class Device(Protocol):
    """B meshes, each with its fibre, that can be set and read. A simulated link is one, and a real chip another."""

    def read(self, phases: Real) -> Real:
        """Set the heaters to `phases` (B, D²), and return the powers (B, D, D), with a row for each detector."""

    def read_monitors(self, phases: Real) -> Real:
        """Set the heaters to `phases` (B, D²), and return the powers (B, K, D), with a row for each monitor."""


class Bench:
    """One group's mesh W behind its fibre H, in each of B trials at once. A precoder stands ahead of its fibre, and
    the bench shows it transposed, so that one setup serves both ends.

    A setting is an array of phases (B, D²) in rad: 2θ of each of the K = D (D − 1) / 2 interferometers in the order
    that light meets them, then φ of each, and then a phase for each output. Every reading costs one setting and one
    settling time, in which the fibre moves.

    Attributes:
        trials: B.
        modes: D.
        sigma: The deviation of a reading's thermal noise.
        lossless: Whether the fibre is free of mode-dependent loss.
        rng: A seeded generator for the setup's own draws.
        tried: The number of settings so far.
        known_chip: The `Chip` as far as it is known. A setup that learns its errors puts the learnt chip here.
        backwards: Whether the mesh is a precoder, which the bench shows transposed.
        misfits: A setup that fits a model puts (B,) booleans here: whether it left more unexplained than noise would.
    """

    def __init__(
        self,
        device: Device,
        known_chip: Chip,
        *,
        backwards: bool,
        retrieve: Retrieve,
        rng: np.random.Generator,
        sigma: float,
        lossless: bool,
    ) -> None:
        self.trials = known_chip.trials
        self.modes = known_chip.modes
        self.sigma = sigma
        self.lossless = lossless
        self.rng = rng
        self.tried = 0
        self.known_chip = known_chip
        self.backwards = backwards
        self.misfits: np.ndarray | None = None
        self._device = device
        self._retrieve = retrieve

    def read(self, phases: Real) -> Real:
        """Set the mesh, and light each input in turn at a power of 2. Returns 2 |W H|² and noise, (B, D, D): a row for
        each detector, and a column for each input."""
        self.tried += 1
        return self._device.read(self.settable(phases, "read() takes"))

    def read_monitors(self, phases: Real) -> Real:
        """As `read`, but (B, K, D) from a monitor on the lower output of each interferometer. For a precoder, the
        light is sent back from the fibre's far end."""
        self.tried += 1
        return self._device.read_monitors(self.settable(phases, "read_monitors() takes"))

    def phases_for(self, matrices: Complex, chip: Chip | None = None) -> Real:
        """The setting for the unitary matrices W (B, D, D), as far as the chip is known, or for a model `chip`."""
        matrices = self._checked(matrices, "phases_for() takes matrices (B, D, D)", self.modes, self.modes)
        return (chip or self.known_chip).program(self._facing(matrices))

    def matrices(self, phases: Real) -> Complex:
        """The W (B, D, D) of a setting, as far as the chip is known."""
        return self._facing(self.known_chip.matrices(self.settable(phases, "matrices() takes")))

    def retrieve(self, settings: Sequence[Real], readings: Sequence[Real]) -> Complex:
        """H (B, D, D) up to a phase on each column, by the config's estimator, from settings and what they `read`.
        The rows of the settings' matrices are the known vectors of the paper's problem (1)."""
        inputs = np.concatenate([self.matrices(phases) for phases in settings], axis=1)
        gains = 1 / np.mean(inputs.real**2 + inputs.imag**2, axis=(1, 2), keepdims=True)
        intensities = np.concatenate(readings, axis=1) * (gains / POWER)
        return self._retrieve(inputs * np.sqrt(gains), intensities).swapaxes(1, 2)

    def settable(self, phases: Any, who: str = "settable() takes") -> Real:
        """The setting that the heaters are really given for `phases`: on their levels, and within their range."""
        phases = self._checked(phases, f"{who} phases (B, D²), as from bench.phases_for(W),", self.modes**2)
        return self.known_chip.settable(phases.real.astype(float))

    def _checked(self, array: Any, wanted: str, *shape: int) -> np.ndarray:
        found = np.asarray(array)
        if found.shape != (self.trials, *shape) or found.dtype.kind not in "iufc":
            given = f"the shape {found.shape}" if found.dtype.kind in "iufc" else f"{array!r:.40}"
            raise BadResult(f"{wanted} of the shape {(self.trials, *shape)}, not {given}")
        return found

    def _facing(self, matrices: Complex) -> Complex:
        return matrices.swapaxes(1, 2) if self.backwards else matrices
