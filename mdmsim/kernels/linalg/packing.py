"""Hermitian D × D matrices as real vectors of length D²: the diagonal, then √2 Re and √2 Im of the upper
triangle, row by row. The dot product of two such vectors is the matrices' Frobenius inner product.
"""

from functools import cache
from math import isqrt, sqrt

import numpy as np

from mdmsim.array_types import Complex, Integer, Real

ROOT_2 = sqrt(2.0)


@cache
def _upper(size: int) -> tuple[Integer, ...]:
    return np.triu_indices(size, 1)


def pack(matrices: Complex) -> Real:
    """Return the real vectors (..., D²) of Hermitian matrices (..., D, D)."""
    rows, columns = _upper(matrices.shape[-1])
    upper = ROOT_2 * matrices[..., rows, columns]
    return np.concatenate([matrices.diagonal(0, -2, -1).real, upper.real, upper.imag], axis=-1)


def unpack(packed: Real) -> Complex:
    """Return the Hermitian matrices (..., D, D) of real vectors (..., D²)."""
    size = isqrt(packed.shape[-1])
    rows, columns = _upper(size)
    split = size + len(rows)
    upper = (packed[..., size:split] + 1j * packed[..., split:]) / ROOT_2
    matrices = np.empty((*packed.shape[:-1], size, size), complex)
    matrices[..., rows, columns] = upper
    matrices[..., columns, rows] = upper.conj()
    matrices[..., range(size), range(size)] = packed[..., :size]
    return matrices


def packed_identity(size: int) -> Real:
    return (np.arange(size * size) < size).astype(float)
