"""Brownian motion of a channel that can be read at any times, in order.

The channel steps from node to node of a grid by draws from one stream. Between two nodes its generator follows
a Brownian bridge, drawn from another. So the channel at the nodes does not depend on when else it is read.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.linalg.planes import copy, pairs_within, phasor, scale, to_planes, turn
from mdmsim.kernels.tracking_random import Pool, new_pool, take

STRIDE = 1e-3  # coherence times between nodes, at most; also the relative error of the motion's law


class Fibre(NamedTuple):
    """A generator is each pair's complex angle, then each mode's phase."""

    node: Real  # planes: the channel at the last node
    now: Real  # planes: the channel when it was last read
    pairs: Integer
    deviations: Real  # of a generator's entries over one stride
    target: Real  # the generator from the last node to the next
    bridge: Real  # the generator from the last node to now
    elapsed: Real  # (1,): the share of this stride that the bridge has covered
    node_draws: Pool
    bridge_draws: Pool


def new_fibre(channel: Complex, groups: list[slice], stride: float, seeds: NDArray[np.uint64]) -> Fibre:
    """`stride` is in coherence times. One seed is for the nodes and one for the bridges."""
    pairs, sizes = pairs_within(groups), [group.stop - group.start for group in groups]
    variances = 2 * stride / np.repeat(sizes, sizes)
    deviations = np.sqrt(np.concatenate([np.repeat(variances[pairs[:, 0]] / 2, 2), variances]))
    (target, bridge), pools = np.zeros((2, len(deviations))), [new_pool(seed, len(deviations)) for seed in seeds]
    fibre = Fibre(to_planes(channel), to_planes(channel), pairs, deviations, target, bridge, np.zeros(1), *pools)
    next_node(fibre)  # a step of zero, which draws the first target
    return fibre


@inlined
def _move(planes: Real, pairs: Integer, generator: Real) -> None:
    for pair in range(len(pairs)):
        turn(planes, pairs[pair, 0], pairs[pair, 1], complex(generator[2 * pair], generator[2 * pair + 1]))
    for mode in range(len(planes)):
        scale(planes, mode, phasor(generator[2 * len(pairs) + mode]))


@kernel
def next_node(fibre: Fibre) -> None:
    _move(fibre.node, fibre.pairs, fibre.target)
    draws = take(fibre.node_draws)
    for entry in range(len(fibre.target)):
        fibre.target[entry] = fibre.deviations[entry] * draws[entry]
        fibre.bridge[entry] = 0.0
    fibre.elapsed[0] = 0.0


@inlined
def advance(fibre: Fibre, elapsed: float) -> None:
    """Set `now` to the channel at the share `elapsed`, below 1, of the present stride."""
    bridge, target, deviations, draws = fibre.bridge, fibre.target, fibre.deviations, take(fibre.bridge_draws)
    pull = max(elapsed - fibre.elapsed[0], 0.0) / (1.0 - fibre.elapsed[0])
    spread = sqrt(pull * (1.0 - elapsed))
    for entry in range(len(bridge)):
        bridge[entry] += pull * (target[entry] - bridge[entry]) + spread * deviations[entry] * draws[entry]
    fibre.elapsed[0] = elapsed
    copy(fibre.node, fibre.now)
    _move(fibre.now, fibre.pairs, bridge)
