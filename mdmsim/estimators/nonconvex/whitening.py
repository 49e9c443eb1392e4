"""The problem in the coordinates that the methods without lifting work in: white inputs and readings of mean 1."""

from weakref import WeakKeyDictionary

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels import operations
from mdmsim.kernels.square_law.fields import Single, real_form, to_fields, to_rows

# An input with less than this share of the brightest one's power holds only rounding errors, and counts as dark.
DARK = 1e-24
# Once all inputs are scaled to one power, a direction with less than this share of the strongest was never sent.
_UNSENT = 1e-12
_PIECE = 512  # So many symbols are whitened at a time.


def covariance(inputs: Complex) -> Complex:
    """Return the mean of x* xᵀ over the symbols, (B, D, D).

    It is computed from the real and imaginary parts, since BLAS then sees the product's symmetry and copies nothing.
    """
    parts = np.ascontiguousarray(inputs).view(float)
    means = parts.swapaxes(1, 2) @ parts / inputs.shape[1]
    operations.add(4 * inputs.size * inputs.shape[2])
    real, imag = slice(0, None, 2), slice(1, None, 2)
    return means[:, real, real] + means[:, imag, imag] + 1j * (means[:, real, imag] - means[:, imag, real])


def white_basis(covariances: Complex) -> tuple[Complex, Integer]:
    """Return rows (B, D, D) whose fields are uncorrelated and of power 1, and the inputs' ranks (B,).

    The rows are the inverse square root of the covariance, within the directions that were sent. Unlike eigenvectors,
    that does not jump when the inputs change by a rounding error.
    """
    # Scale each input to a power of 1, so that a weak input is not taken for one that was never sent.
    powers = covariances.diagonal(0, 1, 2).real
    lit = powers > DARK * powers.max(axis=1, keepdims=True)
    scales = _inverse_roots(powers, lit)
    correlations = covariances * scales[:, :, None] * scales[:, None, :]

    values, vectors = np.linalg.eigh(correlations)
    operations.add(44 * covariances.size * covariances.shape[1])  # LAPACK gives no count. This is the usual estimate.
    sent = values > _UNSENT * values[:, -1:]
    inverse_root = (vectors.conj() * _inverse_roots(values, sent)[:, None, :]) @ vectors.swapaxes(1, 2)
    return inverse_root * scales[:, None, :], sent.sum(axis=1)


def _inverse_roots(values: Real, chosen: Mask) -> Real:
    """Return 1 / √value for the chosen values, and 0 for the others."""
    return np.where(chosen, 1 / np.sqrt(np.where(chosen, values, 1)), 0)


def powers_of(vectors: Complex) -> Real:
    """Return the squared length of each vector along the last axis."""
    return np.vecdot(vectors, vectors).real


class WhiteInputs:
    """The inputs in coordinates in which they are uncorrelated, and of mean power 1.

    Attributes:
        covariance: That of the inputs as they were given, (B, D, D).
        basis: The rows (B, D, D) that turn an input into its white coordinates.
        inverse: The inverse of `basis`, within the directions that were sent.
        rank: The number of those directions, (B,).
        matrix: The white inputs as a real matrix (B, 2D, 2N), in single precision.
    """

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
    """Return the white inputs. They are computed once for all the estimators and SNRs that share `known`."""
    if known not in _whitened:
        _whitened[known] = WhiteInputs(known.inputs)
    return _whitened[known]


class Rows:
    """The B L rows of a batch, in one list. A row is held as its D coefficients on the white inputs.

    Each detector's readings are scaled to a mean of 1, unless they are to be used `as_given`. A row's fields are held
    in single precision, as N real parts and then N imaginary parts.

    Attributes:
        count: B L.
        shape: (B, L, D).
        trials: The trial (B L,) that each row belongs to.
        gains: The amplitude (B, L, 1) that the scaling took out of each row.
        readings: The scaled intensities (B L, N).
    """

    def __init__(self, known: KnownInputs, intensities: Real, as_given: bool = False) -> None:
        """Whiten the inputs, and scale each detector's readings to a mean of about 1 unless `as_given` is set."""
        detectors = intensities.shape[2]
        self.white = whitened(known)
        self.length = known.length
        self.modes = known.modes
        self.shape = known.trials, detectors, known.modes
        self.count = known.trials * detectors
        self.trials = np.arange(self.count) // detectors

        if as_given:
            levels = np.ones((known.trials, detectors))
        else:
            # A detector that holds only noise has a mean near zero, so the magnitudes of its readings give its scale.
            levels = np.maximum(intensities.mean(axis=1), 0.5 * np.abs(intensities).mean(axis=1))
        self.gains = np.sqrt(levels)[:, :, None]
        divisors = np.where(self.gains > 0, self.gains**2, 1)
        readings = np.empty((known.trials, detectors, known.length), np.float32)
        np.divide(intensities.swapaxes(1, 2), divisors, out=readings, casting="same_kind")
        self.readings = readings.reshape(self.count, known.length)

    @staticmethod
    def memory(modes: int, length: int) -> float:
        """Return the number of doubles that a descent or message passing holds for the D rows of one trial."""
        return 8 * modes * length + 16 * modes**2

    def zero_fields(self) -> Single:
        """Return new fields (B L, 2N) for all rows, filled with zeros."""
        return np.zeros((self.count, 2 * self.length), np.float32)

    def fields(self, live: Integer, coefficients: Complex, out: Single) -> Single:
        """Return the fields that the `live` rows give with these coefficients. They are written into `out`."""
        return to_fields(self.white.matrix, self.trials[live], coefficients, out)

    def coefficients(self, live: Integer, fields: Single) -> Complex:
        """Return the coefficients that fit the `live` rows' fields best, by least squares."""
        return to_rows(self.white.matrix, self.trials[live], fields)

    def to_matrices(self, coefficients: Complex) -> Complex:
        """Turn the coefficients (B L, D) into matrices (B, L, D) for the inputs and readings as they were given."""
        operations.add(8 * coefficients.size * self.modes)
        return coefficients.reshape(self.shape) @ self.white.basis * self.gains

    def from_matrices(self, matrices: Complex) -> Complex:
        """Undo `to_matrices`. The row of a detector that read only zeros becomes zero."""
        operations.add(8 * matrices.size * self.modes)
        divisors = np.where(self.gains > 0, self.gains, np.inf)
        return (matrices @ self.white.inverse / divisors).reshape(-1, self.modes)
