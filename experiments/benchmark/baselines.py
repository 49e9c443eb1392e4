"""What a user would write without mdmsim. Nothing here uses the package."""

from functools import cache

import cvxpy as cp
import numpy as np
from scipy.linalg import cho_factor, cho_solve

LAMBDA, TAU = 10.0, 0.3


def cvxpy_rows(inputs: np.ndarray, intensities: np.ndarray) -> np.ndarray:
    """(a) Problem (4), row by row, for one channel: (N, D) and (N, L) -> (L, D)."""
    length, modes = inputs.shape
    lifted = (inputs.conj()[:, :, None] * inputs[:, None, :]).reshape(length, -1)
    rows = []
    for readings in intensities.T:
        matrix = cp.Variable((modes, modes), hermitian=True)
        misfit = cp.sum_squares(cp.real(lifted @ cp.vec(matrix, order="C")) - readings)
        cp.Problem(cp.Minimize(cp.real(cp.trace(matrix)) + LAMBDA * misfit), [matrix >> 0]).solve(cp.CLARABEL)
        values, vectors = np.linalg.eigh(matrix.value)
        rows.append(np.sqrt(values[-1]) * vectors[:, -1].conj())
    return np.array(rows)


@cache
def _upper(modes: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(modes, 1)


def _project(packed: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """The projections, and the rows that their principal components give."""
    (i, k), split, diagonal = _upper(modes), modes * (modes + 1) // 2, np.arange(modes)
    matrices = np.zeros((*packed.shape[:-1], modes, modes), complex)
    matrices[..., diagonal, diagonal] = packed[..., :modes]
    matrices[..., i, k] = (packed[..., modes:split] + 1j * packed[..., split:]) * 0.5**0.5
    values, vectors = np.linalg.eigh(matrices, UPLO="U")
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    matrices = roots @ roots.conj().swapaxes(-1, -2)
    upper = matrices[..., i, k] * 2**0.5
    return np.concatenate([matrices[..., diagonal, diagonal].real, upper.real, upper.imag], -1), roots[..., -1].conj()


def _admm(gram: np.ndarray, linear: np.ndarray, modes: int, length: int, iterations: int) -> np.ndarray:
    shift = 0.2 * length
    gram[:, range(modes**2), range(modes**2)] += shift
    small = modes < 8  # a stacked inverse beats a loop of Cholesky solves only for small systems
    factors = np.linalg.inv(gram) if small else [cho_factor(g.T, overwrite_a=True, check_finite=False) for g in gram]
    feasible, dual = np.zeros_like(linear), np.zeros_like(linear)
    for _ in range(iterations):
        sides = linear + shift * (dual + feasible)
        if small:
            free = sides @ factors
        else:
            free = np.array(
                [cho_solve(f, side.T, check_finite=False).T for f, side in zip(factors, sides, strict=True)]
            )
        feasible, rows = _project(free - dual, modes)
        dual += 0.5 * (feasible - free)
    return rows


def _gradient(gram: np.ndarray, linear: np.ndarray, modes: int, iterations: int, accelerated: bool) -> np.ndarray:
    point = ahead = np.zeros_like(linear)
    step, gamma = np.full((*linear.shape[:2], 1), 2 * LAMBDA), 1.0
    for _ in range(iterations):
        slope = ahead @ gram - linear
        new, rows = _project(ahead - step * slope, modes)
        while (long := step[..., 0] * np.vecdot(move := new - ahead, move @ gram) > np.vecdot(move, move)).any():
            step[long] *= TAU
            new[long], rows[long] = _project(ahead[long] - step[long] * slope[long], modes)
        next_gamma = 1 / (0.5 + np.sqrt(0.25 + 1 / gamma**2))
        ahead = new + next_gamma * (1 - gamma) / gamma * (new - point) if accelerated else new
        point, gamma = new, next_gamma
    return rows


def batched_numpy(inputs: np.ndarray, intensities: np.ndarray, kind: str, iterations: int) -> np.ndarray:
    """(b) The same recursions on (B, N, D) and (B, N, L): one Gram matrix for all rows, stacked `eigh`, and
    pieces of the batch small enough to stay in cache."""
    count, length, modes = inputs.shape
    (i, k), stride, results = _upper(modes), max(1, 400_000 // (length * modes**2)), []
    for start in range(0, count, stride):
        fields = np.ascontiguousarray(inputs[start : start + stride].swapaxes(1, 2))
        upper = fields[:, i] * (2**0.5 * fields.conj())[:, k]
        lifted = np.concatenate([fields.real**2 + fields.imag**2, upper.real, upper.imag], axis=1)
        gram = lifted @ lifted.swapaxes(1, 2)
        linear = (lifted @ intensities[start : start + stride]).swapaxes(1, 2).copy()
        linear[..., :modes] -= 0.5 / LAMBDA
        if kind == "admm":
            results.append(_admm(gram, linear, modes, length, iterations))
        else:
            results.append(_gradient(gram, linear, modes, iterations, kind == "nesterov"))
    return np.concatenate(results)
