"""The training inputs of a batch, with the work on them that rows, SNR points and estimators share."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.lifting import lifted_pieces, moments
from mdmsim.kernels.linalg.cholesky import Cholesky
from mdmsim.kernels.linalg.matmul import rows_times


def uses_gram(modes: int, length: int) -> bool:
    """Return whether the gradient methods form the D² × D² Gram matrix, rather than multiply by A and Aᵀ in turn."""
    return modes <= 16 or (modes <= 64 and modes * modes <= 1.5 * length)


def uses_small_system(modes: int, length: int) -> bool:
    """Return whether ADMM factorises an N × N matrix in place of a D² × D² one."""
    return modes > 16 and length < modes * modes


class _Unscaled(NamedTuple):
    """Symbols (B, N, D) with the scales (B,) that are still to be applied to them.

    The kernels scale as they read, which spares the convex solvers a copy.
    """

    symbols: Complex
    scales: Real


class KnownInputs:
    """Inputs x of shape (B, N, D), times `scales` (B,). A is the (N, D²) matrix whose rows are pack(x xᴴ)."""

    def __init__(self, inputs: Complex, scales: Real | None = None) -> None:
        self.trials, self.length, self.modes = inputs.shape
        if scales is None:
            scales = np.ones(self.trials)
        self._whole_batch = _Unscaled(np.ascontiguousarray(inputs, complex), scales)
        self._members: Integer | slice = slice(None)  # A subset has only these trials of the whole batch.
        self._gram: Real | None = None
        self._ridge: Cholesky | _Woodbury | None = None
        self._ridge_shift = 0.0

    def subset(self, keep: Mask) -> "KnownInputs":
        """Return the trials that are marked in `keep` (B,). Their symbols are copied only if they are read."""
        part = KnownInputs(*self._whole_batch)
        all_trials = np.arange(len(self._whole_batch.scales))
        members = all_trials[self._members][keep]
        part._members = members
        part.trials = len(members)
        if self._gram is not None:
            part._gram = self._gram[keep]
        return part

    @cached_property
    def _unscaled(self) -> _Unscaled:
        return _Unscaled(self._whole_batch.symbols[self._members], self._whole_batch.scales[self._members])

    @cached_property
    def inputs(self) -> Complex:
        """The scaled inputs (B, N, D)."""
        return self._unscaled.symbols * self._unscaled.scales[:, None, None]

    def first_inputs(self) -> Complex:
        """Return `inputs[:1]`, without scaling the other trials."""
        return self._unscaled.symbols[:1] * self._unscaled.scales[0]

    def correlate(self, intensities: Real, with_gram: bool = False) -> Real:
        """Return Aᵀd (B, L, D²) for intensities d (B, N, L). `with_gram` builds the Gram matrix in the same pass."""
        builds_gram = with_gram and self._gram is None
        gram, correlations = moments(*self._unscaled, intensities, builds_gram)
        if builds_gram:
            self._gram = gram
        return correlations

    @property
    def gram(self) -> Real:
        """The Gram matrix AᵀA, of shape (B, D², D²)."""
        if self._gram is None:
            no_intensities = np.empty((self.trials, self.length, 0))
            self._gram, _ = moments(*self._unscaled, no_intensities, True)
        return self._gram

    def gram_times(self, packed: Real) -> Real:
        """Return AᵀA c for each lifted row c of `packed` (B, L, D²)."""
        if uses_gram(self.modes, self.length):
            return rows_times(packed, self.gram)
        operations.add(4 * packed.size * self.length)
        product = np.zeros_like(packed)
        for trial, _, piece in lifted_pieces(*self._unscaled):
            product[trial] += packed[trial] @ piece @ piece.T
        return product

    def ridge(self, shift: float) -> "Cholesky | _Woodbury":
        """Return a factorisation whose `solve` takes b (B, L, D²) to (AᵀA + shift I)⁻¹ b. The last one is kept."""
        if self._ridge is None or self._ridge_shift != shift:
            self._ridge = None  # This frees the old factor before the new one is built.
            if uses_small_system(self.modes, self.length):
                self._ridge = _Woodbury(self.inputs, shift)
            else:
                self._ridge = Cholesky(self.gram, shift)
            self._ridge_shift = shift
        return self._ridge


class _Woodbury:
    """Solves with an N × N matrix: (AᵀA + s I)⁻¹ = (I − Aᵀ (A Aᵀ + s I)⁻¹ A) / s, where (A Aᵀ)_nm = |x_nᴴ x_m|²."""

    _SYMBOLS_AT_ONCE = 256

    def __init__(self, inputs: Complex, shift: float) -> None:
        trials, length, modes = inputs.shape
        overlaps = np.empty((trials, length, length))
        for start in range(0, length, self._SYMBOLS_AT_ONCE):
            symbol_slice = slice(start, start + self._SYMBOLS_AT_ONCE)
            inner_products = inputs[:, symbol_slice].conj() @ inputs.swapaxes(1, 2)
            overlaps[:, symbol_slice] = inner_products.real**2 + inner_products.imag**2
        operations.add(8 * overlaps.size * modes)
        self._inputs = _Unscaled(inputs, np.ones(trials))
        self._shift = shift
        self._factor = Cholesky(overlaps, shift, overwrite=True)

    def subset(self, keep: Mask) -> Self:
        part = copy(self)
        part._inputs = _Unscaled(self._inputs.symbols[keep], self._inputs.scales[keep])
        part._factor = self._factor.subset(keep)
        return part

    def solve(self, packed: Real) -> Real:
        """Return (AᵀA + s I)⁻¹ b for each b of `packed` (B, L, D²)."""
        trials, detectors, _ = packed.shape
        predicted = np.empty((trials, detectors, self._inputs.symbols.shape[1]))  # This will be A b.
        for trial, symbol_slice, piece in lifted_pieces(*self._inputs):
            predicted[trial, :, symbol_slice] = packed[trial] @ piece
        operations.add(2 * predicted.size * packed.shape[2])
        weights = np.ascontiguousarray(self._factor.solve(predicted).swapaxes(1, 2))
        _, correction = moments(*self._inputs, weights, False)  # This is Aᵀ times the weights.
        return (packed - correction) / self._shift
