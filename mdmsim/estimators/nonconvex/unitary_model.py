"""What the detectors see of a unitary H, and how that changes under H <- exp(iA) H with A Hermitian."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.linalg.packing import unpack
from mdmsim.kernels.linalg.unitary import polar


def mixing(modes: int, combined: bool) -> Complex:
    """Return the matrix (L, D) from the output fields to the detectors' fields.

    Each output has a detector. If `combined`, a last detector sees the sum of all outputs, divided by √D.
    """
    one_each = np.eye(modes, dtype=complex)
    if not combined:
        return one_each
    return np.vstack([one_each, np.full(modes, modes**-0.5)])


class _ChainRule(NamedTuple):
    """The derivatives of the detectors' rows by the D² real parameters of A, as a list of those that are not zero."""

    starts: Integer  # The entries of detector l are those from starts[l] up to starts[l + 1].
    numbers: Integer  # An entry belongs to one of the 2D real numbers of its detector's row,
    parameters: Integer  # and to one parameter of A.
    values: Real


@cache
def _chain_rule(modes: int, combined: bool) -> _ChainRule:
    """Differentiate the row m of each detector, which changes by i m A."""
    rows = mixing(modes, combined)
    changes = [(1j * rows @ unpack(unit)).view(float).ravel() for unit in np.eye(modes * modes)]
    table = sparse.coo_matrix(np.array(changes).T)
    detectors, numbers = np.divmod(table.row.astype(np.int64), 2 * modes)
    starts = np.searchsorted(detectors, range(len(rows) + 1))
    return _ChainRule(starts, numbers, table.col.astype(np.int64), table.data)


@kernel
def _assemble(
    row_normals: Real,
    row_slopes: Real,
    rule: tuple[Integer, Integer, Integer, Real],
    normal: Real,
    slope: Real,
) -> None:
    """Add the rows' normal equations to `normal` and `slope`, through the fields of a `_ChainRule`."""
    starts, number, parameter, value = rule
    for trial in range(len(normal)):
        for row in range(len(starts) - 1):
            for a in range(starts[row], starts[row + 1]):
                slope[trial, parameter[a]] += value[a] * row_slopes[trial, row, number[a]]
                for b in range(starts[row], starts[row + 1]):
                    entry = row_normals[trial, row, number[a], number[b]]
                    normal[trial, parameter[a], parameter[b]] += value[a] * value[b] * entry


def joint_equations(row_normals: Real, row_slopes: Real) -> tuple[Real, Real]:
    """Join the rows' normal equations into those of the D² parameters of A: JᵀJ (B, D², D²) and Jᵀr (B, D²).

    The rows' equations, (B, L, 2D, 2D) and (B, L, 2D), must have been taken with the output fields as the inputs, and
    with `mixing` as the rows.
    """
    trials, detectors, numbers = row_slopes.shape
    modes = numbers // 2
    rule = _chain_rule(modes, combined=detectors > modes)
    normal = np.zeros((trials, modes**2, modes**2))
    slope = np.zeros((trials, modes**2))
    _assemble(np.ascontiguousarray(row_normals), np.ascontiguousarray(row_slopes), tuple(rule), normal, slope)
    entries_per_detector = np.diff(rule.starts)
    operations.add(3 * trials * float(np.sum(entries_per_detector**2)))
    return normal, slope


def phased_unitary(estimate: Complex) -> Complex:
    """Return the unitary matrix (B, D, D) nearest an estimate (B, L, D), with the rows' phases set if L = D + 1.

    With U the polar factor of the first D rows and ĝ the last, the phases of ĝ Uᴴ are those that the
    rows of U lack, up to a common one.
    """
    modes = estimate.shape[2]
    unitary = polar(estimate[:, :modes])
    if estimate.shape[1] == modes:
        return unitary
    overlaps = unitary.conj() @ np.nan_to_num(estimate[:, modes, :, None])
    return np.exp(1j * np.angle(overlaps)) * unitary
