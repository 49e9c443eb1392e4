"""The components of a config, and their built-in kinds. A new kind is a file and a line here."""

from dataclasses import dataclass
from typing import Any

from mdmsim.config.measured import MeasuredFile
from mdmsim.config.training_file import TrainingFile
from mdmsim.errors import InputError
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.adaptation.refinement import DecisionDirected, Refinement
from mdmsim.link.adaptation.retrieval import Perfect
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.channel.matrices import Channel, Haar
from mdmsim.link.compensation.architectures import (
    DigitalPrecoder,
    NoCompensation,
    OpticalEqualizer,
    OpticalPrecoder,
    Precoder,
)
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.tracking import Tracking
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse, Training
from mdmsim.link.waveform import Waveform
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import Registry

# The package takes these from here, so that their registries exist by the time that a user subclasses them.
__all__ = ["FROM_FILE", "PARTS", "Channel", "Part", "Precoder", "Training"]

FROM_FILE = MeasuredFile, TrainingFile  # each stands for the component that it loads


@dataclass(frozen=True)
class Part:
    """`default` serves where the config is silent, and `implied` is the kind of a mapping that names none.
    A part whose default is None can be left out of the link."""

    registry: Registry[Any]
    default: Any
    implied: str | None
    also: tuple[type[Parameters], ...] = ()  # kinds that only a config knows

    @property
    def built_in(self) -> dict[str, type[Parameters]]:
        return self.registry.built_in | {model.kind: model for model in self.also}

    def find(self, kind: str) -> type[Parameters]:
        if kind and list(self.built_in) == [""]:
            raise InputError(f"has no kinds; give a mapping with {' or '.join(keys_of(self.built_in['']))}")
        return self.built_in.get(kind) or self.registry.find(kind, [model.kind for model in self.also])


def _part(noun: str, *kinds: type[Parameters], base: Any = None, implied: str | None = None) -> Part:
    """The first kind is the default."""
    return Part(Registry(noun, kinds, base), kinds[0].kind or {}, implied or kinds[0].kind)


PARTS = {
    "channel": _part("channel", Haar, Fibre, MeasuredFile, base=Channel),
    "training": _part("training", Gaussian, PhaseOnly, Sparse, TrainingFile, base=Training),
    "estimators": Part(ESTIMATORS, ["admm"], None, (Perfect,)),
    "compensation": _part(
        "compensation", DigitalPrecoder, OpticalPrecoder, OpticalEqualizer, NoCompensation, base=Precoder
    ),
    "modulation": _part("modulation", Ook, Pam4),
    "mesh": _part("mesh", Mesh),
    "drift": _part("drift", Drift),
    "refinement": _part("refinement", Refinement, DecisionDirected, implied=DecisionDirected.kind),
    "tracking": Part(Registry("tracking", [Tracking]), None, ""),
    "waveform": Part(Registry("waveform", [Waveform]), None, ""),
    "tally": _part("tally", Analytic, Counted),
}
