"""A point's stages, and the function that takes a block of trials through them: the paper's Fig. 2."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal

from mdmsim.array_types import Complex
from mdmsim.estimators.protocol import Solver
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.refinement import DecisionDirected, Refinement
from mdmsim.link.adaptation.retrieval import Perfect, Retrieval
from mdmsim.link.adaptation.setup.dithering import Dithering
from mdmsim.link.adaptation.setup.probing import Probing
from mdmsim.link.adaptation.setup.self_configuration import SelfConfiguration
from mdmsim.link.adaptation.setup.through_mesh import Setup
from mdmsim.link.adaptation.setup.training import TrainingSetup
from mdmsim.link.adaptation.tracking.stage import Tracking
from mdmsim.link.assembly import Link
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import (
    Compensation,
    DigitalPrecoder,
    NoCompensation,
    OpticalEqualizer,
    OpticalPrecoder,
    Precoder,
)
from mdmsim.link.compensation.compensator import Compensator
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.ber import Analytic, BerMethod, Counted, Errors
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.photoreceiver import Photoreceiver, Strength
from mdmsim.link.receiver.receiver import Receiver, Threshold
from mdmsim.link.scene import Draws, Scene
from mdmsim.link.stage import LinkStage, Stage
from mdmsim.link.transmitter.lasers import DetunedLasers, Lasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Modulation, Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform, idle_delays
from mdmsim.notes import Note

Processing = Literal["full", "per_group"]


def stage(
    *kinds: type[Stage],
    optional: bool = False,
    after_estimate: bool = False,
    base: Any = None,
    implied: str = "",
    description: str = "",
) -> Any:
    """A field of `Point` that is a config key. The first of its kinds is the default, unless it is `optional`.

    Users add kinds by subclassing `base`. `implied` is the kind of a mapping that names none. Points that differ
    only in stages that act `after_estimate` share one solve. One with several kinds needs a `description`.
    """
    about = {"kinds": kinds, "after_estimate": after_estimate, "base": base, "implied": implied}
    about["description"] = description
    return field(default=None, metadata=about) if optional else field(default_factory=kinds[0], metadata=about)


@dataclass(frozen=True)
class Point:
    """Everything that decides one row of the tables. The fields after the first three are named as in a config."""

    scene: Scene
    noise: Noise
    estimator: Solver | Perfect
    compensation: Compensation = stage(
        DigitalPrecoder,
        OpticalPrecoder,
        OpticalEqualizer,
        NoCompensation,
        base=Precoder,
        after_estimate=True,
        description="What undoes the mixing of the modes, and at which end of the fibre.",
    )
    processing: Processing = "full"
    training_snr_db: float | None = None
    threshold: Threshold = field(default="mean", metadata={"after_estimate": True})
    modulation: Modulation = stage(
        Ook, Pam4, after_estimate=True, description="The intensity levels that carry the data."
    )
    lasers: Lasers = stage(
        SharedLaser,
        SeparateLasers,
        DetunedLasers,
        description="The light sources, which decide how the modes interfere.",
    )
    mesh: Mesh = stage(Mesh, after_estimate=True)
    drift: Drift = stage(Drift, after_estimate=True)
    # The adaptations act in this order.
    setup: Adaptation = stage(
        TrainingSetup,
        Probing,
        SelfConfiguration,
        Dithering,
        base=Setup,
        description="How the compensator's setting is first found.",
    )
    refinement: Refinement = stage(
        Refinement,
        DecisionDirected,
        implied=DecisionDirected.kind,
        after_estimate=True,
        description="Whether decided data improve the estimate. A mapping means `decision_directed`.",
    )
    tracking: Tracking | None = stage(Tracking, optional=True, after_estimate=True)
    waveform: Waveform | None = stage(Waveform, optional=True, after_estimate=True)
    receiver: Photoreceiver | None = stage(Photoreceiver, optional=True, after_estimate=True)  # it gave the `noise`
    tally: BerMethod = stage(Analytic, Counted, after_estimate=True, description="How the bit errors are found.")

    @property
    def link(self) -> Link:
        waveform, adaptations = self.waveform, self.adaptations
        phased = any(adaptation.needs_phases for adaptation in adaptations)
        transmitter = Transmitter(self.modulation, self.lasers, phased, waveform.pulse if waveform else None)
        detectors = Detectors(self.groups, self.compensation.at_receiver)
        solver = self.estimator if self.setup.uses_estimator else None
        receiver = Receiver(self.noise, self.threshold)
        return Link(
            scene=self.scene,
            transmitter=transmitter,
            compensator=Compensator(self.compensation, detectors, self.mesh, self.noise.sigma, transmitter),
            drift=self.drift,
            waveform=waveform,
            receiver=waveform.fitted_to(receiver, self.scene.channel) if waveform else receiver,
            detectors=detectors,
            training_noise=self.training_noise,
            retrieval=Retrieval(solver, detectors) if isinstance(solver, Solver) else None,
            training_sent=self.setup.sends_training,
            tracked=any(adaptation.continuous for adaptation in adaptations),
        )

    def _stages(self) -> Iterator[tuple[str, LinkStage]]:
        return ((key, own) for key in _KEYS if isinstance(own := getattr(self, key), LinkStage))

    @property
    def adaptations(self) -> list[Adaptation]:
        return [own for _, own in self._stages() if isinstance(own, Adaptation) and own.active]

    @property
    def timed(self) -> bool:
        return self.link.timed

    @property
    def upkeep(self) -> str | None:
        """The name of what keeps the compensator up to date, where the link changes in time."""
        return ("tracking" if link.tracked else "retraining") if (link := self.link).timed else None

    @property
    def strength(self) -> Strength:
        return self.receiver.strength if self.receiver else Strength()

    @property
    def training_noise(self) -> Noise:
        return self.noise if self.training_snr_db is None else self.noise.at(self.training_snr_db)

    @property
    def groups(self) -> list[slice]:
        """The sets of modes that are estimated and compensated together."""
        if self.processing == "per_group":
            return self.scene.channel.group_slices(self.scene.modes)
        return [slice(0, self.scene.modes)]

    @property
    def solver(self) -> Solver | None:
        """The estimator, if there is one and its estimate is used."""
        used = self.compensation.trained and self.setup.uses_estimator
        return self.estimator if used and isinstance(self.estimator, Solver) else None

    @property
    def notes(self) -> list[Note]:
        """What the stages can tell before any trial is run."""
        link = self.link
        return [*idle_delays(link), *(note for _, own in self._stages() for note in own.notes(link))]

    @property
    def block_bytes(self) -> int:
        """The peak memory of the arrays for one block."""
        link = self.link
        numbers = link.slots * 20 * self.scene.modes**2 + sum(own.memory(link) for _, own in self._stages())
        return int(8 * numbers * self.scene.block_trials)

    def objection(self) -> tuple[str, str] | None:
        """The config key of the first stage that cannot serve the point, and its reason."""
        scene, link = self.scene, self.link
        if self.processing == "per_group" and not scene.channel.groups:
            return "processing", "per_group needs mode groups; add them, as in channel: {groups: [2, 4]}"
        checks: dict[str, Callable[[], None]] = {
            "channel": partial(scene.channel.check, scene.modes),
            "training": partial(scene.training.check, scene.modes),
            **{key: partial(own.check, link) for key, own in self._stages()},
            **({"estimators": link.retrieval.check} if link.retrieval else {}),
        }
        for key, check in checks.items():
            try:
                check()
            except ValueError as error:
                return key, str(error)
        return None


_KEYS = [own.name for own in fields(Point)]


@dataclass(frozen=True)
class Passage:
    """All that a block's B trials found."""

    control: Control
    end_to_end: Complex  # (B, slots, D, D), at the carrier
    errors: Errors
    spectra: tuple[Complex, Complex] | None  # for pulses: (B, slots, F, D, D), without and with the compensator


def run_link(point: Point, draws: Draws) -> Passage:
    link, block = point.link, draws.block

    # Draw the fibre, which may then move.
    fibre = draws.once(Drift.start, link.drift, block, draws.channels, link.mode_groups, link.tracked, keep=16)

    # Find the compensator, as by the paper's training. Refinement and tracking may then improve it, or keep it.
    control = Control.unset(fibre)
    for adaptation in point.adaptations:
        control = adaptation.adapt(link, draws, control)

    # Join it to the fibre as that is in the middle of each slot: at the carrier, and for pulses at each frequency.
    fibre, compensators = control.fibre, control.compensators
    end_to_end = transfers = point.compensation.end_to_end(compensators, fibre.middles)
    if frequencies := link.frequencies_ghz:
        bare = fibre.in_middles(draws.once(Draws.responses, draws, frequencies))
        transfers = point.compensation.end_to_end(compensators[:, :, None], bare)

    # Send data, and tally the wrong bits.
    errors = point.tally.measure(lambda: block.rng("data"), transfers, link.transmitter, link.receiver)
    return Passage(control, end_to_end, errors, (bare, transfers) if frequencies else None)
