"""Everything that decides a point's result."""

from dataclasses import dataclass, field
from typing import Literal

from mdmsim.estimators.protocol import Solver
from mdmsim.link.ber import Analytic, BerMethod
from mdmsim.link.channel import Channel, Haar
from mdmsim.link.compensation import Compensation
from mdmsim.link.detection import Noise
from mdmsim.link.drift import Drift
from mdmsim.link.mesh import Mesh
from mdmsim.link.modulation import Modulation, Ook
from mdmsim.link.refinement import DecisionDirected, NoRefinement
from mdmsim.link.training import Gaussian, Training
from mdmsim.parameters import Parameters

Processing = Literal["full", "per_group"]


class Perfect(Parameters):
    """The true channel in place of an estimate: the link's own reference."""

    kind = "perfect"


@dataclass(frozen=True)
class Scene:
    """What is drawn at random. All the points of a scene see the same channels, training and noise."""

    seed: int = 0
    modes: int = 6
    channel: Channel = field(default_factory=Haar)
    training: Training = field(default_factory=Gaussian)

    @property
    def length(self) -> int:
        return self.training.symbols(self.modes)

    @property
    def block_trials(self) -> int:
        """Trials in a block. Each block has its own random streams, so changing this rule changes results."""
        trials = 256
        while trials > 1 and (trials * self.modes**3 > 20_000 or trials * self.length * self.modes > 2**20):
            trials //= 2
        return trials


@dataclass(frozen=True)
class Point:
    scene: Scene
    noise: Noise
    estimator: Solver | Perfect
    compensation: Compensation = "digital_precoder"
    processing: Processing = "full"
    modulation: Modulation = field(default_factory=Ook)
    mesh: Mesh = field(default_factory=Mesh)
    drift: Drift = field(default_factory=Drift)
    refinement: NoRefinement | DecisionDirected = field(default_factory=NoRefinement)
    tally: BerMethod = field(default_factory=Analytic)

    @property
    def equalizer(self) -> bool:
        return self.compensation == "optical_equalizer"

    @property
    def optical(self) -> bool:
        return self.compensation.startswith("optical")

    @property
    def groups(self) -> list[slice]:
        """The sets of modes that are estimated and compensated together."""
        if self.processing == "per_group":
            return self.scene.channel.group_slices(self.scene.modes)
        return [slice(0, self.scene.modes)]
