"""The columns of a triangular mesh, and the heaters that tune each, for light that goes either way."""

from dataclasses import dataclass
from math import pi, tau

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.link.compensation.layout import NO_NEIGHBOUR
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.setup.monitor_fit import Drives, Errors


@dataclass(frozen=True, eq=False)
class Column:
    """M interferometers of a `chip` that share no light, and so can be tuned together.

    Attributes:
        interferometers: Their numbers (M,), which are also those of their heaters for 2θ.
        diagonals: The diagonal (M,) that each lies on. Diagonal k gathers the light of input k.
        phi_heaters: The heater (M,) that sets the phase between the two fields that enter each.
        followers: How far each of the other heaters must move (M, D²) when that one moves by 1.
    """

    chip: Chip
    backwards: bool
    interferometers: Integer
    diagonals: Integer
    phi_heaters: Integer
    followers: Real

    def driven(self, start: Real, inner: Real | float, phi: Real | float) -> Real:
        """Return the setting `start` (B, D²) with the drives (B, M) of this column changed to `inner` and `phi`."""
        setting = start + (phi - start[:, self.phi_heaters]) @ self.followers
        setting[:, self.interferometers] = inner
        setting[:, self.phi_heaters] = phi
        out_of_range = (setting < 0) | (setting > self.chip.mesh.highest_drive)
        setting[out_of_range] %= tau
        return setting

    def drives(self, setting: Real) -> Drives:
        """Return the drives (B, M) of this column in a setting (B, D²)."""
        inner, phi = self.interferometers, self.phi_heaters
        inner_neighbours = self._sums_of_neighbours(setting, inner)
        phi_neighbours = self._sums_of_neighbours(setting, phi)
        return Drives(setting[:, inner], setting[:, phi], inner_neighbours, phi_neighbours)

    def _sums_of_neighbours(self, setting: Real, heaters: Integer) -> Real:
        """Return Σ (p − π) over the neighbours of each of the `heaters`."""
        neighbours = self.chip.layout.neighbours[heaters]
        return np.where(neighbours == NO_NEIGHBOUR, 0.0, setting[:, neighbours] - pi).sum(axis=2)

    def errors(self) -> Errors:
        """Return the chip's errors (B, M) in this column."""
        errors = self.chip.errors
        alpha, beta = errors.splitters_rad[:, :, self.interferometers].swapaxes(0, 1)
        if self.backwards:
            alpha, beta = beta, alpha
        return Errors(
            inner_offset=errors.phases_rad[:, self.interferometers],
            alpha=alpha,
            beta=beta,
            inner_slope=errors.slopes[:, self.interferometers],
            phi_slope=errors.slopes[:, self.phi_heaters],
            heater_crosstalk=np.broadcast_to(errors.heater_crosstalk[:, None], alpha.shape),
        )


def columns_of(chip: Chip, backwards: bool) -> list[Column]:
    """Return the columns of a triangular chip, in the order that the light meets them."""
    columns = chip.layout.columns
    if backwards:  # The triangle is its own mirror image.
        columns = columns.max() - columns
    # Diagonal k starts at the lowest pair of modes in column 2k, and climbs by one mode in each column.
    heights = chip.modes - 2 - chip.upper_modes
    diagonals = (columns - heights) // 2

    if backwards:
        phi_heaters, followers = _heaters_for_backward_light(chip, diagonals, heights)
    else:
        phi_heaters = chip.interferometers + np.arange(chip.interferometers)
        followers = np.zeros((chip.interferometers, chip.modes**2))

    found = []
    for column in range(columns.max() + 1):
        members = np.flatnonzero(columns == column)
        found.append(Column(chip, backwards, members, diagonals[members], phi_heaters[members], followers[members]))
    return found


def _heaters_for_backward_light(chip: Chip, diagonals: Integer, heights: Integer) -> tuple[Integer, Real]:
    """Light that goes backwards meets an interferometer's own φ last, so other heaters must set its entering phase.

    Within a diagonal, the φ of each interferometer lies ahead of the next one. The first of diagonal k has no heater
    ahead of it. So the lowest k + 1 output heaters shift all the light that leads to its lower input, and the φ heaters
    at the edge of that region take the shift out of the light that goes elsewhere.
    """
    count, heaters = chip.interferometers, chip.modes**2
    phi_heaters = np.empty(count, np.int64)
    followers = np.zeros((count, heaters))
    for index, (diagonal, height) in enumerate(zip(diagonals, heights, strict=True)):
        if height > 0:
            (previous,) = np.flatnonzero((diagonals == diagonal) & (heights == height - 1))
            phi_heaters[index] = count + previous
        else:
            phi_heaters[index] = heaters - 1
            followers[index, heaters - 1 - diagonal :] = 1
            at_the_edge = np.flatnonzero(diagonals + heights == diagonal - 1)
            followers[index, count + at_the_edge] = -1
    return phi_heaters, followers
