"""Random numbers for a loop that takes a few dozen at a time: they are made in advance, a pool at once.

The bits are SplitMix64's. Each is a function of a counter alone, so they are made on vector instructions too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Integer, Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.normals import box_muller

# The constants of SplitMix64.
_STEP, _FIRST, _SECOND = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)
_POOL = 512  # About so many numbers are made at once. With their bits they fit the fastest cache.


class Pool(NamedTuple):
    """A stream of random numbers. The counter and the cursor are arrays of one entry, so a kernel can move them."""

    counter: NDArray[np.uint64]
    cursor: Integer  # It points to the first of the `normals` that has not been taken.
    portion: int  # So many normals are taken at a time.
    bits: NDArray[np.uint64]
    normals: Real


def new_pool(seed: np.uint64, portion: int, ahead: bool = True) -> Pool:
    """Start a stream. Unless it makes numbers `ahead`, its counter is its whole state, and the portion must be even."""
    size = portion
    if ahead:
        size = 2 * portion * max(1, _POOL // (2 * portion))
    return Pool(
        counter=np.array([seed], np.uint64),
        cursor=np.array([size], np.int64),
        portion=portion,
        bits=np.empty(size, np.uint64),
        normals=np.empty(size),
    )


@inlined
def draw_bits(pool: Pool, out: NDArray[np.uint64]) -> None:
    """Fill `out` with random 64-bit words."""
    counter = pool.counter[0]
    for index in range(len(out)):
        counter += _STEP
        word = (counter ^ counter >> np.uint64(30)) * _FIRST
        word = (word ^ word >> np.uint64(27)) * _SECOND
        out[index] = word ^ word >> np.uint64(31)
    pool.counter[0] = counter


@inlined
def take(pool: Pool) -> Real:
    """Return the next `portion` standard normal numbers. They stay valid only until the next call."""
    if pool.cursor[0] == len(pool.normals):
        draw_bits(pool, pool.bits)
        box_muller(pool.bits.view(np.int64), 1.0, pool.normals)
        pool.cursor[0] = 0
    pool.cursor[0] += pool.portion
    return pool.normals[pool.cursor[0] - pool.portion : pool.cursor[0]]
