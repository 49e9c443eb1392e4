"""Training and phase retrieval for a family of points that can share one solve."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.kernels.compile import Complex
from mdmsim.kernels.normals import complex_normals
from mdmsim.link.draws import Draws
from mdmsim.link.point import Perfect, Point
from mdmsim.link.transmission import true_estimates


def stop_of(point: Point) -> int:
    """The iteration at which the point reads its estimate; 0 if the estimator cannot be read along the way."""
    iterative = isinstance(point.estimator, IterativeSolver) and point.compensation != "none"
    return point.estimator.iterations if iterative else 0  # type: ignore[union-attr]


def family_of(point: Point) -> tuple[object, ...]:
    """Equal for those points of a scene that differ only in iterations, or in what follows the estimate."""
    if point.compensation == "none":
        return ()
    settings = point.estimator.model_dump(exclude={"iterations"} if stop_of(point) else None, serialize_as_any=True)
    return type(point.estimator), repr(settings), point.noise, point.equalizer, point.processing


def retrieve(point: Point, draws: Draws, stops: Sequence[int]) -> Iterator[list[Complex]]:
    """For each of the ascending `stops`, the estimates (B, size or size + 1, size) of the point's groups."""
    estimator = point.estimator
    if isinstance(estimator, Perfect) or point.compensation == "none":
        return iter([true_estimates(point, draws.channels)])

    def path(group: slice) -> Iterable[Complex]:
        known, intensities = draws.known(group), draws.intensities(point.noise, group, point.equalizer)
        if isinstance(estimator, IterativeSolver):
            return estimator.path(known, intensities, stops)
        return [estimator.fit(known, intensities)]

    paths = [map(partial(_with_drawn_phases, draws, group), path(group)) for group in point.groups]
    return map(list, zip(*paths, strict=True))


def _with_drawn_phases(draws: Draws, group: slice, estimate: Complex) -> Complex:
    """Turn each row until its product with a random vector is real.

    A trial's BER depends on the rows' phases, which each solver leaves to chance in its own way. This makes
    them uniform and the same for all estimators, so that comparisons stay paired.
    """
    name = f"phases {group.start} {estimate.shape[1:]}"
    references = draws.once(name, lambda: complex_normals(draws.stream(name), *estimate.shape))
    return estimate * np.exp(1j * np.angle(np.vecdot(estimate, references)))[..., None]
