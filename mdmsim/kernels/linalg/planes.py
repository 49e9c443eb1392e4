"""Small complex matrices as planes (D, 2, width): each row's real and imaginary parts, padded to whole vectors.

The fibre and the compensator both move by a sweep of rotations, one for each pair of modes. A sweep is exp(A)
to first order, takes half the work of a matrix product, and is exactly unitary however large its angles.
"""

from itertools import combinations

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import aligned, inlined
from mdmsim.kernels.jit.lanes import LANES, load, store, vectors_for


def pairs_within(groups: list[slice]) -> Integer:
    """Return the pairs (P, 2) of modes l < k that share a group."""
    pairs = [pair for group in groups for pair in combinations(range(group.start, group.stop), 2)]
    return np.array(pairs, np.int64).reshape(-1, 2)


def zeros(*shape: int) -> Real:
    """Return an array of zeros that is aligned for vector instructions."""
    array = aligned(shape)
    array[...] = 0.0
    return array


def to_planes(matrices: Complex) -> Real:
    size = matrices.shape[-1]
    planes = zeros(*matrices.shape[:-1], 2, vectors_for(size) * LANES)
    planes[..., 0, :size], planes[..., 1, :size] = matrices.real, matrices.imag
    return planes


def from_planes(planes: Real) -> Complex:
    size = planes.shape[-3]
    return planes[..., 0, :size] + 1j * planes[..., 1, :size]


@inlined
def copy(source: Real, out: Real) -> None:
    for row in range(len(source)):
        for start in range(0, source.shape[2], LANES):
            store(out, (row, 0, start), load(source, (row, 0, start)))
            store(out, (row, 1, start), load(source, (row, 1, start)))


@inlined
def transpose(source: Real, out: Real) -> None:
    for row in range(len(source)):
        for column in range(len(source)):
            out[column, 0, row], out[column, 1, row] = source[row, 0, column], source[row, 1, column]


@inlined
def multiply(left: Real, right: Real, out: Real) -> None:
    """Set `out` to the matrix product of `left` and `right`. `right` and `out` may have any width."""
    for start in range(0, right.shape[2], LANES):
        for row in range(len(left)):
            # A row of `right` is a + ib, and its factor from `left` is c + id.
            a, b = load(right, (0, 0, start)), load(right, (0, 1, start))
            c, d = left[row, 0, 0], left[row, 1, 0]
            ac, bd, ad, bc = a * c, b * d, a * d, b * c
            for k in range(1, len(right)):
                a, b = load(right, (k, 0, start)), load(right, (k, 1, start))
                c, d = left[row, 0, k], left[row, 1, k]
                ac, bd, ad, bc = ac + a * c, bd + b * d, ad + a * d, bc + b * c
            store(out, (row, 0, start), ac - bd)
            store(out, (row, 1, start), ad + bc)


@inlined
def mix(planes: Real, upper: int, lower: int, keep: float, up: complex, down: complex) -> None:
    """Multiply the rows `upper` and `lower` by the matrix [[keep, up], [down, keep]], in place."""
    for start in range(0, planes.shape[2], LANES):
        a, b = load(planes, (upper, 0, start)), load(planes, (upper, 1, start))
        c, d = load(planes, (lower, 0, start)), load(planes, (lower, 1, start))
        store(planes, (upper, 0, start), c * up.real - d * up.imag + a * keep)
        store(planes, (upper, 1, start), c * up.imag + d * up.real + b * keep)
        store(planes, (lower, 0, start), a * down.real - b * down.imag + c * keep)
        store(planes, (lower, 1, start), a * down.imag + b * down.real + d * keep)


@inlined
def cayley(angle: complex) -> tuple[float, complex]:
    """Return a cosine and a complex sine whose squares add up to 1. The sine equals `angle` to second order."""
    share = 1.0 / (1.0 + 0.25 * (angle.real * angle.real + angle.imag * angle.imag))
    return 2.0 * share - 1.0, complex(share * angle.real, share * angle.imag)


@inlined
def phasor(angle: float) -> complex:
    """Return exp(i angle) to second order, with a size of exactly 1."""
    cosine, sine = cayley(complex(angle, 0.0))
    return complex(cosine, sine.real)


@inlined
def sweep(planes: Real, pairs: Integer, angles: Real, signs: tuple[float, float], shares: Real) -> None:
    """Rotate each of the `pairs` of rows in turn, by `cayley` of the generator [[0, angle], [−angle*, 0]].

    `angles` holds the real and the imaginary part of each pair's angle, which are multiplied by the two `signs`.
    `shares` is room for one number for each pair.
    """
    for pair in range(len(pairs)):
        shares[pair] = 1.0 / (1.0 + 0.25 * (angles[2 * pair] ** 2 + angles[2 * pair + 1] ** 2))
    for start in range(0, planes.shape[2], LANES):
        pair = 0
        while pair < len(pairs):
            upper = pairs[pair, 0]
            a, b = load(planes, (upper, 0, start)), load(planes, (upper, 1, start))
            # The upper row a + ib stays in registers while it meets each of its lower rows c + id.
            while pair < len(pairs) and pairs[pair, 0] == upper:
                lower = pairs[pair, 1]
                share = shares[pair]
                # The rotation has the cosine `keep` and the complex sine x + iy.
                keep = 2.0 * share - 1.0
                x = share * signs[0] * angles[2 * pair]
                y = share * signs[1] * angles[2 * pair + 1]
                c, d = load(planes, (lower, 0, start)), load(planes, (lower, 1, start))
                store(planes, (lower, 0, start), c * keep - a * x - b * y)
                store(planes, (lower, 1, start), d * keep + a * y - b * x)
                a, b = c * x - d * y + a * keep, c * y + d * x + b * keep
                pair += 1
            store(planes, (upper, 0, start), a)
            store(planes, (upper, 1, start), b)


@inlined
def scale(planes: Real, row: int, factor: complex) -> None:
    """Multiply one row by a factor, in place."""
    for start in range(0, planes.shape[2], LANES):
        a, b = load(planes, (row, 0, start)), load(planes, (row, 1, start))
        store(planes, (row, 0, start), a * factor.real - b * factor.imag)
        store(planes, (row, 1, start), a * factor.imag + b * factor.real)
