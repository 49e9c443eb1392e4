"""A point: one value for every config key, and so one row of the tables."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mdmsim.estimators.protocol import Solver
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
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.refinement import DecisionDirected, Refinement
from mdmsim.link.control.retrieval import Perfect, Retrieval
from mdmsim.link.control.setup.base import Setup, SetupMethod
from mdmsim.link.control.setup.dithering import Dithering
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from mdmsim.link.control.setup.training import TrainingSetup
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.pipeline import rules
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.ber import Analytic, BerMethod, Counted
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.photoreceiver import Photoreceiver, Strength
from mdmsim.link.receiver.receiver import Receiver, Threshold
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.lasers import DetunedLasers, Lasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Modulation, Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform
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
    """Declare a field of `Point` that is a config key.

    Args:
        kinds: The built-in kinds of the stage. The first is the default, unless the stage is optional.
        optional: Whether the stage is left out unless a config names it.
        after_estimate: Whether it acts only after the estimate. Points that differ only in such stages share a solve.
        base: The class that users subclass to add a kind.
        implied: The kind that a mapping stands for if it names none.
        description: What the key means. A stage with several kinds needs one.
    """
    metadata = {
        "kinds": kinds,
        "after_estimate": after_estimate,
        "base": base,
        "implied": implied,
        "description": description,
    }
    if optional:
        return field(default=None, metadata=metadata)
    return field(default_factory=kinds[0], metadata=metadata)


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
    # The setup, the refinement and the tracking act in this order.
    setup: SetupMethod = stage(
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
    receiver: Photoreceiver | None = stage(Photoreceiver, optional=True, after_estimate=True)
    tally: BerMethod = stage(Analytic, Counted, after_estimate=True, description="How the bit errors are found.")
    controller: Controller = stage(Controller)

    @property
    def link(self) -> Link:
        """The stages, put together."""
        waveform = self.waveform
        phased = self.refinement.needs_phases or bool(self.tracking and self.tracking.needs_phases)
        transmitter = Transmitter(self.modulation, self.lasers, phased, waveform.pulse if waveform else None)
        detectors = Detectors(self.groups, combined=self.compensation.at_receiver)
        receiver = Receiver(self._with_intensity_noise(self.noise), self.threshold)
        if waveform:
            receiver = waveform.fitted_to(receiver, self.scene.channel)
        retrieval = None
        if self.setup.uses_estimator and isinstance(self.estimator, Solver):
            retrieval = Retrieval(self.estimator, detectors)
        return Link(
            scene=self.scene,
            transmitter=transmitter,
            compensator=Compensator(self.compensation, detectors, self.noise.sigma, transmitter),
            mesh=self.mesh,
            drift=self.drift,
            waveform=waveform,
            receiver=receiver,
            photoreceiver=self.receiver,
            detectors=detectors,
            training_noise=self.training_noise,
            retrieval=retrieval,
            controller=self.controller,
            setup=self.setup,
            refinement=self.refinement,
            tracking=self.tracking,
        )

    @property
    def timed(self) -> bool:
        """Whether the link changes during the update interval."""
        return self.link.timed

    @property
    def update_method(self) -> str | None:
        """How the compensator is kept up to date: "tracking" or "retraining". It is None if the link never changes."""
        if not self.timed:
            return None
        return "tracking" if self.tracking else "retraining"

    @property
    def strength(self) -> Strength:
        """Whether the signal's strength is stated as an SNR or as a power."""
        return self.receiver.strength if self.receiver else Strength()

    @property
    def training_noise(self) -> Noise:
        """The noise of the setup's readings."""
        noise = self.noise if self.training_snr_db is None else self.noise.at(self.training_snr_db)
        return self._with_intensity_noise(noise)

    def _with_intensity_noise(self, noise: Noise) -> Noise:
        """Return the detectors' noise together with that of the lasers, which the receiver's bandwidth decides."""
        if not self.receiver or self.lasers.rin_db_per_hz is None:
            return noise
        return replace(noise, intensity_noise=self.lasers.intensity_variance(self.receiver.bandwidth_ghz))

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
        if used and isinstance(self.estimator, Solver):
            return self.estimator
        return None

    @property
    def notes(self) -> list[Note]:
        """What can be said about the point before any trial is run."""
        return rules.notes(self.link)

    @property
    def block_bytes(self) -> int:
        """The peak memory of the arrays for one block."""
        return int(8 * rules.memory(self.link) * self.scene.block_trials)

    def objections(self) -> list[tuple[str, str]]:
        """Return the config key of each stage that cannot serve the point, with the reason."""
        if self.processing == "per_group" and not self.scene.channel.groups:
            return [("processing", "per_group needs mode groups. Add them, as in channel: {groups: [2, 4]}.")]
        return rules.objections(self.link)
