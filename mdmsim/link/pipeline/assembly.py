"""A point's stages, put together as the hardware and the controllers of a link."""

from dataclasses import dataclass

from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.compensation.compensator import Compensator
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.refinement import Refinement
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.control.setup.base import SetupMethod
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.photoreceiver import Photoreceiver
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform


@dataclass(frozen=True)
class Link:
    """All that the steps of the pipeline work with. `Point.link` makes it from a point's config keys."""

    scene: Scene
    transmitter: Transmitter
    compensator: Compensator
    mesh: Mesh
    drift: Drift
    waveform: Waveform | None
    receiver: Receiver  # It decides the data.
    photoreceiver: Photoreceiver | None  # If there is one, it gave the receiver its noise.
    detectors: Detectors  # They take the setup's readings.
    training_noise: Noise  # This is the noise of those readings.
    retrieval: Retrieval | None  # None means that the channel is known perfectly.
    controller: Controller
    setup: SetupMethod
    refinement: Refinement
    tracking: Tracking | None

    @property
    def compensation(self) -> Compensation:
        return self.compensator.compensation

    @property
    def tracked(self) -> bool:
        return self.tracking is not None

    @property
    def timed(self) -> bool:
        """Whether the link changes during the update interval, which is then cut into slots."""
        return self.drift.moves or self.tracked

    @property
    def slots(self) -> int:
        return self.drift.steps if self.timed else 1

    @property
    def mode_groups(self) -> list[slice]:
        """The sets of modes that the fibre couples strongly."""
        return self.scene.channel.group_slices(self.scene.modes)
