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
from mdmsim.link.compensation.architectures import Precoder
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.pipeline.point import Point
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse, Training
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import Registry

# The package takes these from here, so that their registries exist by the time that a user subclasses them.
__all__ = ["FROM_FILE", "PARTS", "Channel", "Part", "Precoder", "Setup", "Training"]

FROM_FILE = MeasuredFile, TrainingFile  # Each of these is replaced by the component that it loads.


@dataclass(frozen=True)
class Part:
    """A component of a config, such as `training`, with the kinds that it comes in."""

    registry: Registry[Any]
    default: Any  # It serves if the config lacks the key. If it is None, the link can do without the component.
    implied: str | None  # The kind of a mapping that names none. If it is None, each entry must name one.
    description: str  # A component without kinds leaves this to its class's docstring.
    also: tuple[type[Parameters], ...] = ()  # The kinds that exist only in a config, and not in the registry.

    @property
    def built_in(self) -> dict[str, type[Parameters]]:
        return self.registry.built_in | {model.kind: model for model in self.also}

    def find(self, kind: str) -> type[Parameters]:
        """Return the class of a kind. The one class of a component without kinds has the kind ""."""
        if kind and list(self.built_in) == [""]:
            raise InputError(
                f"This key has no kinds, so it cannot be '{kind:.60}'. "
                f"Give a mapping, whose keys may be {', '.join(keys_of(self.built_in['']))}."
            )
        return self.built_in.get(kind) or self.registry.find(kind, [model.kind for model in self.also])


def _part(
    noun: str, kinds: Sequence[type[Parameters]], description: str, base: Any = None, implied: str = "", **_: Any
) -> Part:
    """Return a component whose first kind is the default. Users can add kinds to it if it has a `base`."""
    first = kinds[0].kind
    return Part(Registry(noun, kinds, base), default=first or {}, implied=implied or first, description=description)


def _stages() -> dict[str, Part]:
    """Return the components that the fields of `Point` declare in their metadata."""
    parts = {}
    for stage in fields(Point):
        if "kinds" in stage.metadata:
            part = _part(stage.name, **stage.metadata)
            parts[stage.name] = replace(part, default=None) if stage.default is None else part
    return parts


PARTS = {
    "channel": _part("channel", [Haar, Fibre, MeasuredFile], "The fibre's transfer matrix H in each trial.", Channel),
    "training": _part(
        "training", [Gaussian, PhaseOnly, Sparse, TrainingFile], "The N known symbols that H is found from.", Training
    ),
    "estimators": Part(ESTIMATORS, ["admm"], None, "The methods that find H from the intensities.", (Perfect,)),
    **_stages(),
}
