"""A check of a MATLAB file's structure, since SciPy crashes Python on an element that it does not expect."""

import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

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
            for inner in _elements(unpacked, 0, len(unpacked), order):
                _check_matrix(unpacked, inner, order)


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
