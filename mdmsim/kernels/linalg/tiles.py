"""Moving items between arrays of shape (tiles, ..., LANES), where item i is lane i % LANES of tile i // LANES."""

import numpy as np

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import aligned, kernel
from mdmsim.kernels.jit.lanes import LANES, vectors_for


@kernel
def _copy_lanes(source: Real, taken: Integer, target: Real, places: Integer) -> None:
    """Copy the items `taken` of `source` to the `places` of `target`."""
    entries = source.shape[1]
    # A stretch of 64 entries stays in the cache until all its lanes have been copied.
    for start in range(0, entries, 64):
        for index in range(len(taken)):
            tile, lane = np.uint64(taken[index] // LANES), np.uint64(taken[index] % LANES)
            new_tile, new_lane = np.uint64(places[index] // LANES), np.uint64(places[index] % LANES)
            for entry in range(start, min(start + 64, entries)):
                target[new_tile, np.uint64(entry), new_lane] = source[tile, np.uint64(entry), lane]


def _flat(tiles: Real) -> Real:
    return tiles.reshape(len(tiles), -1, LANES)


def chosen_lanes(tiles: Real, items: Integer) -> Real:
    """Return new tiles that hold the `items` in order. Spare lanes repeat the last item, as in `lanes.gather`."""
    chosen = aligned((vectors_for(len(items)), *tiles.shape[1:]))
    places = np.arange(len(chosen) * LANES)
    _copy_lanes(_flat(tiles), items[np.minimum(places, len(items) - 1)], _flat(chosen), places)
    return chosen


def put_lanes(tiles: Real, items: Integer, chosen: Real) -> None:
    """Write back what `chosen_lanes` took."""
    _copy_lanes(_flat(chosen), np.arange(len(items)), _flat(tiles), items)
