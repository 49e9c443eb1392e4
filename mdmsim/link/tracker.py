"""Tracking as a stage: its parameters, joined with the rest of the link that it runs in."""

from dataclasses import dataclass
from typing import Any

from mdmsim.array_types import Complex
from mdmsim.cost import Cost
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.compensator import Compensator, block_diagonal
from mdmsim.link.signalling import Signalling
from mdmsim.link.tracking import Tracked, Tracking


@dataclass(frozen=True)
class Tracker:
    tracking: Tracking
    compensator: Compensator
    signalling: Signalling
    drift: Drift
    mode_groups: list[slice]
    start_variance: float  # the crosstalk that the training should leave

    def follow(self, block: Block, channels: Complex, estimates: Complex) -> Tracked:
        compensation = self.compensator.compensation
        if compensation.at_receiver:  # with its rows' phases set
            estimates = adjoint(block_diagonal(self.compensator.parts(estimates)))
        return self.tracking.follow(
            block.rng("tracking"),
            channels,
            estimates,
            unitary=compensation.optical,
            at_receiver=compensation.at_receiver,
            groups=self.compensator.detectors.groups,
            drift_groups=self.mode_groups,
            drift=self.drift,
            modulation=self.signalling.modulation,
            noise=self.signalling.noise,
            chips=self.compensator.mesh.chips(block, self.compensator.detectors.groups),
            start_variance=self.start_variance,
        )

    def check(self) -> None:
        compensation = self.compensator.compensation
        if not compensation.trackable:
            raise ValueError(
                f"turns W directly, so it cannot serve {compensation.kind or 'a precoder of your own'}; use "
                "digital_precoder, optical_precoder or optical_equalizer"
            )
        self.tracking.check(**self._size())

    def cost(self) -> Cost:
        return Cost(
            self.tracking.seconds(**self._size()), 0.0, 8 * self.drift.steps * self.compensator.detectors.modes**2
        )

    def _size(self) -> dict[str, Any]:
        hardware = self.compensator
        at_receiver, modes = hardware.compensation.at_receiver, hardware.detectors.modes
        return {"at_receiver": at_receiver, "modes": modes, "drift": self.drift, "mesh": hardware.mesh}
