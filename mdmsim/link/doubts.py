"""Whether a point's training can identify its channel at all, judged before any trial is run."""

from contextlib import suppress

from mdmsim.estimators.ambiguity import ambiguities
from mdmsim.link.point import Point, Scene


class TrainingDoubts:
    """Looks at each distinct training once."""

    def __init__(self) -> None:
        self._found: dict[tuple[object, ...], list[str]] = {}

    def about(self, point: Point) -> list[str]:
        scene = point.scene
        if not point.solver:
            return []
        # Each row of H has 2 D − 1 unknowns; a unitary matrix has D − 1 to a row.
        size = max(group.stop - group.start for group in point.groups)
        if scene.length < (needed := size if point.solver.unitary else 2 * size - 1) + (size > 1):
            return [f"the training cannot identify the channel: {size} modes need more than {needed} symbols"]
        if (key := (id(scene.training), scene.modes, scene.channel.groups)) not in self._found:
            self._found[key] = [f"the training cannot identify the channel: {reason}" for reason in _reasons(scene)]
        return self._found[key]


def _reasons(scene: Scene) -> list[str]:
    """A detector sees little but its own mode group, so each group's inputs must do by themselves."""
    with suppress(Exception):  # a user's training that fails is reported by the run
        (inputs,) = scene.training.for_block(scene.block(0, 1))
        groups = scene.channel.group_slices(scene.modes)
        return list(dict.fromkeys(reason for group in groups for reason in ambiguities(inputs[:, group])))
    return []
