"""Problem (4) handed to a general interior-point solver. Clarabel stands for the paper's CVX."""

from functools import cache
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.convex.problem import ConvexSolver, principal_rows
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.kernels.linalg.packing import ROOT_2, unpack


@cache
def _embedding(modes: int) -> Any:
    """The map from pack(C) to Clarabel's triangle of [[Re C, −Im C], [Im C, Re C]], which is ⪰ 0 with C."""
    basis = unpack(np.eye(modes * modes))
    real = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    columns, rows = np.tril_indices(2 * modes)
    return sparse.csc_matrix((real[:, rows, columns] * np.where(rows == columns, 1.0, ROOT_2)).T)


def _minimiser(*problem: Any) -> Any:
    """Clarabel's solution, or NaN where it finds none."""
    try:
        solution = clarabel.DefaultSolver(*problem).solve()
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return np.nan
    solved = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
    return solution.x if solution.status in solved else np.nan


class InteriorPoint(ConvexSolver):
    """The optimum of the convex problem, row by row: the slow reference."""

    kind = "interior_point"
    max_modes = 40

    def fit(self, known: KnownInputs, intensities: Real) -> Complex:
        linear = self._linear_term(known, intensities, with_gram=True) / known.length
        constraint, cones = -_embedding(known.modes), [clarabel.PSDTriangleConeT(2 * known.modes)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        optimum = np.empty_like(linear)
        for trial, gram in enumerate(known.gram):
            quadratic = sparse.csc_matrix(np.triu(gram / known.length))
            for row, own in enumerate(linear[trial]):
                sides = np.zeros(constraint.shape[0])
                optimum[trial, row] = _minimiser(quadratic, -own, constraint, sides, cones, settings)
        cone = Cone(optimum.shape)
        cone.project(optimum)
        return principal_rows(cone)

    def memory(self, modes: int, length: int) -> float:
        return super().memory(modes, length) + 40 * modes**4
