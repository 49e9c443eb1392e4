"""The precoder or equalizer W that an estimate calls for (Fig. 2)."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.estimators.nonconvex.unitary_model import phased_unitary
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.link.stage import Stage, refuse_unusable
from mdmsim.parameters import checked_result


def are_alive(estimates: Complex) -> np.ndarray:
    """Return whether each estimate is usable, (B, 1, 1). One that is zero or not finite gives a dead link."""
    peaks = np.abs(estimates).max(axis=(1, 2), keepdims=True)
    return (peaks > 1e-100) & (peaks < 1e100)


class Compensation(Stage):
    """A rule that turns an estimate of the channel into the matrix W, and the end of the fibre where W stands."""

    optical: ClassVar[bool] = False  # W is unitary, and is built as a mesh.
    at_receiver: ClassVar[bool] = False  # W stands behind the fibre, and so needs the phases of the channel's rows.
    trained: ClassVar[bool] = True  # W depends on an estimate.
    trackable: ClassVar[bool] = False  # W is the inverse of the estimate, so a tracker can correct it directly.

    @property
    def name_in_messages(self) -> str:
        return self.kind or type(self).__name__

    @abstractmethod
    def matrix(self, estimates: Complex, sigma: float) -> Complex:
        """Return W (B, D, D) such that Ĥ W is nearly diagonal, for the complex `estimates` Ĥ (B, D, D) of B trials.

        `sigma` is σ, the deviation of a detector's thermal noise on data, where a mode's mean power is 1.
        """

    def for_estimates(self, estimates: Complex, sigma: float) -> Complex:
        """Return the result of `matrix`, checked. A dead link has W = 0, and so a BER of one half."""
        trials, rows, modes = estimates.shape
        usable = are_alive(estimates)
        found = self.matrix(np.where(usable, estimates, np.eye(rows, modes)), sigma)
        matrices = checked_result(found, self, "matrix", "(B, D, D)", (trials, modes, modes))
        refuse_unusable(matrices, self, "matrix", allow_zero=True)
        return usable * matrices

    def end_to_end(self, compensators: Complex, channels: Complex) -> Complex:
        """Return the matrices from the data to the detectors: W H for an equalizer, and H W for a precoder."""
        return compensators @ channels if self.at_receiver else channels @ compensators


class Precoder(Compensation):
    """A digital precoder: the matrix W that mixes the data ahead of the fibre, so that the fibre's mixing undoes it.

    The transmitter launches W s for the D data amplitudes s, and the detectors read |H W s|². With W near H⁻¹, each
    sees its own stream alone. To add one, subclass this, declare its parameters as annotated attributes, and write
    `matrix`. W may have any scale: mdmsim sets the mean launched power to 1 per mode.

    The conjugate transpose undoes a lossless fibre, so it reaches the crosstalk-free BER:

    >>> import mdmsim
    >>> class Matched(mdmsim.Precoder):
    ...     def matrix(self, estimates, sigma):
    ...         return estimates.conj().swapaxes(1, 2)
    >>> config = {"compensation": Matched(), "estimators": "perfect", "snr_db": 9.8, "trials": 2}
    >>> round(mdmsim.run(config).ber[0]["ber"], 5)
    0.001
    """


class DigitalPrecoder(Precoder):
    """The inverse of the estimate Ĥ, ahead of the modulators (Fig. 2a). It undoes loss too, by spending power."""

    kind = "digital_precoder"
    trackable = True

    def matrix(self, estimates: Complex, sigma: float) -> Complex:
        return _inverse(estimates)


class OpticalPrecoder(Compensation):
    """The inverse of the unitary matrix nearest Ĥ, ahead of the fibre (Fig. 2b)."""

    kind = "optical_precoder"
    optical = True
    trackable = True

    def matrix(self, estimates: Complex, sigma: float) -> Complex:
        return adjoint(phased_unitary(estimates))


class OpticalEqualizer(OpticalPrecoder):
    """The inverse of the unitary matrix nearest Ĥ, with its rows' phases found, behind the fibre (Fig. 2c)."""

    kind = "optical_equalizer"
    at_receiver = True


class NoCompensation(Compensation):
    """The data meet the channel as it is."""

    kind = "none"
    trained = False

    def matrix(self, estimates: Complex, sigma: float) -> Complex:
        return np.tile(np.eye(estimates.shape[2], dtype=complex), (len(estimates), 1, 1))

    def for_estimates(self, estimates: Complex, sigma: float) -> Complex:
        return self.matrix(estimates, sigma)


def _inverse(matrices: Complex) -> Complex:
    """Invert each matrix. A singular one gets its pseudo-inverse, so the modes that it misses carry no data."""
    try:
        inverse = np.linalg.inv(matrices)
        if np.abs(inverse).max() < 1e100:
            return inverse
    except np.linalg.LinAlgError:
        pass
    if len(matrices) == 1:
        return np.linalg.pinv(matrices)
    return np.concatenate([_inverse(matrix[None]) for matrix in matrices])
