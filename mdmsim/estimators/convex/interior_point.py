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
    """Return the matrix that takes pack(C) to Clarabel's triangle of the real matrix [[Re C, −Im C], [Im C, Re C]].

    That real matrix is positive semidefinite exactly when C is.
    """
    basis = unpack(np.eye(modes * modes))
    real = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    columns, rows = np.tril_indices(2 * modes)
    triangles = real[:, rows, columns] * np.where(rows == columns, 1.0, ROOT_2)
    return sparse.csc_matrix(triangles.T)


def _minimiser(*problem: Any) -> Any:
    """Return Clarabel's solution, or NaN where it finds none."""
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
        # Clarabel minimises ½ cᵀP c + qᵀc, with r − M c in a cone. Here P = G / N, q = −b / N and r = 0.
        linear = self._linear_term(known, intensities, with_gram=True) / known.length
        constraint = -_embedding(known.modes)
        offset = np.zeros(constraint.shape[0])
        cones = [clarabel.PSDTriangleConeT(2 * known.modes)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        optimum = np.empty_like(linear)
        for trial, gram in enumerate(known.gram):
            quadratic = sparse.csc_matrix(np.triu(gram / known.length))
            for row, row_linear in enumerate(linear[trial]):
                optimum[trial, row] = _minimiser(quadratic, -row_linear, constraint, offset, cones, settings)
        # The projection finds each solution's eigenvectors, and so its principal component.
        cone = Cone(optimum.shape)
        cone.project(optimum)
        return principal_rows(cone)

    def memory(self, modes: int, length: int) -> float:
        return super().memory(modes, length) + 40 * modes**4
