"""A point's components put together as the stages of a link, with the limits and costs that they state."""

from collections.abc import Callable
from dataclasses import dataclass

from mdmsim.cost import RATE, Cost
from mdmsim.estimators.protocol import Solver
from mdmsim.link.adaptation.refinement import Feedback, Refinement
from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.matrices import Channel
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.compensation.compensator import Compensator
from mdmsim.link.point import Point
from mdmsim.link.receiver.ber import BerMethod
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.signalling import Signalling
from mdmsim.link.tracker import Tracker
from mdmsim.link.transmitter.training import Training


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
    tracker: Tracker | None
    signalling: Signalling
    tally: BerMethod


def assemble(point: Point) -> Link:
    scene, detectors = point.scene, Detectors(point.groups, point.compensation.at_receiver)
    signalling, mode_groups = point.signalling, scene.channel.group_slices(scene.modes)
    compensator = Compensator(point.compensation, detectors, point.mesh, point.noise.sigma, signalling.mean_amplitude)
    tracking, left = point.tracking, (scene.modes - 1) * point.training_noise.sigma**2 / scene.length
    tracker = Tracker(tracking, compensator, signalling, point.drift, mode_groups, left) if tracking else None
    return Link(
        channel=scene.channel,
        mode_groups=mode_groups,
        training=scene.training,
        detectors=detectors,
        training_noise=point.training_noise,
        retrieval=Retrieval(point.estimator, detectors) if isinstance(point.estimator, Solver) else None,
        drift=Drift() if tracker else point.drift,  # a tracker moves the fibre itself, in finer steps
        refinement=point.refinement,
        feedback=Feedback(compensator, signalling, point.noise.sigma / point.training_noise.sigma),
        compensation=point.compensation,
        compensator=compensator,
        tracker=tracker,
        signalling=signalling,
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
        "refinement": lambda: point.refinement.check(point.compensation, link.signalling),
        "tracking": link.tracker.check if link.tracker else lambda: None,
        "waveform": link.signalling.check,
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
    upkeep = link.tracker.cost() if link.tracker else link.drift.cost(modes)
    each_slot = link.refinement.cost(modes, length) + link.compensator.cost()
    tally = link.tally.cost(modes, link.signalling, point.drift.steps if point.timed else 1)
    return draws + retrieval, upkeep + each_slot.times(point.drift.steps if link.drift.moves else 1) + tally


def block_bytes(point: Point) -> int:
    """The peak memory of the arrays for one block."""
    return int(8 * sum(cost.numbers for cost in costs(point)) * point.scene.block_trials)
