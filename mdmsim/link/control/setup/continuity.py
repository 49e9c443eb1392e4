"""Settings that follow a slowly changing matrix, with as few jumps of the heaters as can be.

A heater that jumps by a turn makes its slope error and its heat jump too, which a setup that knows neither cannot
allow for. Of an interferometer's two settings (see `compensation.mirroring`), one always keeps φ far from such a jump.
"""

from math import pi, tau

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.link.compensation.mirroring import mirror
from mdmsim.link.control.setup.bench import Bench

# An interferometer changes to its other setting when φ comes this near to 0 or 2π. With π/2 it would flicker.
_MARGIN_RAD = 1.2
_OPERATIONS_PER_HEATER = 12


class SteadyHeaters:
    """A converter of matrices into settings near that of a *centre*, which moves from time to time."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._mirrored = np.zeros((bench.trials, bench.known_chip.interferometers), bool)
        self._centre = np.full((bench.trials, bench.modes**2), pi)

    def move_centre(self, matrices: Complex, may_mirror: bool) -> None:
        """Make W (B, D, D) the centre. Mirroring an interferometer changes its errors, so it should end in time."""
        if may_mirror:
            self._centre = self._setting(matrices, _MARGIN_RAD, highest=tau)
        elif self._bench.known_chip.mesh.highest_drive > tau:  # Within one turn, a heater has no choice of drives.
            self._centre = self.setting_for(matrices)

    def setting_for(self, matrices: Complex) -> Real:
        """Return the setting (B, D²) for W (B, D, D) that lies nearest to the centre's."""
        return self._setting(matrices, 0.0, self._bench.known_chip.mesh.highest_drive)

    def _setting(self, matrices: Complex, margin: float, highest: float) -> Real:
        chip = self._bench.known_chip
        phases = self._bench.phases_for(matrices)
        if chip.mesh.calibrated:  # The jumps of heaters whose errors are known do no harm.
            return phases
        self._bench.count(_OPERATIONS_PER_HEATER * chip.modes**2)
        _make_steady(chip.upper_modes, chip.mesh.one_arm, highest, margin, self._centre, self._mirrored, phases)
        return phases


@kernel
def _make_steady(
    upper_modes: Integer, one_arm: bool, highest: float, margin: float, centre: Real, mirrored: np.ndarray, phases: Real
) -> None:
    """Apply `mirror` to each trial's `phases` (B, D²). Then add whole turns to φ and to the outputs, which bring them
    nearest to the `centre` between 0 and `highest`."""
    count = len(upper_modes)
    modes = phases.shape[1] - 2 * count
    excess = np.empty(modes)
    for trial in range(len(phases)):
        mirror(modes, upper_modes, one_arm, mirrored[trial], margin, phases[trial], excess)
        for heater in range(count, modes * modes):
            middle_of_turn = max(min(centre[trial, heater], highest - pi), pi)
            phases[trial, heater] += tau * np.floor((middle_of_turn - phases[trial, heater]) / tau + 0.5)
