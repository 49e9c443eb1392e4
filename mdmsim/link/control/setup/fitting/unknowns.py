"""The unknowns of a fit as one vector, and how a step in them changes the model."""

from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.link.compensation.stack import ChipErrors
from mdmsim.link.control.setup.fitting.derivatives import LEFT_OUT, FirstRows
from mdmsim.link.control.setup.fitting.model import Model

# A fit that has gone astray is held within these limits, where a chip can still be programmed.
_MOST_SLOPE_ERROR = 0.5
_MOST_CROSSTALK = 0.25
_LONGEST_STEP = 1.0


class Unknowns(NamedTuple):
    """Where each kind of unknown lies in the vector. A kind that is not fitted has an empty slice.

    Attributes:
        rotations: For H → H exp(G), the real and then the imaginary parts above the diagonal of G's anti-Hermitian
            part. Its diagonal holds the phases of the inputs, which no reading shows.
        losses: The same of G's Hermitian part, whose diagonal passes for the inputs' gains.
        detector_gains: Their logarithms.
        input_gains: Their logarithms.
        phases: The fixed errors of 2θ and φ. Those of the outputs are not seen, or pass for a part of H.
        splitters: α and β.
        slopes: g of the heaters of 2θ and φ, and of a precoder's outputs.
        heater_crosstalk: c.
    """

    rotations: slice
    losses: slice
    detector_gains: slice
    input_gains: slice
    phases: slice
    splitters: slice
    slopes: slice
    heater_crosstalk: slice

    @classmethod
    def of(cls, modes: int, *, lossy: bool, chip: bool, backwards: bool) -> "Unknowns":
        """Return the unknowns of a fibre that may be `lossy`, of the gains, and perhaps of the `chip`."""
        twice_pairs = modes * (modes - 1)
        sizes = dict.fromkeys(cls._fields, 0)
        sizes.update(rotations=twice_pairs, detector_gains=modes, input_gains=modes)
        if lossy:
            sizes.update(losses=twice_pairs)
        if chip:
            slopes = modes**2 if backwards else twice_pairs
            sizes.update(phases=twice_pairs, splitters=twice_pairs, slopes=slopes, heater_crosstalk=1)
        stops = np.cumsum(list(sizes.values())).tolist()
        return cls(*(slice(stop - size, stop) for size, stop in zip(sizes.values(), stops, strict=True)))

    @property
    def size(self) -> int:
        return self.heater_crosstalk.stop

    @property
    def has_chip(self) -> bool:
        return self.size > self.input_gains.stop

    @property
    def with_fitted_prior(self) -> tuple[slice, slice, slice]:
        """The kinds of error whose sizes are fitted too, in the order of `Model.prior_variances`."""
        return self.phases, self.splitters, self.slopes

    @property
    def first_rows(self) -> FirstRows:
        return FirstRows(*(kind.start if kind.stop > kind.start else LEFT_OUT for kind in self))

    def shown_by_input(self, lit: int, modes: int) -> Integer:
        """Return the places of those unknowns of the fibre and the gains on which the readings of one input depend."""
        upper, lower = np.triu_indices(modes, 1)
        is_shown = np.tile((upper == lit) | (lower == lit), 2)
        mask = np.full(self.size, False)
        for kind in (self.rotations, self.losses):
            if kind.stop > kind.start:
                mask[kind] = is_shown
        mask[self.detector_gains] = True
        mask[self.input_gains.start + lit] = True
        return np.flatnonzero(mask)

    def vector(self, errors: ChipErrors, trials: Integer) -> Real:
        """Return the chip's `errors` in some trials as vectors (T, P), with zeros for the fibre and the gains."""
        vectors = np.zeros((len(trials), self.size))
        for kind, values in self._views(errors):
            vectors[:, kind] = values[trials]
        return vectors

    def move(self, model: Model, trials: Integer, steps: Real) -> None:
        """Change the model of some trials by `steps` (T, P)."""
        steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
        model.channels[trials] = model.channels[trials] @ self._exponential(steps, model.channels.shape[1])
        model.detector_gains[trials] *= np.exp(steps[:, self.detector_gains])
        model.input_gains[trials] *= np.exp(steps[:, self.input_gains])
        if not self.has_chip:
            return
        for kind, values in self._views(model.errors):
            values[trials] += steps[:, kind]
        slopes, crosstalk = model.errors.slopes, model.errors.heater_crosstalk
        slopes[trials] = np.clip(slopes[trials], -_MOST_SLOPE_ERROR, _MOST_SLOPE_ERROR)
        crosstalk[trials] = np.clip(crosstalk[trials], -_MOST_CROSSTALK, _MOST_CROSSTALK)

    def _views(self, errors: ChipErrors) -> list[tuple[slice, Real]]:
        """Pair each kind of the chip's unknowns with a view (B, ·) of the errors that it stands for."""
        pairs = [
            (self.phases, errors.phases_rad),
            (self.splitters, errors.splitters_rad),
            (self.slopes, errors.slopes),
            (self.heater_crosstalk, errors.heater_crosstalk),
        ]
        return [(kind, array.reshape(len(array), -1)[:, : kind.stop - kind.start]) for kind, array in pairs]

    def _exponential(self, steps: Real, modes: int) -> Complex:
        """Return (I − G/2)⁻¹ (I + G/2). That is exp(G) to second order, and exactly unitary if there are no losses."""
        rows, columns = np.triu_indices(modes, 1)
        half = np.zeros((len(steps), modes, modes), complex)
        for kind, sign in ((self.rotations, -1), (self.losses, 1)):
            if kind.stop > kind.start:
                real, imaginary = np.split(steps[:, kind] / 2, 2, axis=1)
                half[:, rows, columns] += real + 1j * imaginary
                half[:, columns, rows] += sign * (real - 1j * imaginary)
        operations.add(19 * half.size * modes)
        identity = np.eye(modes, dtype=complex)
        return np.linalg.solve(identity - half, identity + half)
