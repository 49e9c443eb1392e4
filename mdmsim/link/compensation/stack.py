"""The arrays in which compiled code gets its chips.

A stack has a row for each mesh. The rows are the trials of one `Chip`, or the mode groups of one trial, in which case
those of the smaller meshes are padded with zeros.
"""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Integer, Real


class ChipErrors(NamedTuple):
    """How each of B chips with n modes and K interferometers differs from its design.

    Attributes:
        phases_rad: The fixed error of each heater's phase, (B, n²).
        splitters_rad: α and β (B, 2, K): the errors of the angles of each interferometer's first and second coupler.
        slopes: g (B, n²): the relative error of each heater's phase for a given drive.
        heater_crosstalk: c (B,): the share of a heater's phase that each of its neighbours gets too.
        arm_losses_db: The further loss (B, 2, K) of each interferometer's upper and lower arm.
    """

    phases_rad: Real
    splitters_rad: Real
    slopes: Real
    heater_crosstalk: Real
    arm_losses_db: Real


def no_errors(trials: int, modes: int) -> ChipErrors:
    count = modes * (modes - 1) // 2
    return ChipErrors(
        phases_rad=np.zeros((trials, modes**2)),
        splitters_rad=np.zeros((trials, 2, count)),
        slopes=np.zeros((trials, modes**2)),
        heater_crosstalk=np.zeros(trials),
        arm_losses_db=np.zeros((trials, 2, count)),
    )


class Design(NamedTuple):
    """What a controller knows of M meshes from their drawings. The arrays are those of `Layout`, a row for each."""

    modes: Integer  # (M,)
    upper_modes: Integer  # (M, K)
    neighbours: Integer  # (M, n², 3)
    triangular: bool
    one_arm: bool
    transmission: float  # The share of the amplitude that an interferometer lets through.
    step: float  # The phase between two levels of a heater, or 0 if it has no levels.
    lowest: float  # The lowest and the highest phase that a heater can be driven with.
    highest: float
