"""MATLAB files up to v7, and what v7.3 shares with them."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.complex_parts import NUMERIC_KINDS
from mdmsim.arrays.formats.matlab_tags import check_tags
from mdmsim.arrays.stored import Rank, Stored, StoredArray, choose

MATLAB_ADVICE = "Save a numeric matrix, or a cell of matrices of one size (from a table t, save t{:,:})."

# A variable's name as MATLAB would spell it, and its array; None if it holds no numbers.
NamedArray = tuple[str, StoredArray | None]


def is_mat(path: Path, head: bytes) -> bool:
    """Whether the file, which starts with `head`, is a MATLAB file up to v7."""
    if re.match(rb"MATLAB \d\.\d MAT-file", head) or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return True
    # Version 4 has no signature, but starts with five small integers.
    return path.suffix.lower() == ".mat" and head[:4].count(0) >= 2 and head[4:20].count(0) > 8


def read_mat(path: Path, key: str | None) -> Stored:
    """One variable, or a part of one such as `s.field` or `runs{2}{1}`, with MATLAB's shape."""
    from scipy.io import loadmat

    # SciPy knows the option from 1.15 on, and from 1.18 on warns of a sparse variable unless it is given.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
    with path.open("rb") as file, warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, or reads wrongly.
        warnings.filterwarnings("error", "Unreadable variable|We do not support byte ordering")
        warnings.simplefilter("error", RuntimeWarning)
        check_tags(file)
        variables = {name: value for name, value in loadmat(file, **options).items() if not name.startswith("__")}
    contents = dict(named for name, value in variables.items() for named in _walk(name, value))
    return choose(contents, key, MATLAB_ADVICE)


def _walk(name: str, value: Any) -> Iterator[NamedArray]:
    """The value and all that it holds, each under the name that MATLAB would take for it."""
    is_container = type(value) is np.ndarray and value.dtype.kind in "OV"
    if not is_container:
        yield name, _array_of(value)
        return
    items = value.ravel(order="F")
    is_cell = not items.dtype.names
    if is_cell:
        yield name, cell_as_stack([_array_of(item) for item in items])
        for number, item in enumerate(items, start=1):
            yield from as_inner(_walk(f"{name}{{{number}}}", item))
        return
    yield name, None
    for number, item in enumerate(items, start=1):
        for field in item.dtype.names:
            if value.size == 1:
                yield from _walk(f"{name}.{field}", item[field])
            else:
                yield from as_inner(_walk(f"{name}({number}).{field}", item[field]))


def _array_of(value: Any) -> StoredArray | None:
    from scipy.sparse import issparse

    if issparse(value):
        return StoredArray(value.shape, lambda: Stored(dense(value), from_matlab=True))
    if type(value) is np.ndarray and value.dtype.kind in NUMERIC_KINDS:
        return StoredArray(value.shape, lambda: Stored(value, from_matlab=True))
    return None


def dense(sparse: Any) -> np.ndarray:
    """The full form of a sparse matrix. Its indices are checked first, since SciPy would follow bad ones blindly."""
    if sparse.format == "csc":
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():  # SciPy skips this check where the last pointer is 0.
            raise ValueError("a sparse matrix has a bad index")
    return sparse.toarray()


def as_inner(arrays: Iterable[NamedArray]) -> Iterator[NamedArray]:
    """Yield the arrays, ranked as the contents of a cell or of a struct array."""
    for name, array in arrays:
        yield name, None if array is None else array._replace(rank=Rank.INNER)


def cell_as_stack(items: Sequence[StoredArray | None]) -> StoredArray | None:
    """A cell's items, in the order of c{:}, as one stack; None unless they are numbers of one shape."""
    matrices = [item for item in items if item]
    if len(matrices) < len(items) or len({matrix.shape for matrix in matrices}) != 1:
        return None

    def read_stack() -> Stored:
        return Stored(np.stack([matrix.read_values().values for matrix in matrices]), stacked=True, from_matlab=True)

    return StoredArray((len(matrices), *matrices[0].shape), read_stack, Rank.ASIDE)
