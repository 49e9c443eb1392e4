"""Everything that decides a point's result."""

from dataclasses import dataclass, field, replace
from typing import Literal

from mdmsim.estimators.protocol import Solver
from mdmsim.link.adaptation.refinement import Refinement
from mdmsim.link.adaptation.retrieval import Perfect
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.matrices import Channel, Haar
from mdmsim.link.compensation.architectures import Compensation, DigitalPrecoder
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.ber import Analytic, BerMethod
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.signalling import Signalling, Threshold
from mdmsim.link.tracking import Tracking
from mdmsim.link.transmitter.modulation import Modulation, Ook
from mdmsim.link.transmitter.training import Gaussian, Training
from mdmsim.link.waveform import Waveform

Processing = Literal["full", "per_group"]


@dataclass(frozen=True)
class Scene:
    """What is drawn at random. All the points of a scene see the same channels, training and noise."""

    seed: int = 0
    modes: int = 6
    channel: Channel = field(default_factory=Haar)
    training: Training = field(default_factory=Gaussian)

    @property
    def length(self) -> int:
        return self.training.length_for(self.modes)

    @property
    def block_trials(self) -> int:
        """Trials in a block. Each block has its own random streams, so changing this rule changes results."""
        trials = 256
        while trials > 1 and (trials * self.modes**3 > 20_000 or trials * self.length * self.modes > 2**20):
            trials //= 2
        return trials

    def block(self, index: int, trials: int) -> Block:
        """The first `trials` trials of block number `index`."""
        return Block(self.seed, self.modes, index, index * self.block_trials, trials)


@dataclass(frozen=True)
class Point:
    """The fields after the first three are named as in a config."""

    scene: Scene
    noise: Noise
    estimator: Solver | Perfect
    compensation: Compensation = field(default_factory=DigitalPrecoder)
    processing: Processing = "full"
    modulation: Modulation = field(default_factory=Ook)
    mesh: Mesh = field(default_factory=Mesh)
    drift: Drift = field(default_factory=Drift)
    refinement: Refinement = field(default_factory=Refinement)
    tally: BerMethod = field(default_factory=Analytic)
    training_snr_db: float | None = None
    threshold: Threshold = "mean"
    tracking: Tracking | None = None
    waveform: Waveform | None = None

    @property
    def signalling(self) -> Signalling:
        phased, span_ps = bool(self.tracking) or self.refinement.needs_phases, self.scene.channel.delay_span_ps
        return Signalling(self.modulation, self.noise, self.threshold, phased, self.waveform, span_ps)

    @property
    def timed(self) -> bool:
        """Whether the link changes during the update interval, which then has slots."""
        return self.drift.moves or bool(self.tracking)

    @property
    def upkeep(self) -> str | None:
        """The name of what keeps the compensator up to date, where the link changes in time."""
        return ("tracking" if self.tracking else "retraining") if self.timed else None

    @property
    def training_noise(self) -> Noise:
        return self.noise if self.training_snr_db is None else replace(self.noise, snr_db=self.training_snr_db)

    @property
    def groups(self) -> list[slice]:
        """The sets of modes that are estimated and compensated together."""
        if self.processing == "per_group":
            return self.scene.channel.group_slices(self.scene.modes)
        return [slice(0, self.scene.modes)]

    @property
    def solver(self) -> Solver | None:
        """The estimator, if there is one and its estimate is used."""
        return self.estimator if isinstance(self.estimator, Solver) and self.compensation.trained else None
