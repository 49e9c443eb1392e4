"""From estimates to the matrix that is in use: each group's W, at the launch power, as the hardware makes it."""

from dataclasses import dataclass, replace

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.block import Block
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.transmitter.transmitter import Transmitter


@dataclass(frozen=True)
class Compensator:
    compensation: Compensation
    detectors: Detectors
    mesh: Mesh
    sigma: float
    transmitter: Transmitter

    @property
    def digital(self) -> bool:
        """Whether it acts ahead of the modulators. It then sets the launched power."""
        return self.compensation.trained and not self.compensation.optical

    def parts(self, estimates: Complex) -> list[Complex]:
        """Each group's W, before the launch power is set."""
        return [self.compensation.for_estimates(own, self.sigma) for own in self.detectors.split(estimates)]

    def ask(self, estimates: Complex) -> Complex:
        """Estimates (B, L, D) -> the W (B, D, D) that they call for."""
        asked = block_diagonal(self.parts(estimates))
        return at_unit_launch_power(asked, self.transmitter) if self.digital else asked

    def make(self, block: Block, asked: Complex) -> Complex:
        """What the hardware does when it is asked for W."""
        return asked if self.mesh.ideal else self.mesh.chips(block, self.detectors.groups).realise(asked)

    def expect(self, block: Block, asked: Complex) -> Complex:
        """What the controller takes that to be: a mesh's loss is known from its design."""
        return replace(self, mesh=Mesh(layout=self.mesh.layout, loss_db=self.mesh.loss_db)).make(block, asked)


def block_diagonal(blocks: list[Complex]) -> Complex:
    size = sum(block.shape[1] for block in blocks)
    matrices, start = np.zeros((len(blocks[0]), size, size), complex), 0
    for block in blocks:
        matrices[:, start : start + block.shape[1], start : start + block.shape[1]] = block
        start += block.shape[1]
    return matrices


def at_unit_launch_power(precoders: Complex, transmitter: Transmitter) -> Complex:
    """c W, with the mean launched power set to 1 per mode."""
    peak = np.abs(precoders).max(axis=(1, 2), keepdims=True)
    precoders = precoders / np.where((peak > 0) & ((peak < 1e-100) | (peak > 1e100)), peak, 1.0)  # from any units
    power = transmitter.mean_powers(precoders).mean(axis=1)
    return precoders / np.sqrt(np.where(power > 0, power, 1.0))[:, None, None]
