"""Random motion of a channel, H(t) = L(t) H(0) R(t), that can be read at any times, in order.

L and R step from node to node of a grid, by draws from one stream. Between two nodes their generators follow bridges,
which are drawn from another. So the channel at the nodes does not depend on when else it is read. A generator's entry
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

STRIDE = 4e-3  # Nodes are at most so many coherence times apart. Half of it is the relative error of the motion's law.
STILL = 1e30  # With a smoothness of more steps than this nothing moves, and the variances would underflow.


class Grid(NamedTuple):
    """The law of one stride, which is the step from a node to the next.

    A generator holds each pair's complex angle and then each mode's phase, first for L and then for R.
    """

    pairs: Integer  # (P, 2): the modes that share a group.
    deviations: Real  # The deviation of each entry of a generator, over one stride of Brownian motion.
    smoothness: float  # The rates' correlation time, in strides.
    work: Real  # Room for `sweep`.


def new_grid(groups: list[slice], stride: float, smoothness: float) -> Grid:
    """Return the grid for a `stride` and a `smoothness` in coherence times. Each side makes half of the motion."""
    pairs = pairs_within(groups)
    sizes = [group.stop - group.start for group in groups]
    phase_variances = stride / np.repeat(sizes, sizes)
    angle_variances = np.repeat(phase_variances[pairs[:, 0]] / 2, 2)  # These are for the real and imaginary parts.
    one_side = np.sqrt(np.concatenate([angle_variances, phase_variances]))
    smoothness_in_strides = min(smoothness / stride, STILL) if stride else STILL
    return Grid(pairs, np.tile(one_side, 2), smoothness_in_strides, zeros(len(pairs)))


class SmoothStep(NamedTuple):
    """How a position x and its rate r move on in some time: x += reach r and r *= keep, and both gain Gaussian noise.

    The rate has unit variance, and without smoothness x would gain a variance equal to the time.
    """

    reach: float
    keep: float
    xx: float  # The variance of the noise on x.
    xr: float  # The covariance of the noises on x and on r.
    rr: float  # The variance of the noise on r.


@kernel
def smooth_step(time: float, smoothness: float) -> SmoothStep:
    """Return the exact step of an Ornstein-Uhlenbeck rate with the correlation time `smoothness`, and its integral."""
    forgotten = -expm1(-time / smoothness)
    reach = sqrt(smoothness / 2) * forgotten
    if forgotten > 1e-3:
        variance = time - smoothness * forgotten * (1 + forgotten / 2)
    else:  # This is the same as a series, which avoids the cancellation.
        variance = smoothness * forgotten**3 * (1 / 3 + forgotten * (1 / 4 + forgotten / 5))
    return SmoothStep(reach, 1 - forgotten, variance, reach * forgotten, forgotten * (2 - forgotten))


@inlined
def _noise_factors(xx: float, xr: float, rr: float) -> tuple[float, float, float]:
    """Return the factors that give two standard normals a and b these covariances.

    The position gains `x_from_a` a + `x_from_b` b, and the rate gains `r_from_b` b.
    """
    r_from_b = sqrt(max(rr, 0.0))
    x_from_b = xr / r_from_b if r_from_b else 0.0
    x_from_a = sqrt(max(xx - x_from_b * x_from_b, 0.0))
    return x_from_a, x_from_b, r_from_b


@inlined
def _turn_rows(planes: Real, grid: Grid, generator: Real, side: int) -> None:
    """Multiply `planes` from the left by the rotation that the `generator` holds for L (side 0) or R (side 1)."""
    first_angle = side * (len(generator) // 2)
    first_phase = first_angle + 2 * len(grid.pairs)
    sweep(planes, grid.pairs, generator[first_angle:], (1.0, 1.0), grid.work)
    for mode in range(len(planes)):
        scale(planes, mode, phasor(generator[first_phase + mode]))


@inlined
def _draw_stride(grid: Grid, pool: Pool, generator: Real, rates: Real) -> None:
    """Fill in the `generator` of the next stride, and move the `rates` on. Brownian motion has no rates."""
    normals = take(pool)
    if not len(rates):
        for entry in range(len(generator)):
            generator[entry] = grid.deviations[entry] * normals[entry]
        return
    step = smooth_step(1.0, grid.smoothness)
    x_from_a, x_from_b, r_from_b = _noise_factors(step.xx, step.xr, step.rr)
    for entry in range(len(rates)):
        a, b = normals[entry], normals[len(rates) + entry]
        generator[entry] = grid.deviations[entry] * (step.reach * rates[entry] + x_from_a * a + x_from_b * b)
        rates[entry] = step.keep * rates[entry] + r_from_b * b


@kernel
def _walk(
    grid: Grid, pool: Pool, stream_states: NDArray[np.uint64], sides: Real, rates: Real, nodes: int, out: Complex
) -> None:
    """Move each trial's two `sides` on by `nodes` random strides for each stop, and write every stop into `out`."""
    trials, stops, _, modes, _ = out.shape
    generator = np.empty(len(grid.deviations))
    for trial in range(trials):
        pool.counter[0] = stream_states[trial]
        for stop in range(stops):
            for _ in range(nodes):
                _draw_stride(grid, pool, generator, rates[trial])
                for side in range(2):
                    _turn_rows(sides[trial, side], grid, generator, side)
            for side, row, column in np.ndindex(2, modes, modes):
                planes = sides[trial, side, row]
                out[trial, stop, side, row, column] = complex(planes[0, column], planes[1, column])
        stream_states[trial] = pool.counter[0]


