"""From a point's estimates to its end-to-end matrices: compensation, hardware, refinement and drift."""

from functools import partial

import numpy as np

from mdmsim.estimators.unitary_model import mixing
from mdmsim.kernels.compile import Complex, Real
from mdmsim.kernels.intensities import intensities_of
from mdmsim.kernels.normals import normals
from mdmsim.link.compensation import at_unit_launch_power, block_diagonal, invert
from mdmsim.link.draws import Draws
from mdmsim.link.point import Perfect, Point
from mdmsim.link.refinement import DecisionDirected


def true_estimates(point: Point, channels: Complex) -> list[Complex]:
    """What a flawless estimator would return for each group."""
    return [mixing(group.stop - group.start, point.equalizer) @ channels[:, group, group] for group in point.groups]


def _compensator(point: Point, draws: Draws, estimates: list[Complex]) -> tuple[Complex, Complex]:
    """W (B, D, D) as it is asked for, and as the hardware makes it."""
    blocks = [invert(point.compensation, estimate) for estimate in estimates]
    asked = block_diagonal(blocks)
    if not point.optical:
        asked = at_unit_launch_power(asked, float(point.modulation.amplitudes.mean()))
    if point.mesh.ideal:
        return asked, asked
    rng = draws.stream("mesh")  # the same errors every time: they belong to the hardware
    made = [point.mesh.realise(rng, block) * block.any(axis=(1, 2), keepdims=True) for block in blocks]
    return asked, block_diagonal(made)


def _send(
    point: Point,
    draws: Draws,
    rng: np.random.Generator,
    channels: Complex,
    estimates: list[Complex],
    symbols: int,
) -> tuple[Complex, Real]:
    asked, made = _compensator(point, draws, estimates)
    shape = draws.count, symbols, point.scene.modes
    data = rng.choice(point.modulation.amplitudes, shape)
    return asked, point.noise.add(intensities_of(data, channels @ made), normals(rng, *shape))


def transfers(point: Point, draws: Draws, estimates: list[Complex]) -> tuple[Complex, list[Complex]]:
    """The end-to-end matrices (B, slots, D, D) over an update interval, and the estimates in use at its end."""
    slots, result = draws.slots(point.drift), []
    if point.compensation == "none":
        return np.stack([middle for _, middle in slots], axis=1), estimates
    refinement = point.refinement
    if not isinstance(refinement, DecisionDirected):
        made = _compensator(point, draws, estimates)[1]
        return np.stack([made @ now if point.equalizer else now @ made for _, now in slots], axis=1), estimates

    rng = draws.stream("refinement")
    for slot, (start, middle) in enumerate(slots):
        if isinstance(point.estimator, Perfect):
            estimates = true_estimates(point, start)
        else:
            # Data are real and nearly unmixed, so they say little about crosstalk in quadrature. Once the
            # training is stale, the readings that the last estimate predicts for it hold that part still.
            anchor = (
                intensities_of(draws.inputs, block_diagonal(estimates))
                if slot
                else draws.intensities(point.noise, slice(None))
            )
            send = partial(_send, point, draws, rng, start)
            estimates = refinement.refine(
                point.estimator, estimates, point.groups, (draws.inputs, anchor), point.modulation, send
            )
        result.append(middle @ _compensator(point, draws, estimates)[1])
    return np.stack(result, axis=1), estimates
