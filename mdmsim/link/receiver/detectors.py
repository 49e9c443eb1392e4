"""Which detector sees what during training, and which modes are processed together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.nonconvex.unitary_model import mixing
from mdmsim.kernels.square_law.intensities import intensities_of


def _side_by_side(parts: list[Real]) -> Real:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


@dataclass(frozen=True)
class Detectors:
    """L readings: one of each output mode and then, if `combined`, one of each group's fields summed over √size.

    The equalizer takes that extra reading by sending the training again. An estimate (B, L, D) has a row for each
    reading, which is zero outside its own group.
    """

    groups: list[slice]
    combined: bool = False

    @property
    def modes(self) -> int:
        return int(self.groups[-1].stop)

    @property
    def largest(self) -> int:
        """The size of the largest group."""
        return max(group.stop - group.start for group in self.groups)

    def _rows(self) -> Iterator[tuple[list[int], slice]]:
        for number, group in enumerate(self.groups):
            yield [*range(group.start, group.stop), *[self.modes + number] * self.combined], group

    def powers(self, inputs: Complex, channels: Complex) -> Real:
        """|y|² without noise: (B, N, D) and (B, D, D) -> (B, N, L)."""
        sums = [channels[:, g].sum(axis=1, keepdims=True) / np.sqrt(g.stop - g.start) for g in self.groups]
        return _side_by_side([intensities_of(inputs, rows) for rows in [channels, *sums * self.combined]])

    def readings_by_group(self, intensities: Real) -> list[Real]:
        if len(self.groups) == 1:
            return [intensities]
        return [np.ascontiguousarray(intensities[..., rows]) for rows, _ in self._rows()]

    def split(self, estimates: Complex) -> list[Complex]:
        """(B, L, D) -> each group's (B, size or size + 1, size)."""
        return [estimates] if len(self.groups) == 1 else [estimates[:, rows, group] for rows, group in self._rows()]

    def join(self, parts: Sequence[Complex]) -> Complex:
        """The reverse of `split`."""
        if len(parts) == 1:
            return parts[0]
        estimates = np.zeros((len(parts[0]), sum(part.shape[1] for part in parts), self.modes), complex)
        for part, (rows, group) in zip(parts, self._rows(), strict=True):
            estimates[:, rows, group] = part
        return estimates

    def true_rows(self, channels: Complex) -> Complex:
        """What a flawless estimator would return."""
        return self.join([mixing(g.stop - g.start, self.combined) @ channels[:, g, g] for g in self.groups])


def with_phases(estimates: Complex, references: Complex) -> Complex:
    """Turn each row until its product with its random reference is real.

    A trial's BER depends on the rows' phases, which no detector sees and each solver leaves to chance in its own
    way. This makes them uniform and the same for all estimators, so that comparisons stay paired.
    """
    return estimates * np.exp(1j * np.angle(np.vecdot(estimates, references)))[..., None]
