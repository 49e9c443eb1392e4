"""The components of a config, and their built-in kinds. Those of the link's stages come from the fields of `Point`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from mdmsim.config.measured import MeasuredFile
from mdmsim.config.training_file import TrainingFile
from mdmsim.errors import InputError
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.channel.matrices import Channel, Haar
from mdmsim.link.compensation.architectures import (
    Precoder,
)
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.pipeline.point import Point
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse, Training
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import Registry

# The package takes these from here, so that their registries exist by the time that a user subclasses them.
__all__ = ["FROM_FILE", "PARTS", "Channel", "Part", "Precoder", "Setup", "Training"]

FROM_FILE = MeasuredFile, TrainingFile  # each stands for the component that it loads


@dataclass(frozen=True)
class Part:
    """`default` serves where the config is silent, and `implied` is the kind of a mapping that names none.
    A part whose default is None can be left out of the link."""

    registry: Registry[Any]
    default: Any
    implied: str | None
    description: str  # one without kinds leaves this to its class's docstring
    also: tuple[type[Parameters], ...] = ()  # kinds that only a config knows

    @property
    def built_in(self) -> dict[str, type[Parameters]]:
        return self.registry.built_in | {model.kind: model for model in self.also}

    def find(self, kind: str) -> type[Parameters]:
        if kind and list(self.built_in) == [""]:
            raise InputError(f"has no kinds; give a mapping with {' or '.join(keys_of(self.built_in['']))}")
        return self.built_in.get(kind) or self.registry.find(kind, [model.kind for model in self.also])


def _part(
    noun: str, kinds: Sequence[type[Parameters]], description: str, base: Any = None, implied: str = "", **_: Any
) -> Part:
    """The first kind is the default."""
    return Part(Registry(noun, kinds, base), kinds[0].kind or {}, implied or kinds[0].kind, description)


PARTS = {
    "channel": _part("channel", [Haar, Fibre, MeasuredFile], "The fibre's transfer matrix H in each trial.", Channel),
    "training": _part(
        "training", [Gaussian, PhaseOnly, Sparse, TrainingFile], "The N known symbols that H is found from.", Training
    ),
    "estimators": Part(ESTIMATORS, ["admm"], None, "The methods that find H from the intensities.", (Perfect,)),
}
for _stage in fields(Point):
    if "kinds" in _stage.metadata:
        _found = _part(_stage.name, **_stage.metadata)
        PARTS[_stage.name] = replace(_found, default=None) if _stage.default is None else _found
