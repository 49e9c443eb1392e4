"""The second setting of an interferometer, compiled.

A decomposition gives 2θ between 0 and π. The *mirrored* setting has 2θ between π and 2π, and φ half a turn away:

    T(π − θ, φ + π) = diag(1, −1) T(θ, φ).

The heaters behind it take out the phase that is left, so a flawless mesh makes the same matrix. Errors that the
controller does not know act differently on the two settings.
"""

from math import pi, tau

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import kernel


@kernel
def mirror(
    modes: int, upper_modes: Integer, one_arm: bool, mirrored: np.ndarray, margin: float, phases: Real, excess: Real
) -> None:
    """Change one mesh's `phases` (n²,), as from a decomposition, so that the interferometers `mirrored` (K,) are so.

    An interferometer whose φ would come within the `margin` of a whole turn first has its entry of `mirrored`
    reversed. `excess` (n,) is room for the phase that mirrored interferometers have left on each mode so far.
    """
    count = modes * (modes - 1) // 2
    for mode in range(modes):
        excess[mode] = 0.0
    for index in range(count):
        upper, lower = upper_modes[index], upper_modes[index] + 1
        # φ gives the upper input the excess of the lower one, which then passes through to both outputs.
        phi = phases[count + index] + excess[lower] - excess[upper]
        excess[upper] = excess[lower]

        present_phi = phi + pi if mirrored[index] else phi
        if margin and abs(present_phi % tau - pi) > pi - margin:
            mirrored[index] = not mirrored[index]
        if mirrored[index]:
            if one_arm:  # Its factor exp(iθ) becomes exp(i (π − θ)).
                excess[upper] += pi - phases[index]
            excess[lower] = excess[upper] + pi
            phases[index] = tau - phases[index]
            phi += pi
        phases[count + index] = phi
    for mode in range(modes):
        phases[2 * count + mode] -= excess[mode]
