"""MATLAB files up to v7, and what v7.3 shares with them."""

import inspect
import math
import mmap
import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mdmsim.arrays.complex_parts import NUMERIC_KINDS
from mdmsim.arrays.stored import Rank, Stored, StoredArray, choose

MATLAB_MEND = "Save a numeric matrix, or a cell of matrices of one size (from a table t, save t{:,:})"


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
    entries = dict(entry for name, value in variables.items() for entry in _walk(name, value))
    return choose(entries, key, MATLAB_MEND)


def _walk(name: str, value: Any) -> Iterator[tuple[str, StoredArray | None]]:
    """The value and all that it holds, each under the name that MATLAB would take for it."""
    items = value.ravel(order="F") if type(value) is np.ndarray and value.dtype.kind in "OV" else None
    if items is not None and not items.dtype.names:
        yield name, cell_entry([_matrix_entry(item) for item in items])
        for number, item in enumerate(items, start=1):
            yield from inner(_walk(f"{name}{{{number}}}", item))
        return
    yield name, _matrix_entry(value)
    for number, item in enumerate(() if items is None else items, start=1):
        for field in item.dtype.names:
            if value.size == 1:
                yield from _walk(f"{name}.{field}", item[field])
            else:
                yield from inner(_walk(f"{name}({number}).{field}", item[field]))


def _matrix_entry(value: Any) -> StoredArray | None:
    from scipy.sparse import issparse

    if issparse(value):
        return StoredArray(value.shape, lambda: Stored(dense(value), from_matlab=True))
    if type(value) is np.ndarray and value.dtype.kind in NUMERIC_KINDS:
        return StoredArray(value.shape, lambda: Stored(value, from_matlab=True))
    return None


def dense(sparse: Any) -> np.ndarray:
    """The full form of a sparse matrix from a file, whose indices SciPy would follow out of its memory."""
    if sparse.format == "csc":
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():  # SciPy skips this check where the last pointer is 0
            raise ValueError("bad index in a sparse matrix")
    return sparse.toarray()


def inner(entries: Iterable[tuple[str, StoredArray | None]]) -> Iterator[tuple[str, StoredArray | None]]:
    """Named entries as the contents of a cell or of a struct array."""
    return ((name, entry and entry._replace(rank=Rank.INNER)) for name, entry in entries)


def cell_entry(items: Sequence[StoredArray | None]) -> StoredArray | None:
    """A cell's items, in the order of c{:}, as one stack; None unless they are numbers of one shape."""
    matrices = [item for item in items if item]
    if len(matrices) < len(items) or len({matrix.shape for matrix in matrices}) != 1:
        return None

    def load() -> Stored:
        return Stored(np.stack([matrix.load().values for matrix in matrices]), stacked=True, from_matlab=True)

    return StoredArray((len(matrices), *matrices[0].shape), load, Rank.ASIDE)


# SciPy crashes Python on an element that it does not expect, so the file's structure is checked first.
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
# How many plain elements open a matrix of each class: flags, shape, name, and then names or values.
_PLAIN = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3} | dict.fromkeys(
    [_CHAR, *range(6, 16), _OPAQUE], 4
)
_COMPLEX_FLAG = 0x800
# SciPy allocates a blank text, or a struct with no fields, at whatever size the file claims.
_MOST_BLANKS = 1 << 20

_Bytes = bytes | mmap.mmap


class _Element(NamedTuple):
    kind: int
    start: int
    end: int


def check_tags(file: BinaryIO) -> None:
    """Raise ValueError or zlib.error unless every matrix of a v5 to v7 file has the elements of its class."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if 0 in data[:4]:  # version 4 has no tags
            return
        order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        for element in _elements(data, _HEADER_BYTES, len(data), order, padded=False):
            if element.kind != _COMPRESSED:
                _check_matrix(data, element, order)
                continue
            # SciPy looks at the checksum only after it has parsed the contents.
            unpacked = zlib.decompressobj().decompress(data[element.start : element.end])
            for matrix in _elements(unpacked, 0, len(unpacked), order):
                _check_matrix(unpacked, matrix, order)


def _elements(data: _Bytes, position: int, end: int, order: str, padded: bool = True) -> Iterator[_Element]:
    while position + 8 <= end:
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes of data share the tag's eight
            _require(kind >> 16 <= 4 and kind & 0xFFFF in _DATA_TYPES, position)
            yield _Element(kind & 0xFFFF, position + 4, position + 4 + (kind >> 16))
            position += 8
        else:
            _require(position + 8 + size <= end, position)
            yield _Element(kind, position + 8, position + 8 + size)
            position += 8 + size + (-size % 8 if padded else 0)
    # SciPy reads on from where a matrix's last element ends, not from where its tag says.
    _require(position == end or not padded or end == len(data), position)


def _check_matrix(data: _Bytes, matrix: _Element, order: str) -> None:
    def integers(element: _Element) -> tuple[int, ...]:
        return struct.unpack_from(f"{order}{(element.end - element.start) // 4}I", data, element.start)

    _require(matrix.kind == _MATRIX, matrix.start)
    if matrix.start == matrix.end:
        return
    parts = list(_elements(data, matrix.start, matrix.end, order))
    _require(len(parts) >= 3 and parts[0].end - parts[0].start == 8, matrix.start)
    flags = integers(parts[0])[0]
    kind = flags & 0xFF
    _require(kind in _PLAIN, matrix.start)
    plain = _PLAIN[kind] + bool(flags & _COMPLEX_FLAG and _SPARSE <= kind < _FUNCTION)
    _require(len(parts) >= plain and all(part.kind in _DATA_TYPES for part in parts[:plain]), matrix.start)
    _require(kind == _OPAQUE or len(integers(parts[1])) > 0, matrix.start)
    count = math.prod(integers(parts[1])[:32])
    nested = {_CELL: count, _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)
    blank = parts[plain - 1].start == parts[plain - 1].end
    if kind in (_STRUCT, _OBJECT):
        name_length, names = sum(integers(parts[plain - 2])), parts[plain - 1]
        fields = (names.end - names.start) // max(name_length, 1)
        nested, blank = count * fields, fields == 0
    _require(len(parts) == plain + nested, matrix.start)
    _require(not (blank and kind in (_STRUCT, _OBJECT, _CHAR) and count > _MOST_BLANKS), matrix.start)
    for part in parts[plain:]:
        _check_matrix(data, part, order)


def _require(sound: bool, position: int) -> None:
    if not sound:
        raise ValueError(f"bad element at byte {position}")
