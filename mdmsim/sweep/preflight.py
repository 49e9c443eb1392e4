"""What is amiss with a point before any trial is run: training that identifies nothing, or a wrong assumption."""

from collections.abc import Callable
from contextlib import suppress

from mdmsim.estimators.ambiguity import ambiguities
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.notes import Note, doubt


class Preflight:
    """Finds the notes of each point. It looks at each distinct channel and training only once.

    Args:
        trials: The fewest trials that a point can have.
        trials_key: The config key that sets them.
    """

    def __init__(self, trials: int, trials_key: str) -> None:
        self._trials = trials
        self._trials_key = trials_key
        self._notes_by_part: dict[tuple[object, ...], list[Note]] = {}

    def about(self, point: Point) -> list[Note]:
        """Return the notes that can be made on a point before any trial is run."""
        scene, solver = point.scene, point.solver
        notes = point.notes
        stack_size = scene.channel.stack_size or 0
        if stack_size > self._trials:
            text = (
                f"The channel file holds {stack_size} matrices, but a point may use only the first {self._trials}. "
                f"Raise {self._trials_key}."
            )
            notes.append(doubt("matrices_left_out", text))
        if solver and solver.unitary:
            notes += self._once(_notes_on_loss, scene, scene.channel)
        if solver and point.setup.sends_training:
            notes += self._about_training(point, solver.unitary)
        return notes

    def _about_training(self, point: Point, unitary: bool) -> list[Note]:
        """Return notes on a training that is too short or too uniform to identify the channel reliably."""
        scene = point.scene
        modes = point.link.detectors.largest_group_size
        notes = []
        trials_needed = point.refinement.trials_needed(modes, scene.length)
        if self._trials < trials_needed:
            text = (
                "With training this short, refinement fails outright in rare trials, which may dominate the mean BER "
                f"and may all have been missed. Raise {self._trials_key} to {trials_needed:,}."
            )
            notes.append(doubt("rare_failures", text))
        unknowns_per_row = modes if unitary else 2 * modes - 1
        if modes > 1 and scene.length <= unknowns_per_row:
            return [*notes, _unidentified(f"{modes} modes need more than {unknowns_per_row} symbols")]
        return notes + self._once(_notes_on_ambiguity, scene, scene.training)

    def _once(self, find_notes: Callable[[Scene], list[Note]], scene: Scene, part: object) -> list[Note]:
        """Return `find_notes(scene)`, which must depend only on this part of the scene, its modes and its groups."""
        # The points of a sweep share their part objects, which need not be hashable, so the id stands for the part.
        key = id(part), scene.modes, scene.channel.groups
        if key not in self._notes_by_part:
            self._notes_by_part[key] = []
            with suppress(Exception):  # A plug-in that fails is reported by the run.
                self._notes_by_part[key] = find_notes(scene)
        return self._notes_by_part[key]


def _unidentified(reason: str) -> Note:
    return doubt("channel_not_identified", f"The training cannot identify the channel: {reason.removesuffix('.')}.")


def _notes_on_loss(scene: Scene) -> list[Note]:
    if scene.channel.is_lossless(scene.modes):
        return []
    text = (
        "unitary_ml assumes a unitary channel, but this one has mode-dependent loss, so the estimate is biased. "
        "Use maximum_likelihood."
    )
    return [doubt("biased_by_loss", text)]


def _notes_on_ambiguity(scene: Scene) -> list[Note]:
    """A detector sees little but its own mode group, so each group's inputs must identify that group by themselves."""
    (inputs,) = Draws(scene, scene.block(0, 1)).inputs
    reasons = []
    for group in scene.channel.group_slices(scene.modes):
        reasons += ambiguities(inputs[:, group])
    return [_unidentified(reason) for reason in dict.fromkeys(reasons)]
