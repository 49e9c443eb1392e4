"""The problem in the coordinates that the methods without lifting work in: white inputs and readings of mean 1."""

from weakref import WeakKeyDictionary

import numpy as np

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels import operations
from mdmsim.kernels.square_law.fields import Single, real_form, to_fields, to_rows

DARK = 1e-24  # of the brightest input's power: the rounding error of a field that was meant to be zero
_UNSENT = 1e-12  # of the strongest direction's power, once all inputs have the same
_PIECE = 512  # symbols whitened at a time


def covariance(inputs: Complex) -> Complex:
    """The mean of x* xᵀ, (B, D, D). As a real product BLAS sees its symmetry, and nothing is copied."""
    parts = np.ascontiguousarray(inputs).view(float)
    sums = parts.swapaxes(1, 2) @ parts / inputs.shape[1]
    operations.add(4 * inputs.size * inputs.shape[2])
    return sums[:, ::2, ::2] + sums[:, 1::2, 1::2] + 1j * (sums[:, ::2, 1::2] - sums[:, 1::2, ::2])


def white_basis(covariances: Complex) -> tuple[Complex, Integer]:
    """Rows (B, D, D) whose fields are uncorrelated and of power 1 as far as the ranks (B,) allow.

    They are the inverse square root, which unlike eigenvectors does not jump when the inputs change by rounding.
    """
    powers = covariances.diagonal(0, 1, 2).real
    lit = powers > DARK * powers.max(axis=1, keepdims=True)
    scales = lit / np.sqrt(np.where(lit, powers, 1))
    values, vectors = np.linalg.eigh(covariances * scales[:, :, None] * scales[:, None, :])
    operations.add(44 * covariances.size * covariances.shape[1])  # LAPACK reports no count: the usual estimate
    sent = values > _UNSENT * values[:, -1:]
    roots = sent / np.sqrt(np.where(sent, values, 1))
    return (vectors.conj() * roots[:, None, :]) @ vectors.swapaxes(1, 2) * scales[:, None, :], sent.sum(axis=1)


def powers_of(vectors: Complex) -> Real:
    return np.vecdot(vectors, vectors).real


class WhiteInputs:
    """The inputs as seen by the rows of `basis` (B, D, D): uncorrelated, and of mean power 1."""

    def __init__(self, inputs: Complex) -> None:
        trials, length, modes = inputs.shape
        self.covariance = covariance(inputs)
        self.basis, self.rank = white_basis(self.covariance)
        self.inverse = self.covariance.conj() @ self.basis.conj().swapaxes(1, 2)
        form = np.empty((trials, modes, 2, 2, length), np.float32)
        for start in range(0, length, _PIECE):
            piece = slice(start, start + _PIECE)
            real_form(self.basis @ inputs[:, piece].swapaxes(1, 2), form[..., piece])
        operations.add(8 * (inputs.size + self.basis.size) * modes)
        self.matrix = form.reshape(trials, 2 * modes, 2 * length)


_whitened: WeakKeyDictionary[KnownInputs, WhiteInputs] = WeakKeyDictionary()


def whitened(known: KnownInputs) -> WhiteInputs:
    """Computed once for all the estimators, SNR points and detectors that share `known`."""
    if known not in _whitened:
        _whitened[known] = WhiteInputs(known.inputs)
    return _whitened[known]


class Rows:
    """The B L rows of a batch in one list. A row is D coefficients of the white inputs, for its `readings` (·, N).

    Each detector has a scale of its own unless `as_given`.
    """

    def __init__(self, known: KnownInputs, intensities: Real, as_given: bool = False) -> None:
        self.white, self.length, self.modes = whitened(known), known.length, known.modes
        self.shape = known.trials, intensities.shape[2], known.modes
        self.count = known.trials * intensities.shape[2]
        self.trials = np.arange(self.count) // intensities.shape[2]
        # Magnitudes give a detector that holds only noise a scale too.
        levels = np.maximum(intensities.mean(axis=1), 0.5 * np.abs(intensities).mean(axis=1))
        self.gains = np.sqrt(np.ones_like(levels) if as_given else levels)[:, :, None]
        readings = np.empty((*self.shape[:2], known.length), np.float32)
        np.divide(intensities.swapaxes(1, 2), np.where(self.gains > 0, self.gains**2, 1), readings, casting="same_kind")
        self.readings = readings.reshape(self.count, known.length)

    @staticmethod
    def memory(modes: int, length: int) -> float:
        """The doubles that a descent or message passing holds for one trial's D rows."""
        return 8 * modes * length + 16 * modes**2

    def room(self) -> Single:
        """Zero fields for all rows."""
        return np.zeros((self.count, 2 * self.length), np.float32)

    def fields(self, live: Integer, coefficients: Complex, out: Single) -> Single:
        return to_fields(self.white.matrix, self.trials[live], coefficients, out)

    def coefficients(self, live: Integer, fields: Single) -> Complex:
        """The least-squares fit to the `live` rows' fields."""
        return to_rows(self.white.matrix, self.trials[live], fields)

    def to_matrices(self, coefficients: Complex) -> Complex:
        operations.add(8 * coefficients.size * self.modes)
        return coefficients.reshape(self.shape) @ self.white.basis * self.gains

    def from_matrices(self, matrices: Complex) -> Complex:
        operations.add(8 * matrices.size * self.modes)
        return (matrices @ self.white.inverse / np.where(self.gains > 0, self.gains, np.inf)).reshape(-1, self.modes)
