"""A point's components put together as the stages of a link, with the limits and costs that they state."""

from collections.abc import Callable
from dataclasses import dataclass

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.protocol import Solver
from mdmsim.link.ber import BerMethod
from mdmsim.link.channel import Channel
from mdmsim.link.compensation import Compensation
from mdmsim.link.compensator import Compensator
from mdmsim.link.detection import Noise
from mdmsim.link.detectors import Detectors
from mdmsim.link.drift import Drift
from mdmsim.link.modulation import Modulation
from mdmsim.link.point import Point
from mdmsim.link.refinement import Feedback, Refinement
from mdmsim.link.retrieval import Retrieval
from mdmsim.link.training import Training


@dataclass(frozen=True)
class Link:
    channel: Channel
    mode_groups: list[slice]
    training: Training
    detectors: Detectors
    training_noise: Noise
    retrieval: Retrieval | None  # None where the channel is known perfectly
    drift: Drift
    refinement: Refinement
    feedback: Feedback
    compensation: Compensation
    compensator: Compensator
    modulation: Modulation
    noise: Noise
    tally: BerMethod


def assemble(point: Point) -> Link:
    scene, detectors = point.scene, Detectors(point.groups, point.compensation.at_receiver)
    mean_amplitude = float(point.modulation.amplitudes.mean())
    compensator = Compensator(point.compensation, detectors, point.mesh, point.noise.sigma, mean_amplitude)
    return Link(
        channel=scene.channel,
        mode_groups=scene.channel.group_slices(scene.modes),
        training=scene.training,
        detectors=detectors,
        training_noise=point.training_noise,
        retrieval=Retrieval(point.estimator, detectors) if isinstance(point.estimator, Solver) else None,
        drift=point.drift,
        refinement=point.refinement,
        feedback=Feedback(compensator, point.modulation, point.noise, point.noise.sigma / point.training_noise.sigma),
        compensation=point.compensation,
        compensator=compensator,
        modulation=point.modulation,
        noise=point.noise,
        tally=point.tally,
    )


def objection(point: Point) -> tuple[str, str] | None:
    """The config key of the first stage that cannot serve the point, and its reason."""
    scene, link = point.scene, assemble(point)

    def check_processing() -> None:
        if point.processing == "per_group" and not scene.channel.groups:
            raise ValueError("per_group needs mode groups; add them, as in channel: {groups: [2, 4]}")

    checks: dict[str, Callable[[], None]] = {
        "channel": lambda: scene.channel.check(scene.modes),
        "training": lambda: scene.training.check(scene.modes),
        "processing": check_processing,
        "mesh": lambda: point.mesh.check(point.compensation),
        "refinement": lambda: point.refinement.check(point.compensation),
        "estimators": link.retrieval.check if link.retrieval else lambda: None,
    }
    for key, check in checks.items():
        try:
            check()
        except ValueError as error:
            return key, str(error)
    return None


def costs(point: Point) -> tuple[Cost, Cost]:
    """For one trial: all up to the estimate, which a family of points shares, and all that follows it."""
    link, modes, length = assemble(point), point.scene.modes, point.scene.length
    draws = Cost(2e-9 * length * modes, length * modes * (25e-9 + 8 * modes / RATE), 16 * length * modes)
    retrieval = link.retrieval.cost(length) if link.retrieval and point.solver else Cost()
    each_slot = link.refinement.cost(modes, length) + link.tally.cost(modes, link.modulation, link.drift.slot_count)
    in_slots = Cost(each_slot.seconds * link.drift.slot_count, 0.0, each_slot.numbers)
    return draws + retrieval, link.drift.cost(modes) + link.compensator.cost() + in_slots


def block_bytes(point: Point) -> int:
    """The peak memory of the arrays for one block."""
    return int(8 * sum(cost.numbers for cost in costs(point)) * point.scene.block_trials)
