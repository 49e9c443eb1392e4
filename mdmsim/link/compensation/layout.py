"""Where the interferometers and the heaters of a mesh lie.

A mesh of n modes has K = n (n − 1) / 2 interferometers, numbered in the order that light meets them. Its n² heaters
are numbered as the entries of a setting: 2θ of each interferometer, then φ of each, and then the n outputs.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mdmsim.array_types import Integer

MOST_NEIGHBOURS = 3
NO_NEIGHBOUR = -1


@dataclass(frozen=True, eq=False)
class Layout:
    """The geometry of one mesh.

    Attributes:
        upper_modes: Interferometer k joins the modes `upper_modes[k]` and `upper_modes[k] + 1`.
        columns: The column of each interferometer. Those of one column share no light.
        neighbours: For each heater (n², 3), the heaters that warm it, filled up with `NO_NEIGHBOUR`.
    """

    upper_modes: Integer
    columns: Integer
    neighbours: Integer


@cache
def layout_of(modes: int, triangular: bool) -> Layout:
    upper_modes = _triangle(modes) if triangular else _rectangle(modes)
    columns = _columns(modes, upper_modes)
    neighbours = _neighbours(modes, upper_modes, columns)
    return Layout(np.array(upper_modes, np.int64), np.array(columns, np.int64), neighbours)


def _triangle(modes: int) -> list[int]:
    """Reck's layout: diagonal k runs up from the lowest pair of modes, and gathers their light into mode k."""
    upper_modes: list[int] = []
    for diagonal in range(modes - 1):
        upper_modes += reversed(range(diagonal, modes - 1))
    return upper_modes


def _rectangle(modes: int) -> list[int]:
    """Clements's layout: the odd diagonals are filled in from the input side, and the even ones from the output."""
    from_the_input: list[int] = []
    from_the_output: list[int] = []
    for diagonal in range(1, modes):
        if diagonal % 2:
            from_the_input += reversed(range(diagonal))
        else:
            from_the_output += range(modes - 1 - diagonal, modes - 1)
    return from_the_input + from_the_output[::-1]


def _columns(modes: int, upper_modes: list[int]) -> list[int]:
    """Put each interferometer in the first column in which both of its modes are free."""
    first_free = [0] * modes
    columns = []
    for mode in upper_modes:
        column = max(first_free[mode], first_free[mode + 1])
        columns.append(column)
        first_free[mode] = first_free[mode + 1] = column + 1
    return columns


def _neighbours(modes: int, upper_modes: list[int], columns: list[int]) -> Integer:
    """A heater's neighbours are the other heater of its interferometer, and the like heaters of the interferometers
    above and below it in the same column. The output heaters belong to no interferometer, and have none."""
    count = len(upper_modes)
    interferometer_at = {position: index for index, position in enumerate(zip(columns, upper_modes, strict=True))}
    neighbours = np.full((modes**2, MOST_NEIGHBOURS), NO_NEIGHBOUR, np.int64)
    for (column, mode), index in interferometer_at.items():
        above_and_below = (column, mode - 2), (column, mode + 2)
        adjacent = [interferometer_at[position] for position in above_and_below if position in interferometer_at]
        neighbours[index, : 1 + len(adjacent)] = [count + index, *adjacent]
        neighbours[count + index, : 1 + len(adjacent)] = [index, *(count + other for other in adjacent)]
    return neighbours
