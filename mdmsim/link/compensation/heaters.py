"""From the phases that heaters must make to the phases that they are driven with, compiled.

A phase counts only up to whole turns, so a heater has several drives to choose from, of which its range allows a few.
With heaters on both arms, a whole turn of 2θ changes the sign of the interferometer's matrix. The heaters behind it
then take that sign out again.

`design` and `errors` describe a stack of chips, and `chip` is the index of one of them.
"""

from math import pi, tau

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.link.compensation.decomposition import decompose
from mdmsim.link.compensation.interferometers import heat_from_neighbours
from mdmsim.link.compensation.stack import ChipErrors, Design

# Heaters warm each other, so their drives are found in rounds. A heater may jump by a turn only in the first few,
# since two neighbours at the end of their range could otherwise push each other over it for ever.
_ROUNDS_WITH_JUMPS = 4
_MOST_ROUNDS = 40
_SETTLED_RAD = 1e-10


@inlined
def _beyond_range(design: Design, drive: float) -> float:
    """Return how far a drive lies outside those that the heater can take, or can round to one of its levels."""
    margin = design.step / 2
    return max(design.lowest - margin - drive, drive - design.highest - margin, 0.0)


@inlined
def _drive_one(
    design: Design, errors: ChipErrors, chip: int, drives: Real, heater: int, phase: float, may_jump: bool
) -> tuple[bool, bool]:
    """Drive one heater so that it makes `phase` plus whole turns, as near its present drive as its range allows.

    Returns whether the number of turns is odd, and whether the heater had to jump to stay within its range.
    """
    # Solve phase = π + (1 + g) (p − π) + heat + fixed error for the drive p, where g is the slope error. The errors
    # pivot at π, the middle of the drives from 0 to 2π, so that over those drives they add no mean phase.
    slope_error = errors.slopes[chip, heater]
    phase_from_drive = (
        phase - errors.phases_rad[chip, heater] - heat_from_neighbours(design, errors, chip, drives, heater)
    )
    drive = (phase_from_drive + slope_error * pi) / (1.0 + slope_error)
    drive_per_turn = tau / (1.0 + slope_error)

    turn_count = np.floor((drives[heater] - drive) / drive_per_turn + 0.5)
    drive += turn_count * drive_per_turn
    inwards = 1.0 if drive < design.lowest else -1.0
    jumps = may_jump and _beyond_range(design, drive + inwards * drive_per_turn) < _beyond_range(design, drive)
    if jumps:
        drive += inwards * drive_per_turn
        turn_count += inwards
    drives[heater] = _within_range(design, drive)
    return turn_count % 2 == 1, jumps


@inlined
def _within_range(design: Design, drive: float) -> float:
    """Clip a drive to the heater's range. NaN stays NaN."""
    if drive < design.lowest:
        return design.lowest
    if drive > design.highest:
        return design.highest
    return drive


@inlined
def _drive_all_once(
    design: Design, errors: ChipErrors, chip: int, phases: Real, drives: Real, signs: Real, may_jump: bool
) -> int:
    """Drive each heater in the order that light meets them, and return how many of them jumped.

    `signs` (n,) follows the phase, 0 or π, that odd turns of 2θ have left on each mode so far.
    """
    modes = design.modes[chip]
    interferometers = modes * (modes - 1) // 2
    jumps = 0
    for mode in range(modes):
        signs[mode] = 0.0
    for index in range(interferometers):
        mode = design.upper_modes[chip, index]
        # φ gives the upper input the sign of the lower one, which then passes through to both outputs.
        phi = phases[interferometers + index] + signs[mode + 1] - signs[mode]
        _, phi_jumped = _drive_one(design, errors, chip, drives, interferometers + index, phi, may_jump)
        odd_turns, theta_jumped = _drive_one(design, errors, chip, drives, index, phases[index], may_jump)
        if odd_turns and not design.one_arm:
            signs[mode + 1] = pi - signs[mode + 1]
        signs[mode] = signs[mode + 1]
        jumps += int(phi_jumped) + int(theta_jumped)
    for mode in range(modes):
        heater = 2 * interferometers + mode
        _, jumped = _drive_one(design, errors, chip, drives, heater, phases[heater] - signs[mode], may_jump)
        jumps += int(jumped)
    return jumps


@kernel
def drive_heaters(design: Design, errors: ChipErrors, chip: int, phases: Real, drives: Real, work: Real) -> int:
    """Move the `drives` (n²,) of one mesh as little as possible, so that heaters with these errors make `phases`.

    Returns how many heaters reached the end of their range and jumped by a turn. `work` (2, n²) is room to work in.
    """
    heaters = design.modes[chip] ** 2
    signs, before = work[0], work[1]
    jumps = _drive_all_once(design, errors, chip, phases, drives, signs, True)
    if errors.heater_crosstalk[chip]:
        for round_number in range(1, _MOST_ROUNDS):
            for heater in range(heaters):
                before[heater] = drives[heater]
            jumps += _drive_all_once(design, errors, chip, phases, drives, signs, round_number < _ROUNDS_WITH_JUMPS)
            largest_change = 0.0
            for heater in range(heaters):
                largest_change = max(largest_change, abs(drives[heater] - before[heater]))
            if largest_change < _SETTLED_RAD:
                break
    if design.step:
        for heater in range(heaters):
            drives[heater] = design.step * np.floor(drives[heater] / design.step + 0.5)
    return jumps


@kernel
def drive_meshes(design: Design, errors: ChipErrors, phases: Real, drives: Real) -> None:
    """Apply `drive_heaters` to each trial's `phases` and `drives`, both (B, n²)."""
    work = np.empty((2, phases.shape[1]))
    for trial in range(len(phases)):
        drive_heaters(design, errors, trial, phases[trial], drives[trial], work)


@kernel
def program_meshes(design: Design, errors: ChipErrors, unitaries: Complex, drives: Real) -> None:
    """Move each trial's `drives` (B, n²) to those that make its matrix. `unitaries` (B, n, n) is overwritten."""
    phases = np.empty(drives.shape)
    phasors = np.empty(drives.shape[1], np.complex128)
    for trial in range(len(unitaries)):
        decompose(design, errors, trial, unitaries[trial], phasors, phases[trial])
    drive_meshes(design, errors, phases, drives)
