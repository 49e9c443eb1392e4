"""A point's stages put together as the hardware of a link, which is what an adaptation works with."""

from dataclasses import dataclass

from mdmsim.link.adaptation.retrieval import Retrieval
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.compensator import Compensator
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.scene import Scene
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.link.waveform import Waveform


@dataclass(frozen=True)
class Link:
    scene: Scene
    transmitter: Transmitter
    compensator: Compensator
    drift: Drift
    waveform: Waveform | None
    receiver: Receiver  # for data
    detectors: Detectors  # for the setup's readings,
    training_noise: Noise  # which have a noise of their own
    retrieval: Retrieval | None  # None where the channel is known perfectly
    training_sent: bool  # whether the setup is the paper's
    tracked: bool  # whether an adaptation follows the fibre all the time

    @property
    def timed(self) -> bool:
        """Whether the link changes during the update interval, which then has slots."""
        return self.drift.moves or self.tracked

    @property
    def slots(self) -> int:
        return self.drift.steps if self.timed else 1

    @property
    def mode_groups(self) -> list[slice]:
        """The sets of modes that the fibre couples strongly."""
        return self.scene.channel.group_slices(self.scene.modes)

    @property
    def frequencies_ghz(self) -> tuple[float, ...]:
        """The offsets from the carrier at which pulses meet the channel; none without a waveform."""
        return tuple(own.frequencies_ghz(own.span_ps(self.scene.channel))) if (own := self.waveform) else ()
