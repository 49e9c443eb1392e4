"""Brownian motion of a channel, H(t) = L(t) H(0) R(t), that can be read at any times, in order.

L and R step from node to node of a grid, by draws from one stream. Between two nodes their generators follow
Brownian bridges, drawn from another. So the channel at the nodes does not depend on when else it is read.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.linalg.planes import copy, pairs_within, phasor, scale, to_planes, transpose, turn, zeros
from mdmsim.kernels.pool import Pool, new_pool, take

STRIDE = 4e-3  # coherence times between nodes, at most; half of it is the relative error of the motion's law


class Grid(NamedTuple):
    """A step's generator holds each pair's complex angle and then each mode's phase, for L and then for R."""

    pairs: Integer  # of the modes that share a group
    deviations: Real  # of a generator's entries over one stride


def new_grid(groups: list[slice], stride: float) -> Grid:
    """`stride` is in coherence times. Each side makes half of the motion."""
    pairs, sizes = pairs_within(groups), [group.stop - group.start for group in groups]
    variances = stride / np.repeat(sizes, sizes)
    return Grid(pairs, np.tile(np.sqrt(np.concatenate([np.repeat(variances[pairs[:, 0]] / 2, 2), variances])), 2))


@inlined
def _turn_rows(planes: Real, pairs: Integer, generator: Real, side: int) -> None:
    first = side * (len(generator) // 2)
    for pair in range(len(pairs)):
        angle = complex(generator[first + 2 * pair], generator[first + 2 * pair + 1])
        turn(planes, pairs[pair, 0], pairs[pair, 1], angle)
    for mode in range(len(planes)):
        scale(planes, mode, phasor(generator[first + 2 * len(pairs) + mode]))


@inlined
def _draw_step(grid: Grid, pool: Pool, generator: Real) -> None:
    draws = take(pool)
    for entry in range(len(generator)):
        generator[entry] = grid.deviations[entry] * draws[entry]


@kernel
def _walk(grid: Grid, pool: Pool, counters: NDArray[np.uint64], sides: Real, nodes: int, out: Complex) -> None:
    generator, modes = np.empty(len(grid.deviations)), out.shape[3]
    for trial in range(len(sides)):
        pool.counter[0] = counters[trial]
        for stop in range(out.shape[1]):
            for _ in range(nodes):
                _draw_step(grid, pool, generator)
                for side in range(2):
                    _turn_rows(sides[trial, side], grid.pairs, generator, side)
            for side, row, column in np.ndindex(2, modes, modes):
                planes = sides[trial, side, row]
                out[trial, stop, side, row, column] = complex(planes[0, column], planes[1, column])
        counters[trial] = pool.counter[0]


def walk(
    grid: Grid, sides: Complex, counters: NDArray[np.uint64], nodes: int, stops: int
) -> tuple[Complex, NDArray[np.uint64]]:
    """L and Rᵀ (B, stops, 2, D, D) after every so many nodes, from `sides` (B, 2, D, D); and the streams' states."""
    out, counters = np.empty((len(sides), stops, *sides.shape[1:]), complex), counters.copy()
    _walk(grid, new_pool(np.uint64(0), len(grid.deviations), ahead=False), counters, to_planes(sides), nodes, out)
    return out, counters


class Walker(NamedTuple):
    """One channel on the nodes of `walk` and between them, for a kernel that follows it."""

    grid: Grid
    node: Real  # planes: the channel at the last node
    now: Real  # planes: the channel when it was last read
    transposed: Real
    target: Real  # the generator from the last node to the next
    bridge: Real  # the generator from the last node to now
    elapsed: Real  # (1,): the share of this stride that the bridge has covered
    node_draws: Pool
    bridge_draws: Pool


def new_walker(grid: Grid, channel: Complex, counter: np.uint64, bridge_seed: np.uint64) -> Walker:
    size, planes = len(grid.deviations), to_planes(np.stack([channel] * 3))
    pools = new_pool(counter, size, ahead=False), new_pool(bridge_seed, size)
    walker = Walker(grid, planes[0], planes[1], planes[2], zeros(size), zeros(size), np.zeros(1), *pools)
    next_node(walker)  # a step of zero, which draws the first target
    return walker


@inlined
def _move(walker: Walker, channel: Real, generator: Real) -> None:
    _turn_rows(channel, walker.grid.pairs, generator, 0)
    transpose(channel, walker.transposed)
    _turn_rows(walker.transposed, walker.grid.pairs, generator, 1)
    transpose(walker.transposed, channel)


@kernel
def next_node(walker: Walker) -> None:
    _move(walker, walker.node, walker.target)
    _draw_step(walker.grid, walker.node_draws, walker.target)
    for entry in range(len(walker.bridge)):
        walker.bridge[entry] = 0.0
    walker.elapsed[0] = 0.0


@inlined
def advance(walker: Walker, elapsed: float) -> None:
    """Set `now` to the channel at the share `elapsed`, below 1, of the present stride."""
    bridge, target, deviations, draws = walker.bridge, walker.target, walker.grid.deviations, take(walker.bridge_draws)
    pull = max(elapsed - walker.elapsed[0], 0.0) / (1.0 - walker.elapsed[0])
    spread = sqrt(pull * (1.0 - elapsed))
    for entry in range(len(bridge)):
        bridge[entry] += pull * (target[entry] - bridge[entry]) + spread * deviations[entry] * draws[entry]
    walker.elapsed[0] = elapsed
    copy(walker.node, walker.now)
    _move(walker, walker.now, bridge)
