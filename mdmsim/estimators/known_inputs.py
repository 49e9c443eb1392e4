"""The training inputs of a batch, with the work on them that rows, SNR points and estimators share."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.lifting import lifted_pieces, moments
from mdmsim.kernels.linalg.cholesky import Cholesky
from mdmsim.kernels.linalg.matmul import rows_times


def uses_gram(modes: int, length: int) -> bool:
    """Whether the gradient methods form the D² × D² Gram matrix, or multiply by A and Aᵀ in turn."""
    return modes <= 16 or (modes <= 64 and modes * modes <= 1.5 * length)


def uses_small_system(modes: int, length: int) -> bool:
    """Whether ADMM factorises an N × N matrix in place of a D² × D² one."""
    return modes > 16 and length < modes * modes


class KnownInputs:
    """Inputs x of shape (B, N, D), times `scales` (B,). A is the (N, D²) matrix whose rows are pack(x xᴴ)."""

    def __init__(self, inputs: Complex, scales: Real | None = None) -> None:
        self.trials, self.length, self.modes = inputs.shape
        # The kernels scale as they read, which spares the convex solvers a copy.
        self._batch = np.ascontiguousarray(inputs, complex), np.ones(self.trials) if scales is None else scales
        self._members: Integer | slice = slice(None)
        self._gram: Real | None = None
        self._ridge: tuple[float, Cholesky | _Woodbury] | None = None

    def subset(self, keep: Mask) -> "KnownInputs":
        """The trials marked in `keep` (B,). Their symbols are copied only if they are read."""
        part = KnownInputs(*self._batch)
        members = np.arange(part.trials)[self._members][keep]
        part._members, part.trials = members, len(members)
        part._gram = None if self._gram is None else self._gram[keep]
        return part

    @cached_property
    def _source(self) -> tuple[Complex, Real]:
        return self._batch[0][self._members], self._batch[1][self._members]

    @cached_property
    def inputs(self) -> Complex:
        return self._source[0] * self._source[1][:, None, None]

    def first_inputs(self) -> Complex:
        """`inputs[:1]`, without scaling the others."""
        return self._source[0][:1] * self._source[1][0]

    def correlate(self, intensities: Real, with_gram: bool = False) -> Real:
        """Aᵀd: (B, N, L) -> (B, L, D²). `with_gram` builds the Gram matrix in the same pass, if need be."""
        with_gram = with_gram and self._gram is None
        gram, correlations = moments(*self._source, intensities, with_gram)
        if with_gram:
            self._gram = gram
        return correlations

    @property
    def gram(self) -> Real:
        """AᵀA, shape (B, D², D²)."""
        if self._gram is None:
            self._gram, _ = moments(*self._source, np.empty((self.trials, self.length, 0)), True)
        return self._gram

    def gram_times(self, packed: Real) -> Real:
        """AᵀA c for each row c of (B, L, D²)."""
        if uses_gram(self.modes, self.length):
            return rows_times(packed, self.gram)
        operations.add(4 * packed.size * self.length)
        product = np.zeros_like(packed)
        for trial, _, piece in lifted_pieces(*self._source):
            product[trial] += packed[trial] @ piece @ piece.T
        return product

    def ridge(self, shift: float) -> "Cholesky | _Woodbury":
        """A factorisation whose `solve` is b -> (AᵀA + shift I)⁻¹ b on (B, L, D²). The last one is kept."""
        if self._ridge is None or self._ridge[0] != shift:
            self._ridge = None  # free the old factor before the new one is built
            small = uses_small_system(self.modes, self.length)
            self._ridge = shift, _Woodbury(self.inputs, shift) if small else Cholesky(self.gram, shift)
        return self._ridge[1]


class _Woodbury:
    """(AᵀA + s I)⁻¹ = (I − Aᵀ (A Aᵀ + s I)⁻¹ A) / s, where (A Aᵀ)_nm = |x_nᴴ x_m|²."""

    def __init__(self, inputs: Complex, shift: float) -> None:
        trials, length, modes = inputs.shape
        overlaps = np.empty((trials, length, length))
        for start in range(0, length, 256):
            inner = inputs[:, start : start + 256].conj() @ inputs.swapaxes(1, 2)
            overlaps[:, start : start + 256] = inner.real**2 + inner.imag**2
        operations.add(8 * overlaps.size * modes)
        self._source, self._shift = (inputs, np.ones(trials)), shift
        self._factor = Cholesky(overlaps, shift, overwrite=True)

    def subset(self, keep: Mask) -> Self:
        part = copy(self)
        part._source, part._factor = (self._source[0][keep], self._source[1][keep]), self._factor.subset(keep)
        return part

    def solve(self, packed: Real) -> Real:
        predicted = np.empty((*packed.shape[:2], self._source[0].shape[1]))
        for trial, symbols, piece in lifted_pieces(*self._source):
            predicted[trial, :, symbols] = packed[trial] @ piece
        operations.add(2 * predicted.size * packed.shape[2])
        weights = np.ascontiguousarray(self._factor.solve(predicted).swapaxes(1, 2))
        return (packed - moments(*self._source, weights, False)[1]) / self._shift
