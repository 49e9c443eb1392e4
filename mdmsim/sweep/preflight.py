"""What is amiss with a point before any trial is run: training that identifies nothing, or a wrong assumption."""

from collections.abc import Callable
from contextlib import suppress

from mdmsim.estimators.ambiguity import ambiguities
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.notes import Note, doubt


class Preflight:
    """Looks at each distinct channel and training once. A point has at least `trials` trials."""

    def __init__(self, trials: int, key: str) -> None:
        self._trials, self._key, self._found = trials, key, dict[tuple[object, ...], list[Note]]()

    def about(self, point: Point) -> list[Note]:
        scene, notes = point.scene, point.notes
        if (stack := scene.channel.stack_size or 0) > self._trials:
            text = f"the channel file holds {stack} matrices and a point may use only the first {self._trials}"
            notes.append(doubt("matrices_left_out", f"{text}; raise {self._key}"))
        if not point.solver:
            return notes
        if point.solver.unitary:
            notes += self._once(_loss, scene, scene.channel)
        if not point.setup.sends_training:
            return notes
        # Each row of H has 2 D − 1 unknowns; a unitary matrix has D − 1 to a row.
        size = point.link.detectors.largest
        if self._trials < (needed := point.refinement.trials_needed(size, scene.length)):
            text = (
                "a few channels may rule the mean unseen: on training this short, refinement fails outright now and "
                f"then; raise {self._key} to {needed:,}"
            )
            notes.append(doubt("rare_failures", text))
        if size > 1 and scene.length <= (unknowns := size if point.solver.unitary else 2 * size - 1):
            return [*notes, _unidentified(f"{size} modes need more than {unknowns} symbols")]
        return notes + self._once(_ambiguity, scene, scene.training)

    def _once(self, look: Callable[[Scene], list[Note]], scene: Scene, part: object) -> list[Note]:
        if (key := (id(part), scene.modes, scene.channel.groups)) not in self._found:
            self._found[key] = []
            with suppress(Exception):  # a user's part that fails is reported by the run
                self._found[key] = look(scene)
        return self._found[key]


def _unidentified(reason: str) -> Note:
    return doubt("channel_not_identified", f"the training cannot identify the channel: {reason}")


def _loss(scene: Scene) -> list[Note]:
    biased = (
        "unitary_ml assumes a unitary channel, and this one has mode-dependent loss: its estimate is biased. "
        "Use maximum_likelihood"
    )
    return [] if scene.channel.is_lossless(scene.modes) else [doubt("biased_by_loss", biased)]


def _ambiguity(scene: Scene) -> list[Note]:
    """A detector sees little but its own mode group, so each group's inputs must do by themselves."""
    (inputs,) = Draws(scene, scene.block(0, 1)).inputs
    reasons = (reason for group in scene.channel.group_slices(scene.modes) for reason in ambiguities(inputs[:, group]))
    return [_unidentified(reason) for reason in dict.fromkeys(reasons)]
