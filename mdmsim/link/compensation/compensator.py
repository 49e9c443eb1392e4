"""From estimates to the matrix that is in use: each group's W, at the launch power, as the hardware makes it."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.cost import RATE, Cost
from mdmsim.link.block import Block
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.detectors import Detectors


@dataclass(frozen=True)
class Compensator:
    compensation: Compensation
    detectors: Detectors
    mesh: Mesh
    sigma: float
    mean_amplitude: float  # of the data

    def parts(self, estimates: Complex) -> list[Complex]:
        """Each group's W, before the launch power is set."""
        return [self.compensation.for_estimates(own, self.sigma) for own in self.detectors.split(estimates)]

    def ask(self, estimates: Complex) -> Complex:
        """Estimates (B, L, D) -> the W (B, D, D) that they call for."""
        asked = block_diagonal(self.parts(estimates))
        passive = self.compensation.optical or not self.compensation.trained
        return asked if passive else at_unit_launch_power(asked, self.mean_amplitude)

    def make(self, block: Block, asked: Complex) -> Complex:
        """What the hardware does when it is asked for W."""
        return asked if self.mesh.ideal else self.mesh.chips(block, self.detectors.groups).realise(asked)

    def build(self, block: Block, estimates: list[Complex]) -> Complex:
        """The W in use (B, slots, D, D), from the estimates of each slot."""
        return np.stack([self.make(block, self.ask(own)) for own in estimates], axis=1)

    def cost(self) -> Cost:
        modes = self.detectors.modes
        seconds = (100 if self.compensation.optical else 20) * modes**3 / RATE + 2e-7 * modes**2
        return Cost(seconds * (1 if self.mesh.ideal else 10), 0.0, 20 * modes**2)


def block_diagonal(blocks: list[Complex]) -> Complex:
    size = sum(block.shape[1] for block in blocks)
    matrices, start = np.zeros((len(blocks[0]), size, size), complex), 0
    for block in blocks:
        matrices[:, start : start + block.shape[1], start : start + block.shape[1]] = block
        start += block.shape[1]
    return matrices


def at_unit_launch_power(precoders: Complex, mean_amplitude: float) -> Complex:
    """c W, with the mean launched power μ² ‖W 1‖² + (1 − μ²) ‖W‖²_F set to D; μ is the data's mean amplitude."""
    peak = np.abs(precoders).max(axis=(1, 2), keepdims=True)
    precoders = precoders / np.where((peak > 0) & ((peak < 1e-100) | (peak > 1e100)), peak, 1.0)  # from any units
    together, apart = (
        np.sum(abs(precoders.sum(axis=2)) ** 2, axis=1),
        np.sum(abs(precoders) ** 2, axis=(1, 2)),
    )
    power = mean_amplitude**2 * together + (1 - mean_amplitude**2) * apart
    return precoders * np.sqrt(precoders.shape[1] / np.where(power > 0, power, 1.0))[:, None, None]
