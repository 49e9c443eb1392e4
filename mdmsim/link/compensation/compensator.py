"""From estimates of the channel to the matrix W that the hardware is asked for."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.compensation.architectures import Compensation
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.transmitter.transmitter import Transmitter


@dataclass(frozen=True)
class Compensator:
    """A `compensation` applied to each group of the `detectors`. `sigma` is the deviation of the noise on the data."""

    compensation: Compensation
    detectors: Detectors
    sigma: float
    transmitter: Transmitter

    @property
    def digital(self) -> bool:
        """Whether it acts ahead of the modulators. It then sets the launched power."""
        return self.compensation.trained and not self.compensation.optical

    def unscaled(self, estimates: Complex) -> Complex:
        """Return the block-diagonal W (B, D, D) for the estimates (B, L, D), before the launched power is set."""
        blocks = [self.compensation.for_estimates(rows, self.sigma) for rows in self.detectors.split(estimates)]
        return block_diagonal(blocks)

    def ask(self, estimates: Complex) -> Complex:
        """Return the W (B, D, D) that the estimates (B, L, D) call for."""
        asked = self.unscaled(estimates)
        return at_unit_launch_power(asked, self.transmitter) if self.digital else asked


def block_diagonal(blocks: list[Complex]) -> Complex:
    """Return matrices (B, D, D) with each of the `blocks` (B, n, n) on their diagonal in turn."""
    size = sum(block.shape[1] for block in blocks)
    matrices = np.zeros((len(blocks[0]), size, size), complex)
    start = 0
    for block in blocks:
        stop = start + block.shape[1]
        matrices[:, start:stop, start:stop] = block
        start = stop
    return matrices


def at_unit_launch_power(precoders: Complex, transmitter: Transmitter) -> Complex:
    """Scale each precoder (B, D, D) so that the mean launched power is 1 per mode. A precoder of zeros stays."""
    # A user's precoder may have any scale, and the squares of a very large or small one would leave the floats' range.
    peaks = np.abs(precoders).max(axis=(1, 2), keepdims=True)
    extreme = (peaks > 0) & ((peaks < 1e-100) | (peaks > 1e100))
    precoders = precoders / np.where(extreme, peaks, 1.0)

    powers = transmitter.mean_powers(precoders).mean(axis=1)
    return precoders / np.sqrt(np.where(powers > 0, powers, 1.0))[:, None, None]
