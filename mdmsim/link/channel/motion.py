"""Random motion of a channel, H(t) = L(t) H(0) R(t), that can be read at any times, in order.

L and R step from node to node of a grid, by draws from one stream. Between two nodes their generators follow
bridges, drawn from another. So the channel at the nodes does not depend on when else it is read. A generator's entry
is a Brownian motion, or the integral of a rate that is an Ornstein-Uhlenbeck process. Both are drawn exactly.
"""

from math import expm1, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.linalg.planes import copy, pairs_within, phasor, scale, sweep, to_planes, transpose, zeros
from mdmsim.kernels.pool import Pool, new_pool, take

STRIDE = 4e-3  # coherence times between nodes, at most; half of it is the relative error of the motion's law
STILL = 1e30  # steps: with more smoothness than this nothing moves, and the variances would underflow


class Grid(NamedTuple):
    """A step's generator holds each pair's complex angle and then each mode's phase, for L and then for R."""

    pairs: Integer  # of the modes that share a group
    deviations: Real  # of a generator's entries over one stride of Brownian motion
    smoothness: float  # the rates' correlation time, in strides
    shares: Real  # room for `sweep`


def new_grid(groups: list[slice], stride: float, smoothness: float) -> Grid:
    """`stride` and `smoothness` are in coherence times. Each side makes half of the motion."""
    pairs, sizes = pairs_within(groups), [group.stop - group.start for group in groups]
    variances = stride / np.repeat(sizes, sizes)
    deviations = np.sqrt(np.concatenate([np.repeat(variances[pairs[:, 0]] / 2, 2), variances]))
    return Grid(pairs, np.tile(deviations, 2), min(smoothness / stride, STILL) if stride else STILL, zeros(len(pairs)))


@kernel
def smooth_step(time: float, smoothness: float) -> tuple[float, float, float, float, float]:
    """How a position x and its rate r move on: x += reach r and r *= keep, and then both gain Gaussian noise.

    It returns reach, keep and the noise's covariances xx, xr and rr. The rate has unit variance, and without
    smoothness x would gain the variance `time`.
    """
    gone = -expm1(-time / smoothness)
    reach = sqrt(smoothness / 2) * gone
    if gone > 1e-3:
        spread = time - smoothness * gone * (1 + gone / 2)
    else:  # the same, without the cancellation
        spread = smoothness * gone**3 * (1 / 3 + gone * (1 / 4 + gone / 5))
    return reach, 1 - gone, spread, reach * gone, gone * (2 - gone)


@inlined
def _factor(xx: float, xr: float, rr: float) -> tuple[float, float, float]:
    """Of two standard normals a and b: x gains own a + shared b, and r gains rate b."""
    rate = sqrt(max(rr, 0.0))
    shared = xr / rate if rate else 0.0
    return sqrt(max(xx - shared * shared, 0.0)), shared, rate


