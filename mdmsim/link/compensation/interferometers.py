"""What light does in a mesh, compiled. `mesh` states the model, and `stack` the arrays that hold the chips."""

from math import cos, exp, log, pi, sin

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.jit.lanes import LANES, load, store
from mdmsim.kernels.linalg.planes import scale
from mdmsim.link.compensation.layout import MOST_NEIGHBOURS, NO_NEIGHBOUR
from mdmsim.link.compensation.stack import ChipErrors, Design

Element = tuple[complex, complex, complex, complex]  # A 2 × 2 matrix, row by row.

_LOG_AMPLITUDE_PER_DB = -log(10) / 20


@inlined
def unit_phasor(angle: float) -> complex:
    return complex(cos(angle), sin(angle))


@inlined
def heat_from_neighbours(design: Design, errors: ChipErrors, row: int, drives: Real, heater: int) -> float:
    """Return c Σ (p_j − π): the phase that a heater gets from its neighbours, which are driven with the phases p_j."""
    total = 0.0
    for slot in range(MOST_NEIGHBOURS):
        neighbour = design.neighbours[row, heater, slot]
        if neighbour != NO_NEIGHBOUR:
            total += drives[neighbour] - pi
    return errors.heater_crosstalk[row] * total


@inlined
def made_phase(design: Design, errors: ChipErrors, row: int, drives: Real, heater: int) -> float:
    """Return the phase that a heater makes if driven with p: π + (1 + g) (p − π) + c Σ (p_j − π) + its fixed error."""
    drive = drives[heater]
    slope_error = errors.slopes[row, heater] * (drive - pi)
    heat = heat_from_neighbours(design, errors, row, drives, heater)
    return drive + slope_error + heat + errors.phases_rad[row, heater]


@inlined
def couplers(cosine: complex, sine: complex, total: complex, difference: complex) -> Element:
    """Return X(β) [[cosine, −sine], [sine, cosine]] X(α): two imperfect couplers, and the arms between them.

    `total` is exp(i (α + β)) and `difference` is exp(i (β − α)). The arguments may also be NumPy arrays.
    """
    through = cosine * total.real
    through_error = 1j * sine * difference.imag
    across = sine * difference.real
    across_error = 1j * cosine * total.imag
    return through + through_error, across_error - across, across_error + across, through - through_error


@inlined
def _arms(design: Design, errors: ChipErrors, row: int, index: int, inner_phase: float) -> tuple[complex, complex]:
    """Return the mean of the two arms' transmissions, and their difference over 2i. Ideal arms give cos θ and sin θ."""
    half = unit_phasor(inner_phase / 2)
    upper, lower = half, half.conjugate()
    if design.one_arm:
        upper, lower = half * half, 1.0 + 0j
    upper_loss_db = errors.arm_losses_db[row, 0, index]
    lower_loss_db = errors.arm_losses_db[row, 1, index]
    if upper_loss_db or lower_loss_db:
        upper *= exp(_LOG_AMPLITUDE_PER_DB * upper_loss_db)
        lower *= exp(_LOG_AMPLITUDE_PER_DB * lower_loss_db)
    return 0.5 * design.transmission * (upper + lower), -0.5j * design.transmission * (upper - lower)


@kernel
def element(design: Design, errors: ChipErrors, row: int, drives: Real, index: int) -> Element:
    """Return the matrix of interferometer number `index`, with the phase φ ahead of it, for the setting `drives`."""
    count = design.modes[row] * (design.modes[row] - 1) // 2
    cosine, sine = _arms(design, errors, row, index, made_phase(design, errors, row, drives, index))
    alpha = errors.splitters_rad[row, 0, index]
    beta = errors.splitters_rad[row, 1, index]
    p, q, r, s = couplers(cosine, sine, unit_phasor(alpha + beta), unit_phasor(beta - alpha))
    phi = unit_phasor(made_phase(design, errors, row, drives, count + index))
    return p * phi, q, r * phi, s


@inlined
def _mix_rows(planes: Real, upper: int, matrix: Element) -> None:
    """Multiply the rows `upper` and `upper` + 1 of `planes` by a 2 × 2 matrix, in place."""
    p, q, r, s = matrix
    for start in range(0, planes.shape[2], LANES):
        # The upper row is a + ib, and the lower one c + id.
        a, b = load(planes, (upper, 0, start)), load(planes, (upper, 1, start))
        c, d = load(planes, (upper + 1, 0, start)), load(planes, (upper + 1, 1, start))
        store(planes, (upper, 0, start), a * p.real - b * p.imag + (c * q.real - d * q.imag))
        store(planes, (upper, 1, start), a * p.imag + b * p.real + (c * q.imag + d * q.real))
        store(planes, (upper + 1, 0, start), a * r.real - b * r.imag + (c * s.real - d * s.imag))
        store(planes, (upper + 1, 1, start), a * r.imag + b * r.real + (c * s.imag + d * s.real))


@kernel
def cross_mesh(design: Design, errors: ChipErrors, row: int, drives: Real, planes: Real, first_mode: int) -> None:
    """Multiply the rows of `planes` from `first_mode` on by the matrix of one mesh, in place."""
    modes = design.modes[row]
    count = modes * (modes - 1) // 2
    for index in range(count):
        _mix_rows(planes, first_mode + design.upper_modes[row, index], element(design, errors, row, drives, index))
    for mode in range(modes):
        scale(planes, first_mode + mode, unit_phasor(made_phase(design, errors, row, drives, 2 * count + mode)))


@kernel
def cross_meshes(design: Design, errors: ChipErrors, drives: Real, planes: Real) -> None:
    """Multiply each trial's `planes` (B, n, 2, ·) by the matrix of its mesh, in place."""
    for trial in range(len(planes)):
        cross_mesh(design, errors, trial, drives[trial], planes[trial], 0)


@kernel
def monitor_powers(design: Design, errors: ChipErrors, drives: Real, entering: Complex, backwards: bool) -> Real:
    """Return the power (B, K, n) that each column of the fields `entering` (B, n, n) brings to the lower output of
    each interferometer. Light that goes `backwards` enters at the mesh's outputs, and meets the transposed mesh."""
    trials, modes, columns = entering.shape
    count = modes * (modes - 1) // 2
    powers = np.empty((trials, count, columns))
    for trial in range(trials):
        fields = entering[trial].copy()
        if backwards:
            for mode in range(modes):
                phasor = unit_phasor(made_phase(design, errors, trial, drives[trial], 2 * count + mode))
                for column in range(columns):
                    fields[mode, column] *= phasor
        for step in range(count):
            index = count - 1 - step if backwards else step
            p, q, r, s = element(design, errors, trial, drives[trial], index)
            if backwards:
                q, r = r, q
            mode = design.upper_modes[trial, index]
            for column in range(columns):
                upper, lower = fields[mode, column], fields[mode + 1, column]
                monitored = r * upper + s * lower
                fields[mode, column] = p * upper + q * lower
                fields[mode + 1, column] = monitored
                powers[trial, index, column] = monitored.real**2 + monitored.imag**2
    return powers