def walk(
    grid: Grid, sides: Complex, rates: Real, stream_states: NDArray[np.uint64], nodes: int, stops: int
) -> tuple[Complex, Real, NDArray[np.uint64]]:
    """Move L and Rᵀ on from `sides` (B, 2, D, D), and stop after every so many `nodes`.

    Returns both at each stop (B, stops, 2, D, D), and the rates and the states of the random streams at the last.
    """
    sides_at_stops = np.empty((len(sides), stops, *sides.shape[1:]), complex)
    rates = rates.copy()
    stream_states = stream_states.copy()
    pool = new_pool(np.uint64(0), len(grid.deviations) + rates.shape[1], ahead=False)
    _walk(grid, pool, stream_states, to_planes(sides), rates, nodes, sides_at_stops)
    return sides_at_stops, rates, stream_states


class Walker(NamedTuple):
    """One channel on the nodes of `walk` and between them, for a kernel that follows it."""

    grid: Grid
    node: Real  # The planes of the channel at the last node.
    now: Real  # The planes of the channel when it was last read.
    transposed: Real  # Room for such planes.
    target: Real  # The generator from the last node to the next.
    bridge: Real  # The generator from the last node to now.
    target_rates: Real  # The rates at the next node.
    rates: Real  # The rates now.
    elapsed: Real  # (1,): the share of this stride that the bridge has covered.
    node_draws: Pool
    bridge_draws: Pool


def new_walker(grid: Grid, channel: Complex, rates: Real, stream_state: np.uint64, bridge_seed: np.uint64) -> Walker:
    """Return a walker that stands at `channel`, and has already drawn the first node that it will move towards."""
    entries = len(grid.deviations)
    walker = Walker(
        grid=grid,
        node=to_planes(channel),
        now=to_planes(channel),
        transposed=to_planes(channel),
        target=zeros(entries),
        bridge=zeros(entries),
        target_rates=rates.copy(),
        rates=rates.copy(),
        elapsed=np.zeros(1),
        node_draws=new_pool(stream_state, entries + len(rates), ahead=False),
        bridge_draws=new_pool(bridge_seed, entries + len(rates)),
    )
    next_node(walker)  # The target is still zero, so this only draws the first one.
    return walker


@inlined
def _move(walker: Walker, channel: Real, generator: Real) -> None:
    """Replace the `channel` H by L H R, for the rotations of the `generator`."""
    _turn_rows(channel, walker.grid, generator, 0)
    transpose(channel, walker.transposed)
    _turn_rows(walker.transposed, walker.grid, generator, 1)
    transpose(walker.transposed, channel)


