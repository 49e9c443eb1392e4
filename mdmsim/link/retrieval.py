"""Training and phase retrieval for a family of points that can share one solve."""

from collections.abc import Iterator, Sequence

from mdmsim.estimators.checks import checked_result
from mdmsim.estimators.protocol import BuiltInEstimator, IterativeEstimator
from mdmsim.kernels.compile import Complex
from mdmsim.link.draws import Draws
from mdmsim.link.point import Perfect, Point
from mdmsim.link.transmission import true_estimates


def stop_of(point: Point) -> int:
    """The iteration at which the point reads its estimate; 0 if the estimator cannot be read along the way."""
    iterative = isinstance(point.estimator, IterativeEstimator) and point.compensation != "none"
    return point.estimator.iterations if iterative else 0  # type: ignore[union-attr]


def family_of(point: Point) -> tuple[object, ...]:
    """Equal for those points of a scene that differ only in iterations, or in what follows the estimate."""
    if point.compensation == "none":
        return ()
    settings = point.estimator.model_dump(exclude={"iterations"} if stop_of(point) else None)
    return type(point.estimator), repr(settings), point.noise, point.equalizer, point.processing


def retrieve(point: Point, draws: Draws, stops: Sequence[int]) -> Iterator[list[Complex]]:
    """For each of the ascending `stops`, the estimates (B, size or size + 1, size) of the point's groups."""
    estimator = point.estimator
    if isinstance(estimator, Perfect) or point.compensation == "none":
        yield true_estimates(point, draws.channels)
        return
    data = [(draws.known(group), draws.intensities(point.noise, group, point.equalizer)) for group in point.groups]
    if isinstance(estimator, IterativeEstimator):
        yield from map(list, zip(*(estimator._path(*own, stops) for own in data), strict=True))
    elif isinstance(estimator, BuiltInEstimator):
        yield [estimator._fit(*own) for own in data]
    else:
        # A plug-in gets copies, so that it cannot disturb the draws that other points share.
        yield [checked_result(estimator.estimate(x.inputs.copy(), d), x, d) for x, d in data]
