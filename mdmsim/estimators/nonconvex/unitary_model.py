"""What the detectors see of a unitary H, and how that changes under H <- exp(iA) H with A Hermitian."""

from functools import cache

import numpy as np
from scipy import sparse

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.linalg.packing import unpack
from mdmsim.kernels.linalg.unitary import polar


def mixing(modes: int, combined: bool) -> Complex:
    """What each detector sees of the output fields, (L, D): one each, then perhaps their sum over √D."""
    return np.vstack([np.eye(modes, dtype=complex), np.full((int(combined), modes), modes**-0.5)])


@cache
def _chain_rule(modes: int, combined: bool) -> tuple[Integer, Integer, Integer, Real]:
    """Detector l's row m_l changes by i m_l A. The non-zero derivatives of its 2D real numbers by pack(A),
    as (where each detector's entries start, which number, which parameter, value)."""
    rows = mixing(modes, combined)
    changes = [(1j * rows @ unpack(unit)).view(float).ravel() for unit in np.eye(modes * modes)]
    table = sparse.coo_matrix(np.array(changes).T)
    detector, number = np.divmod(table.row.astype(np.int64), 2 * modes)
    return np.searchsorted(detector, range(len(rows) + 1)), number, table.col.astype(np.int64), table.data


@kernel
def _assemble(
    row_normals: Real,
    row_slopes: Real,
    rule: tuple[Integer, Integer, Integer, Real],
    normal: Real,
    slope: Real,
) -> None:
    starts, number, parameter, value = rule
    for trial in range(len(normal)):
        for row in range(len(starts) - 1):
            for a in range(starts[row], starts[row + 1]):
                slope[trial, parameter[a]] += value[a] * row_slopes[trial, row, number[a]]
                for b in range(starts[row], starts[row + 1]):
                    entry = row_normals[trial, row, number[a], number[b]]
                    normal[trial, parameter[a], parameter[b]] += value[a] * value[b] * entry


def joint_equations(row_normals: Real, row_slopes: Real) -> tuple[Real, Real]:
    """The rows' own normal equations, (B, L, 2D, 2D) and (B, L, 2D), in terms of pack(A): (B, D², D²) and
    (B, D²). They must have been taken with the output fields as inputs and `mixing` as rows."""
    trials, detectors, modes = *row_slopes.shape[:2], row_slopes.shape[2] // 2
    rule = _chain_rule(modes, detectors > modes)
    normal, slope = np.zeros((trials, modes**2, modes**2)), np.zeros((trials, modes**2))
    _assemble(np.ascontiguousarray(row_normals), np.ascontiguousarray(row_slopes), rule, normal, slope)
    operations.add(3 * trials * float(np.sum(np.diff(rule[0]) ** 2)))
    return normal, slope


def phased_unitary(estimate: Complex) -> Complex:
    """The unitary matrix (B, D, D) nearest an estimate (B, L, D), with the rows' phases set if L = D + 1.

    With U the polar factor of the first D rows and ĝ the last, the phases of ĝ Uᴴ are those that the
    rows of U lack, up to a common one.
    """
    modes = estimate.shape[2]
    unitary = polar(estimate[:, :modes])
    if estimate.shape[1] == modes:
        return unitary
    overlaps = unitary.conj() @ np.nan_to_num(estimate[:, modes, :, None])
    return np.exp(1j * np.angle(overlaps)) * unitary
