"""One trial's chips for a compiled loop that sets them again and again, as a tracker does."""

from math import inf
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.link.compensation.decomposition import decompose
from mdmsim.link.compensation.heaters import drive_heaters
from mdmsim.link.compensation.interferometers import cross_mesh
from mdmsim.link.compensation.mirroring import mirror
from mdmsim.link.compensation.stack import ChipErrors, Design


class Hardware(NamedTuple):
    """A stack of the chips of G mode groups, and their heaters' present drives. Ideal hardware has no rows."""

    first_modes: Integer  # (G,): where each group begins.
    design: Design
    known_errors: ChipErrors  # The controller programs the chips for these errors,
    true_errors: ChipErrors  # and the light meets these.
    drives: Real  # (G, n²)
    mirrored: np.ndarray  # (G, K): the interferometers that a setup has left mirrored, and that stay so.
    # The next four are room to work in.
    matrix: Complex
    phasors: Complex
    phases: Real
    work: Real
    ahead_of_detectors: bool = False  # No detector sees the phases of such a mesh's outputs.


@inlined
def _take_block(planes: Real, first: int, modes: int, matrix: Complex) -> bool:
    """Move a square block on the diagonal of `planes` into `matrix`, and leave zeros. Return whether it held any."""
    alive = False
    for row in range(first, first + modes):
        for column in range(first, first + modes):
            entry = complex(planes[row, 0, column], planes[row, 1, column])
            matrix[row - first, column - first] = entry
            alive = alive or entry != 0
            planes[row, 0, column] = 0.0
            planes[row, 1, column] = 0.0
    return alive


@inlined
def _program(hardware: Hardware, group: int) -> int:
    """Move one mesh's drives on to those for `hardware.matrix`, and return how many heaters jumped."""
    design, drives = hardware.design, hardware.drives[group]
    modes = design.modes[group]
    if hardware.ahead_of_detectors and design.highest < inf:
        # The output heaters disturb no data, so they need no resets. From mid-range, any phase is in reach.
        for heater in range(modes * (modes - 1), modes * modes):
            drives[heater] = (design.lowest + design.highest) / 2
    decompose(design, hardware.known_errors, group, hardware.matrix, hardware.phasors, hardware.phases)
    upper_modes, mirrored = design.upper_modes[group], hardware.mirrored[group]
    mirror(modes, upper_modes, design.one_arm, mirrored, 0.0, hardware.phases, hardware.work[0])
    return drive_heaters(design, hardware.known_errors, group, hardware.phases, drives, hardware.work)


@kernel
def realise(hardware: Hardware, planes: Real) -> int:
    """Ask each group's mesh for its block of `planes`, and replace that block by what the mesh makes.

    The heaters move on from their last drives. Returns how many of them jumped by a turn to stay within their range.
    A block of zeros stands for a dead link, and stays.
    """
    jumps = 0
    for group in range(len(hardware.first_modes)):
        first, modes = hardware.first_modes[group], hardware.design.modes[group]
        if not _take_block(planes, first, modes, hardware.matrix):
            continue
        jumps += _program(hardware, group)
        for mode in range(first, first + modes):
            planes[mode, 0, mode] = 1.0
        cross_mesh(hardware.design, hardware.true_errors, group, hardware.drives[group], planes, first)
    return jumps
