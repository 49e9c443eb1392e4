"""MATLAB files up to v7, and what v7.3 shares with them."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.mat_tags import check_tags
from mdmsim.arrays.stored import NUMERIC_KINDS, Entry, Stored, choose

MATLAB_MEND = "Save a numeric matrix, or a cell of matrices of one size (from a table t, save t{:,:})"


def read_mat(path: Path, key: str | None) -> Stored:
    """One variable, or field of a struct, with MATLAB's shape."""
    from scipy.io import loadmat

    # SciPy knows the option from 1.15 on, and from 1.18 on warns of a sparse variable unless it is given.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
    with path.open("rb") as file, warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, or reads wrongly.
        warnings.filterwarnings("error", "Unreadable variable|We do not support byte ordering")
        warnings.simplefilter("error", RuntimeWarning)
        check_tags(file)
        variables = {name: value for name, value in loadmat(file, **options).items() if not name.startswith("__")}
    entries = dict(entry for name, value in variables.items() for entry in _walk(name, value))
    return choose(entries, key, MATLAB_MEND)


def _walk(name: str, value: Any) -> Iterator[tuple[str, Entry | None]]:
    if type(value) is np.ndarray and value.dtype == object:
        yield name, cell_entry([_matrix_entry(item) for item in value.ravel(order="F")])
        return
    yield name, _matrix_entry(value)
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _walk(f"{name}.{field}", value[field].item())


def _matrix_entry(value: Any) -> Entry | None:
    from scipy.sparse import issparse

    if issparse(value):
        return Entry(value.shape, lambda: Stored(dense(value), from_matlab=True))
    if type(value) is np.ndarray and value.dtype.kind in NUMERIC_KINDS:
        return Entry(value.shape, lambda: Stored(value, from_matlab=True))
    return None


def dense(sparse: Any) -> np.ndarray:
    """The full form of a sparse matrix from a file, whose indices SciPy would follow out of its memory."""
    if sparse.format == "csc":
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():  # SciPy skips this check where the last pointer is 0
            raise ValueError("bad index in a sparse matrix")
    return sparse.toarray()


def cell_entry(items: Sequence[Entry | None]) -> Entry | None:
    """A cell's items, in the order of c{:}, as one stack; None unless they are numbers of one shape."""
    matrices = [item for item in items if item]
    if len(matrices) < len(items) or len({matrix.shape for matrix in matrices}) != 1:
        return None

    def load() -> Stored:
        return Stored(np.stack([matrix.load().values for matrix in matrices]), stacked=True, from_matlab=True)

    return Entry((len(matrices), *matrices[0].shape), load, minor=True)