@kernel
def next_node(walker: Walker) -> None:
    """Move the channel to the next node, and draw the stride to the one after it."""
    _move(walker, walker.node, walker.target)
    for entry in range(len(walker.rates)):
        walker.rates[entry] = walker.target_rates[entry]
    _draw_stride(walker.grid, walker.node_draws, walker.target, walker.target_rates)
    for entry in range(len(walker.bridge)):
        walker.bridge[entry] = 0.0
    walker.elapsed[0] = 0.0


@kernel
def _bridge_smoothly(walker: Walker, normals: Real, time: float, time_left: float) -> None:
    """Move the bridge on by `time`, after which the next node is `time_left` away.

    This is a free step of each position x and rate r, conditioned on their values X and R at that node.
    """
    step = smooth_step(time, walker.grid.smoothness)
    remaining_step = smooth_step(time_left, walker.grid.smoothness)

    # C holds the covariances of (x, r) with (X, R), and S those of (X, R).
    x_with_x = step.xx + remaining_step.reach * step.xr
    x_with_r = remaining_step.keep * step.xr
    r_with_x = step.xr + remaining_step.reach * step.rr
    r_with_r = remaining_step.keep * step.rr
    node_xx = remaining_step.xx + x_with_x + remaining_step.reach * r_with_x
    node_xr = remaining_step.xr + remaining_step.keep * r_with_x
    node_rr = remaining_step.rr + remaining_step.keep * r_with_r

    # The gain K = C S⁻¹ says how far x and r follow the surprises in X and R.
    inverse_determinant = 1.0 / (node_xx * node_rr - node_xr * node_xr)
    x_by_x = (x_with_x * node_rr - x_with_r * node_xr) * inverse_determinant
    x_by_r = (x_with_r * node_xx - x_with_x * node_xr) * inverse_determinant
    r_by_x = (r_with_x * node_rr - r_with_r * node_xr) * inverse_determinant
    r_by_r = (r_with_r * node_xx - r_with_x * node_xr) * inverse_determinant

    # The noise that is left has the step's covariances less K Cᵀ.
    x_from_a, x_from_b, r_from_b = _noise_factors(
        step.xx - x_by_x * x_with_x - x_by_r * x_with_r,
        step.xr - x_by_x * r_with_x - x_by_r * r_with_r,
        step.rr - r_by_x * r_with_x - r_by_r * r_with_r,
    )

    bridge, rates, deviations = walker.bridge, walker.rates, walker.grid.deviations
    for entry in range(len(rates)):
        a, b = normals[entry], normals[len(rates) + entry]
        free_move = step.reach * rates[entry]
        free_rate = step.keep * rates[entry]
        way_to_node = (walker.target[entry] - bridge[entry]) / deviations[entry]
        x_surprise = way_to_node - free_move - remaining_step.reach * free_rate
        r_surprise = walker.target_rates[entry] - remaining_step.keep * free_rate
        move = free_move + x_by_x * x_surprise + x_by_r * r_surprise + x_from_a * a + x_from_b * b
        bridge[entry] += deviations[entry] * move
        rates[entry] = free_rate + r_by_x * x_surprise + r_by_r * r_surprise + r_from_b * b


@inlined
def advance(walker: Walker, elapsed: float) -> None:
    """Set `now` to the channel at the share `elapsed`, below 1, of the present stride."""
    normals = take(walker.bridge_draws)
    time = max(elapsed - walker.elapsed[0], 0.0)
    if len(walker.rates):
        _bridge_smoothly(walker, normals, time, 1.0 - elapsed)
    else:
        # A Brownian bridge covers its share of the way that is left, and scatters about that.
        bridge, target, deviations = walker.bridge, walker.target, walker.grid.deviations
        share = time / (1.0 - walker.elapsed[0])
        scatter = sqrt(share * (1.0 - elapsed))
        for entry in range(len(bridge)):
            bridge[entry] += share * (target[entry] - bridge[entry]) + scatter * deviations[entry] * normals[entry]
    walker.elapsed[0] = elapsed
    copy(walker.node, walker.now)
    _move(walker, walker.now, walker.bridge)
