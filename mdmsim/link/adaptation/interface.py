"""The one interface of whatever sets the compensator, or keeps it up to date."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.protocol import Fit
from mdmsim.link.assembly import Link
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.scene import Draws
from mdmsim.link.stage import LinkStage


@dataclass(frozen=True)
class TrainingRecord:
    """Known inputs (B, N, D), the intensities (B, N, L) that they gave, and the estimator's fit to them."""

    inputs: Complex
    intensities: Real
    fit: Fit


@dataclass(frozen=True)
class Control:
    """Where the adaptations have got to, for a block of B trials."""

    fibre: MovingFibre  # as it is when the data begin
    estimates: Complex  # (B, L, D): the latest, with a random phase on each row
    asked: Complex  # (B, D, D): the W that they call for
    compensators: Complex  # (B, slots or 1, D, D): the W that the hardware makes, in the middle of each slot
    training: TrainingRecord | None = None
    phases: list[Real] | None = None  # (B, n²) for each group's mesh, where a setup found them on the mesh itself
    mesh_settings: int | None = None  # those that it tried
    operations: float = 0.0  # for one channel and one update interval, of the continuous adaptations
    lost: float | None = None  # the share of the slots in which one of those had lost the fibre

    @classmethod
    def unset(cls, fibre: MovingFibre) -> "Control":
        nothing = np.broadcast_to(np.eye(fibre.drawn.shape[1], dtype=complex), fibre.drawn.shape)
        return cls(fibre, nothing, nothing, nothing[:, None])


class Adaptation(LinkStage):
    """It learns of the fibre only through noisy readings, unless the estimator is `perfect`."""

    active: ClassVar[bool] = True  # False for a kind that stands for none
    continuous: ClassVar[bool] = False  # it acts all through the update interval, and counts its own operations
    counted: ClassVar[bool] = True  # its heavy steps, but for the estimator's, report their operations
    uses_estimator: ClassVar[bool] = True
    sends_training: ClassVar[bool] = False  # it leaves `Control.training`

    @property
    def needs_phases(self) -> bool:
        """Whether the data must carry agreed phases."""
        return False

    @abstractmethod
    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        """Take over from the adaptation before."""
