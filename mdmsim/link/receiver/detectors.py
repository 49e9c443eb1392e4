"""Which detector sees what during training, and which modes are processed together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.nonconvex.unitary_model import mixing
from mdmsim.kernels.square_law.intensities import intensities_of


@dataclass(frozen=True)
class Detectors:
    """The L readings that are taken of each training symbol.

    There is one of each output mode. If `combined`, there follows one for each of the `groups`: the intensity of the
    sum of its fields, over the number of its modes. An optical equalizer takes that by sending the training again.
    An estimate (B, L, D) has a row for each reading, which is zero outside the reading's group.
    """

    groups: list[slice]
    combined: bool = False

    @property
    def modes(self) -> int:
        return int(self.groups[-1].stop)

    @property
    def largest_group_size(self) -> int:
        """The number of modes in the largest group."""
        return max(group.stop - group.start for group in self.groups)

    def _rows(self) -> Iterator[tuple[list[int], slice]]:
        """Yield the numbers of each group's readings, and the group."""
        for number, group in enumerate(self.groups):
            rows = list(range(group.start, group.stop))
            if self.combined:
                rows.append(self.modes + number)
            yield rows, group

    def powers(self, inputs: Complex, channels: Complex) -> Real:
        """Return the readings (B, N, L) without noise, for inputs (B, N, D) and channels (B, D, D)."""
        of_each_mode: Real = intensities_of(inputs, channels)
        if not self.combined:
            return of_each_mode
        of_each_group = []
        for group in self.groups:
            summed_row = channels[:, group].sum(axis=1, keepdims=True) / np.sqrt(group.stop - group.start)
            of_each_group.append(intensities_of(inputs, summed_row))
        return np.concatenate([of_each_mode, *of_each_group], axis=2)

    def readings_by_group(self, intensities: Real) -> list[Real]:
        """Return each group's columns of the readings (B, N, L)."""
        if len(self.groups) == 1:
            return [intensities]
        return [np.ascontiguousarray(intensities[..., rows]) for rows, _ in self._rows()]

    def split(self, estimates: Complex) -> list[Complex]:
        """Return each group's block of the estimates (B, L, D): its readings' rows and its modes' columns."""
        if len(self.groups) == 1:
            return [estimates]
        return [estimates[:, rows, group] for rows, group in self._rows()]

    def join(self, blocks: Sequence[Complex]) -> Complex:
        """Return the estimates (B, L, D) that `split` would cut into these blocks."""
        if len(blocks) == 1:
            return blocks[0]
        trials = len(blocks[0])
        readings = sum(block.shape[1] for block in blocks)
        estimates = np.zeros((trials, readings, self.modes), complex)
        for block, (rows, group) in zip(blocks, self._rows(), strict=True):
            estimates[:, rows, group] = block
        return estimates

    def true_rows(self, channels: Complex) -> Complex:
        """Return the estimates (B, L, D) that a flawless estimator would give of the channels (B, D, D)."""
        blocks = [mixing(group.stop - group.start, self.combined) @ channels[:, group, group] for group in self.groups]
        return self.join(blocks)


def with_phases(estimates: Complex, references: Complex) -> Complex:
    """Turn each row until its product with its random reference is real.

    A trial's BER depends on the rows' phases, which no detector sees and each solver leaves to chance in its own
    way. This makes them uniform and the same for all estimators, so that comparisons stay paired.
    """
    return estimates * np.exp(1j * np.angle(np.vecdot(estimates, references)))[..., None]
