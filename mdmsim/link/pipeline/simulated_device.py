"""The true chip and fibre behind a simulated bench."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.normals import normals
from mdmsim.kernels.operations import Counter
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.setup.alignment import PAIR_PHASORS
from mdmsim.link.control.setup.bench import POWER
from mdmsim.link.receiver.gains import Gains
from mdmsim.link.receiver.noise import Noise


class Clock:
    """The time that a setup has taken so far, and the `fibre` as it is by then.

    The trials of a block share the clock, so each waits for the mean of the operations that `counter` has counted.
    """

    def __init__(self, fibre: MovingFibre, settling_ms: float, controller: Controller, counter: Counter) -> None:
        self.fibre = fibre
        self.elapsed_ms = 0.0
        self._settling_ms = settling_ms
        self._controller = controller
        self._counter = counter
        self._operations_waited_for = 0.0

    def wait_for_next_setting(self) -> None:
        """Move the fibre while the controller does the operations since the last setting, and the mesh settles."""
        new_operations = self._counter.operations - self._operations_waited_for
        trials = len(self.fibre.drawn)
        wait_ms = self._controller.computing_ms(new_operations / trials) + self._settling_ms
        self.fibre = self.fibre.after(wait_ms)
        self.elapsed_ms += wait_ms
        self._operations_waited_for = self._counter.operations


class SimulatedDevice:
    """One `group`'s true chip and fibre, which a setup sees only through a `Bench`. If the chip is a precoder, the
    device is seen `backwards`, with all its matrices transposed."""

    def __init__(
        self,
        chip: Chip,
        group: slice,
        clock: Clock,
        *,
        backwards: bool,
        gains: Gains,
        noise: Noise,
        rng: np.random.Generator,
    ) -> None:
        """Join a chip to its group of the fibre. With `backwards`, the gains of the inputs and detectors swap roles."""
        self._chip = chip
        self._group = group
        self._clock = clock
        self._backwards = backwards
        self._noise = noise
        self._rng = rng
        self._monitor_gains = gains.monitors
        self._row_gains = gains.inputs if backwards else gains.detectors
        self._column_gains = gains.detectors if backwards else gains.inputs

    def read(self, phases: Real) -> Real:
        self._clock.wait_for_next_setting()
        fields = self._facing(self._chip.matrices(phases)) @ self._entering_fields()
        powers = fields.real**2 + fields.imag**2
        return self._noisy(self._row_gains[:, :, None] * powers)

    def read_monitors(self, phases: Real) -> Real:
        self._clock.wait_for_next_setting()
        powers = self._chip.monitor_powers(phases, self._entering_fields(), self._backwards)
        return self._noisy(self._monitor_gains[:, :, None] * powers)

    def read_pairs(self, phases: Real) -> Real:
        """Light each later input together with the first, at four phases, and return the powers (B, D, D − 1, 4)."""
        self._clock.wait_for_next_setting()
        fields = self._chip.matrices(phases) @ self._entering_fields()
        first = fields[:, :, :1, None]
        later = fields[:, :, 1:, None]
        powers = abs(first + PAIR_PHASORS * later) ** 2
        return self._noisy(self._row_gains[:, :, None, None] * powers)

    @property
    def channels(self) -> Complex:
        """The group's true H (B, D, D) at this moment."""
        return np.array(self._facing(self._clock.fibre.channels[:, self._group, self._group]), order="C")

    def _entering_fields(self) -> Complex:
        """Return the fields (B, D, D) that enter the mesh, with a column for each lit input."""
        return self.channels * np.sqrt(self._column_gains)[:, None]

    def _facing(self, matrices: Complex) -> Complex:
        return matrices.swapaxes(1, 2) if self._backwards else matrices

    def _noisy(self, powers: Real) -> Real:
        return self._noise.add(POWER * powers, normals(self._rng, *powers.shape))