@inlined
def _turn_rows(planes: Real, grid: Grid, generator: Real, side: int) -> None:
    first, pairs = side * (len(generator) // 2), grid.pairs
    sweep(planes, pairs, generator[first:], (1.0, 1.0), grid.shares)
    for mode in range(len(planes)):
        scale(planes, mode, phasor(generator[first + 2 * len(pairs) + mode]))


@inlined
def _draw_step(grid: Grid, pool: Pool, generator: Real, rates: Real) -> None:
    """Brownian motion has no `rates`."""
    draws = take(pool)
    if not len(rates):
        for entry in range(len(generator)):
            generator[entry] = grid.deviations[entry] * draws[entry]
        return
    reach, keep, xx, xr, rr = smooth_step(1.0, grid.smoothness)
    own, shared, fresh = _factor(xx, xr, rr)
    for entry in range(len(rates)):
        kick = draws[len(rates) + entry]
        generator[entry] = grid.deviations[entry] * (reach * rates[entry] + own * draws[entry] + shared * kick)
        rates[entry] = keep * rates[entry] + fresh * kick


@kernel
def _walk(
    grid: Grid, pool: Pool, counters: NDArray[np.uint64], sides: Real, rates: Real, nodes: int, out: Complex
) -> None:
    generator, modes = np.empty(len(grid.deviations)), out.shape[3]
    for trial in range(len(sides)):
        pool.counter[0] = counters[trial]
        for stop in range(out.shape[1]):
            for _ in range(nodes):
                _draw_step(grid, pool, generator, rates[trial])
                for side in range(2):
                    _turn_rows(sides[trial, side], grid, generator, side)
            for side, row, column in np.ndindex(2, modes, modes):
                planes = sides[trial, side, row]
                out[trial, stop, side, row, column] = complex(planes[0, column], planes[1, column])
        counters[trial] = pool.counter[0]


def walk(
    grid: Grid, sides: Complex, rates: Real, counters: NDArray[np.uint64], nodes: int, stops: int
) -> tuple[Complex, Real, NDArray[np.uint64]]:
    """L and Rᵀ (B, stops, 2, D, D) after every so many nodes, from `sides` (B, 2, D, D); and the last rates and
    states of the streams."""
    out, rates, counters = np.empty((len(sides), stops, *sides.shape[1:]), complex), rates.copy(), counters.copy()
    pool = new_pool(np.uint64(0), len(grid.deviations) + rates.shape[1], ahead=False)
    _walk(grid, pool, counters, to_planes(sides), rates, nodes, out)
    return out, rates, counters


class Walker(NamedTuple):
    """One channel on the nodes of `walk` and between them, for a kernel that follows it."""

    grid: Grid
    node: Real  # planes: the channel at the last node
    now: Real  # planes: the channel when it was last read
    transposed: Real
    target: Real  # the generator from the last node to the next
    bridge: Real  # the generator from the last node to now
    target_rates: Real  # at the next node
    rates: Real  # now
    elapsed: Real  # (1,): the share of this stride that the bridge has covered
    node_draws: Pool
    bridge_draws: Pool


def new_walker(grid: Grid, channel: Complex, rates: Real, counter: np.uint64, bridge_seed: np.uint64) -> Walker:
    size, planes = len(grid.deviations), to_planes(np.stack([channel] * 3))
    pools = new_pool(counter, size + len(rates), ahead=False), new_pool(bridge_seed, size + len(rates))
    states = zeros(size), zeros(size), rates.copy(), rates.copy(), np.zeros(1)
    walker = Walker(grid, planes[0], planes[1], planes[2], *states, *pools)
    next_node(walker)  # a step of zero, which draws the first target
    return walker


@inlined
def _move(walker: Walker, channel: Real, generator: Real) -> None:
    _turn_rows(channel, walker.grid, generator, 0)
    transpose(channel, walker.transposed)
    _turn_rows(walker.transposed, walker.grid, generator, 1)
    transpose(walker.transposed, channel)


@kernel
def next_node(walker: Walker) -> None:
    _move(walker, walker.node, walker.target)
    for entry in range(len(walker.rates)):
        walker.rates[entry] = walker.target_rates[entry]
    _draw_step(walker.grid, walker.node_draws, walker.target, walker.target_rates)
    for entry in range(len(walker.bridge)):
        walker.bridge[entry] = 0.0
    walker.elapsed[0] = 0.0


@kernel
def _bridge_smoothly(walker: Walker, draws: Real, time: float, left: float) -> None:
    """A free step of `time`, conditioned on the next node, which is then `left` away: a Kalman update."""
    reach, keep, xx, xr, rr = smooth_step(time, walker.grid.smoothness)
    onward, kept, end_xx, end_xr, end_rr = smooth_step(left, walker.grid.smoothness)
    # The covariances of the step's x and r with the node's, and those of the node.
    x_x, x_r, r_x, r_r = xx + onward * xr, kept * xr, xr + onward * rr, kept * rr
    end_xx, end_xr, end_rr = end_xx + x_x + onward * r_x, end_xr + kept * r_x, end_rr + kept * r_r
    inverse = 1.0 / (end_xx * end_rr - end_xr * end_xr)
    x_by_x, x_by_r = (x_x * end_rr - x_r * end_xr) * inverse, (x_r * end_xx - x_x * end_xr) * inverse
    r_by_x, r_by_r = (r_x * end_rr - r_r * end_xr) * inverse, (r_r * end_xx - r_x * end_xr) * inverse
    own, shared, fresh = _factor(
        xx - x_by_x * x_x - x_by_r * x_r, xr - x_by_x * r_x - x_by_r * r_r, rr - r_by_x * r_x - r_by_r * r_r
    )
    bridge, rates, deviations = walker.bridge, walker.rates, walker.grid.deviations
    for entry in range(len(rates)):
        step, rate, kick = reach * rates[entry], keep * rates[entry], draws[len(rates) + entry]
        short = (walker.target[entry] - bridge[entry]) / deviations[entry] - step - onward * rate
        slow = walker.target_rates[entry] - kept * rate
        bridge[entry] += deviations[entry] * (
            step + x_by_x * short + x_by_r * slow + own * draws[entry] + shared * kick
        )
        rates[entry] = rate + r_by_x * short + r_by_r * slow + fresh * kick


@inlined
def advance(walker: Walker, elapsed: float) -> None:
    """Set `now` to the channel at the share `elapsed`, below 1, of the present stride."""
    bridge, target, deviations, draws = walker.bridge, walker.target, walker.grid.deviations, take(walker.bridge_draws)
    time = max(elapsed - walker.elapsed[0], 0.0)
    if len(walker.rates):
        _bridge_smoothly(walker, draws, time, 1.0 - elapsed)
    else:
        pull = time / (1.0 - walker.elapsed[0])
        spread = sqrt(pull * (1.0 - elapsed))
        for entry in range(len(bridge)):
            bridge[entry] += pull * (target[entry] - bridge[entry]) + spread * deviations[entry] * draws[entry]
    walker.elapsed[0] = elapsed
    copy(walker.node, walker.now)
    _move(walker, walker.now, bridge)
