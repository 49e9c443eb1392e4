"""The chips of a link that has a mesh of its own for each group of modes."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, pi, tau

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.compensation.hardware import Hardware
from mdmsim.link.compensation.mesh import Chip, Mesh
from mdmsim.link.compensation.stack import ChipErrors, Design

MESH_COLUMNS = ["element", "layer", "mode_a", "mode_b", "theta_rad", "phi_rad"]


@dataclass(frozen=True, eq=False)
class Chips:
    """A `Chip` for each of the `groups` of modes. Together they make a block-diagonal matrix."""

    groups: list[slice]
    each: list[Chip]

    @property
    def mesh(self) -> Mesh:
        return self.each[0].mesh

    @cached_property
    def as_designed(self) -> "Chips":
        """The chips with the loss of their design, but with no errors and with heaters that have no levels."""
        mesh = Mesh(layout=self.mesh.layout, loss_db=self.mesh.loss_db)
        return Chips(self.groups, [mesh.flawless(chip.trials, chip.modes) for chip in self.each])

    def program(self, asked: Complex) -> list[Real]:
        """Return each group's setting for the block-diagonal matrices `asked` (B, D, D)."""
        return [chip.program(asked[:, group, group]) for chip, group in zip(self.each, self.groups, strict=True)]

    def realise(self, asked: Complex) -> Complex:
        """Return what the chips make when they are asked for (B, D, D). A dead link's block of zeros stays."""
        if self.mesh.ideal:
            return asked
        blocks = []
        for chip, group, phases in zip(self.each, self.groups, self.program(asked), strict=True):
            alive = asked[:, group, group].any(axis=(1, 2), keepdims=True)
            blocks.append(alive * chip.matrices(phases))
        return block_diagonal(blocks)

    def hardware(self, trial: int, known: list[Chip] | None = None, phases: list[Real] | None = None) -> Hardware:
        """Return one trial's chips for `hardware.realise`, which does within a kernel what `realise` does.

        `known` is each group's chip as the controller has learnt it, and `phases` its present setting (B, n²).
        """
        mesh = self.mesh
        known = known or [chip.known for chip in self.each]
        phases = phases or [np.full((chip.trials, chip.modes**2), pi) for chip in self.each]
        # Ideal heaters that never meet an end of their range need not be followed.
        followed = 0 if mesh.ideal and mesh.range_rad == inf else len(self.groups)
        design = self.each[0].design._replace(
            modes=np.array([chip.modes for chip in self.each], np.int64),
            upper_modes=_stacked([chip.layout.upper_modes for chip in self.each]),
            neighbours=_stacked([chip.layout.neighbours for chip in self.each]),
        )
        size = max(chip.modes for chip in self.each)
        return Hardware(
            first_modes=np.array([group.start for group in self.groups[:followed]], np.int64),
            design=_without_ends(design) if mesh.range_rad == inf else design,
            known_errors=_stacked_errors(known, trial),
            true_errors=_stacked_errors(self.each, trial),
            drives=_stacked([setting[trial] for setting in phases]),
            mirrored=_stacked([_mirrored(chip, setting[trial]) for chip, setting in zip(known, phases, strict=True)]),
            matrix=np.zeros((size, size), complex),
            phasors=np.zeros(size**2, complex),
            phases=np.zeros(size**2),
            work=np.zeros((2, size**2)),
        )

    def table(self, phases: list[Real]) -> list[dict[str, object]]:
        """Return the rows of mesh.csv, from the first trial of each group's setting."""
        rows = []
        for chip, group, setting in zip(self.each, self.groups, phases, strict=True):
            rows += _table_rows(chip, setting[0], group.start)
        return [dict(zip(MESH_COLUMNS, row, strict=True)) for row in rows]


def _mirrored(known_chip: Chip, setting: Real) -> np.ndarray:
    """Return which interferometers a setting (n²,) has mirrored. Where the errors are known, either way will do."""
    if known_chip.mesh.calibrated:
        return np.full(known_chip.interferometers, False)
    return setting[: known_chip.interferometers] % tau > pi


def _without_ends(design: Design) -> Design:
    return design._replace(lowest=-inf, highest=inf)


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack arrays of unequal sizes, each padded with zeros to the size of the largest."""
    largest = max(arrays, key=np.size)
    stack = np.zeros((len(arrays), *largest.shape), largest.dtype)
    for row, array in enumerate(arrays):
        corner = tuple(slice(length) for length in array.shape)
        stack[row, ...][corner] = array
    return stack


def _stacked_errors(chips: list[Chip], trial: int) -> ChipErrors:
    """Return one trial's errors with a row for each chip."""
    by_kind = zip(*(chip.errors for chip in chips), strict=True)
    return ChipErrors(*(_stacked([errors[trial] for errors in kind]) for kind in by_kind))


def _table_rows(chip: Chip, setting: Real, first_mode: int) -> list[tuple[object, ...]]:
    """Return a row for each interferometer, column by column, and then one for each output phase."""
    count = chip.interferometers
    columns = chip.layout.columns.tolist()
    upper_modes = (first_mode + chip.upper_modes).tolist()
    thetas = (setting[:count] / 2).tolist()
    phis = (setting[count : 2 * count] % tau).tolist()
    rows: list[tuple[object, ...]] = []
    for column, mode, theta, phi in sorted(zip(columns, upper_modes, thetas, phis, strict=True)):
        rows.append(("mzi", column, mode, mode + 1, theta, phi))
    last_column = max(columns, default=-1) + 1
    for mode, phase in enumerate((setting[2 * count :] % tau).tolist(), start=first_mode):
        rows.append(("output_phase", last_column, mode, None, None, phase))
    return rows
