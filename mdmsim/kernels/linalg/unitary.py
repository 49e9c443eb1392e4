"""Unitary matrices: orthonormalising, the nearest one, and steps along the group."""

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.linalg.packing import unpack
from mdmsim.kernels.normals import complex_normals

_SMALL = 40  # Above so many modes, LAPACK's blocked QR is faster than the kernel.


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


@kernel
def _orthonormalise(matrices: Complex) -> None:
    """Apply Gram-Schmidt to the rows, in place. Each projection is done twice, to keep full accuracy."""
    size = matrices.shape[1]
    for matrix in matrices:
        for i in range(size):
            for step in range(2 * i):
                earlier = step % i
                overlap = 0j
                for k in range(size):
                    overlap += matrix[earlier, k].conjugate() * matrix[i, k]
                for k in range(size):
                    matrix[i, k] -= overlap * matrix[earlier, k]
            power = 0.0
            for k in range(size):
                power += matrix[i, k].real ** 2 + matrix[i, k].imag ** 2
            for k in range(size):
                matrix[i, k] *= 1.0 / np.sqrt(power)


def haar(rng: np.random.Generator, count: int, size: int) -> Complex:
    """Return uniformly random unitary matrices (count, size, size).

    Each is the Q of a Gaussian matrix's QR decomposition with R's diagonal positive, which is what Gram-Schmidt
    gives.
    """
    matrices = complex_normals(rng, count, size, size)
    if size > _SMALL:
        columns, triangles = np.linalg.qr(matrices.swapaxes(1, 2))
        signs = np.sign(triangles.diagonal(axis1=1, axis2=2))
        return np.multiply(columns.swapaxes(1, 2), signs[:, :, None], order="C")
    _orthonormalise(matrices)
    return matrices


def polar(matrices: Complex) -> Complex:
    """Return the unitary matrices nearest to (B, D, D). NaN counts as zero, and a singular matrix is completed."""
    left, _, right = np.linalg.svd(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    operations.add(90 * matrices.size * matrices.shape[-1])  # LAPACK reports no count; this is the usual estimate.
    return left @ right


def rotate(generators: Real, matrices: Complex) -> Complex:
    """Return (I − iA/2)⁻¹ (I + iA/2) H for packed Hermitian A. The factor is unitary, and exp(iA) to second order."""
    half = 0.5j * unpack(generators)
    operations.add(19 * matrices.size * matrices.shape[-1])
    return np.linalg.solve(np.eye(half.shape[-1]) - half, matrices + half @ matrices)
