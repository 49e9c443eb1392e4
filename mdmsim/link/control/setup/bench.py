"""All that a setup sees of a link: a mesh that it can set, and noisy readings."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.errors import BadResult
from mdmsim.kernels import operations
from mdmsim.link.compensation.mesh import Chip

POWER = 2.0  # The nominal power of the one input that is lit, as for a 1 of on-off keying.

# From known vectors (B, N, D) and the intensities (B, N, D) that they gave, it finds the rows (B, D, D) behind them.
Retrieve = Callable[[Complex, Real], Complex]


class Device(Protocol):
    """B meshes, each with its fibre, that can be set and read. A simulated link is one, and a real chip another."""

    def read(self, phases: Real) -> Real:
        """Set the heaters to `phases` (B, D²), and return the powers (B, D, D), with a row for each mesh output."""

    def read_monitors(self, phases: Real) -> Real:
        """Set the heaters to `phases` (B, D²), and return the powers (B, K, D), with a row for each monitor."""


class Bench:
    """What a `Setup` works with: a mesh W behind its fibre H, in each of B trials at once. It never shows the truth.

    A run gives a setup a simulated bench, and `configure` gives it one that drives your own chip, with B = 1. A
    precoder stands ahead of its fibre, and the bench shows it transposed, so that one setup serves both ends.

    A setting is an array of phases (B, D²) in rad: 2θ of each of the K = D (D − 1) / 2 interferometers in the order
    that light meets them, then φ of each, and then a phase for each output. Every reading costs one setting and one
    settling time, in which the fibre moves.

    Attributes:
        trials: B.
        modes: D.
        rng: A seeded generator for the setup's own draws.
        tried: The number of settings so far.
        backwards: Whether the mesh is a precoder, which the bench shows transposed.
        known_chip: The `Chip` as far as it is known. A setup that learns its errors puts the learnt chip here.
        misfits: A setup that fits a model puts (B,) booleans here: whether it left more unexplained than noise would.
        sigma: The deviation of a reading's thermal noise. A simulation tells it. On your own chip, asking for it
            costs two settings, in which it is measured. No built-in setup uses it.
        lossless: Whether the fibre is known to have no mode-dependent loss, which only a simulation can know. No
            built-in setup uses it.

    This setup solves for the fibre from eight random settings, and undoes it:

    >>> import mdmsim
    >>> class Retrieving(mdmsim.Setup):
    ...     def configure(self, bench):
    ...         matrices = [mdmsim.Haar().draw(bench.rng, bench.trials, bench.modes) for _ in range(8)]
    ...         settings = [bench.phases_for(W) for W in matrices]
    ...         H = bench.retrieve(settings, [bench.read(phases) for phases in settings])
    ...         return bench.phases_for(np.linalg.inv(H))
    >>> config = {"modes": 3, "snr_db": 10, "training_snr_db": 60, "compensation": "optical_equalizer", "trials": 4}
    >>> row = mdmsim.run(config | {"setup": Retrieving(), "estimators": "unitary_ml"}).ber[0]
    >>> row["mesh_settings"], row["crosstalk_db"] < -50
    (8, True)
    """

    __public__ = ("read", "read_monitors", "phases_for", "matrices", "settable", "retrieve", "count")

    def __init__(
        self,
        device: Device,
        known_chip: Chip,
        *,
        backwards: bool,
        retrieve: Retrieve,
        rng: np.random.Generator,
        sigma: float | None = None,
        lossless: bool = False,
    ) -> None:
        """Wrap a device for one setup. The `known_chip` is what the controller believes, and may not be the truth."""
        self.trials = known_chip.trials
        self.modes = known_chip.modes
        self.rng = rng
        self.tried = 0
        self.backwards = backwards
        self.known_chip = known_chip
        self.misfits: np.ndarray | None = None
        self.lossless = lossless
        self._told_sigma = sigma
        self._device = device
        self._retrieve = retrieve

    def read(self, phases: Real) -> Real:
        """Set the mesh, and light each input in turn. Return the powers (B, D, D), with a row for each detector and a
        column for each input. They are 2 |W H|², times the unknown gains of the two, plus noise."""
        setting = self._setting(phases, "read() takes")
        self.tried += 1
        return self._device.read(setting)

    def read_monitors(self, phases: Real) -> Real:
        """As `read`, but return the powers (B, K, D) at a monitor on the lower output of each interferometer. For a
        precoder, the light is sent back from the fibre's far end."""
        setting = self._setting(phases, "read_monitors() takes")
        self.tried += 1
        return self._device.read_monitors(setting)

    def phases_for(self, matrices: Complex, chip: Chip | None = None) -> Real:
        """Return the setting for the unitary matrices W (B, D, D), on `known_chip` or on another model `chip`."""
        matrices = self._checked(matrices, "phases_for() takes matrices (B, D, D)", self.modes, self.modes)
        return (chip or self.known_chip).program(self._facing(matrices))

    def matrices(self, phases: Real) -> Complex:
        """Return the W (B, D, D) that a setting makes on `known_chip`."""
        setting = self._setting(phases, "matrices() takes")
        # An interferometer takes about 200 operations for its own matrix, and 28 for each column that it mixes.
        self.count(self.known_chip.interferometers * (200 + 28 * self.modes))
        return self._facing(self.known_chip.matrices(setting))

    def settable(self, phases: Real) -> Real:
        """Return the setting that the heaters are really given for `phases`: within their range, and on their levels.

        Every other method does this to its phases first, and so does mdmsim to those that a setup returns.
        """
        return self._setting(phases, "settable() takes")

    def retrieve(self, settings: Sequence[Real], readings: Sequence[Real]) -> Complex:
        """Return H (B, D, D) up to a phase on each column, from a list of settings and a list of their readings.

        The config's estimator solves the paper's problem (1), with the rows of each W as the known vectors.
        """
        if not len(settings):  # Only the estimator `perfect` can do without readings.
            nothing = np.empty((self.trials, 0, self.modes))
            return self._retrieve(nothing.astype(complex), nothing).swapaxes(1, 2)
        inputs = np.concatenate([self.matrices(phases) for phases in settings], axis=1)
        # Estimators expect inputs with a mean power of 1.
        gains = 1 / np.mean(inputs.real**2 + inputs.imag**2, axis=(1, 2), keepdims=True)
        intensities = np.concatenate(readings, axis=1) * (gains / POWER)
        return self._retrieve(inputs * np.sqrt(gains), intensities).swapaxes(1, 2)

    def count(self, operations_per_trial: float) -> None:
        """Report floating-point operations of the setup's own, which take time with `controller.gflops`.

        The bench's methods count theirs. A setup that reports all the rest declares `counted = True`.
        """
        operations.add(self.trials * operations_per_trial)

    @cached_property
    def sigma(self) -> float:
        if self._told_sigma is not None:
            return self._told_sigma
        setting = np.full((self.trials, self.modes**2), np.pi / 2)
        difference = self.read(setting) - self.read(setting)
        return float(np.sqrt(np.mean(difference**2) / 2))

    def _setting(self, phases: Any, caller: str) -> Real:
        phases = self._checked(phases, f"{caller} phases (B, D²), as from bench.phases_for(W),", self.modes**2)
        return self.known_chip.settable(phases.real.astype(float))

    def _checked(self, array: Any, wanted: str, *shape: int) -> np.ndarray:
        """Return `array` if it holds numbers in the `shape` for each trial. `wanted` begins the error's sentence."""
        found = np.asarray(array)
        wanted_shape = (self.trials, *shape)
        if found.dtype.kind not in "iufc":
            raise BadResult(f"{wanted} of the shape {wanted_shape}, not {array!r:.40}.")
        if found.shape != wanted_shape:
            raise BadResult(f"{wanted} of the shape {wanted_shape}, not of the shape {found.shape}.")
        return found

    def _facing(self, matrices: Complex) -> Complex:
        return matrices.swapaxes(1, 2) if self.backwards else matrices


def final_setting(bench: Bench, returned: Any, setup_name: str) -> Real:
    """Return the setting that the heaters get for what a setup has `returned`. A trial that failed stays NaN."""
    return bench._setting(returned, f"{setup_name}.configure() must return")
