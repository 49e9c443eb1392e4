"""A check of the structure of a MATLAB v5 to v7 file. SciPy crashes Python on an element that it does not expect.

Such a file is a list of elements, each a tag with its type and size, and then its data. A matrix is an element that
holds others: first plain ones (flags, shape, name, values), and then the matrices in its cells or fields.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

_HEADER_BYTES = 128
_TAG_BYTES = 8
# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of matrices.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC_CLASSES = range(6, 16)
# So many plain elements open a real matrix of each class.
_PLAIN_COUNTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}
_PLAIN_COUNTS |= dict.fromkeys(_NUMERIC_CLASSES, 4)
_COMPLEX_FLAG = 0x800
# SciPy allocates a blank text, or a struct with no fields, at whatever size the file claims.
_MOST_BLANKS = 1 << 20

_Bytes = bytes | mmap.mmap


class _Element(NamedTuple):
    """An element's type, and where its data start and end."""

    type: int
    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


def check_tags(file: BinaryIO) -> None:
    """Raise ValueError or zlib.error unless every matrix of a v5 to v7 file has the elements of its class."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if 0 in data[:4]:  # Version 4 has no tags.
            return
        byte_order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        for element in _elements(data, _HEADER_BYTES, len(data), byte_order, padded=False):
            if element.type != _COMPRESSED:
                _check_matrix(data, element, byte_order)
                continue
            # SciPy looks at the checksum only after it has parsed the contents.
            unpacked = zlib.decompressobj().decompress(data[element.start : element.end])
            for matrix in _elements(unpacked, 0, len(unpacked), byte_order):
                _check_matrix(unpacked, matrix, byte_order)


def _elements(data: _Bytes, position: int, end: int, byte_order: str, padded: bool = True) -> Iterator[_Element]:
    """The elements from `position` to `end`. If they are `padded`, each fills a multiple of eight bytes."""
    while position + _TAG_BYTES <= end:
        first_word, size = struct.unpack_from(f"{byte_order}II", data, position)
        small_size, element_type = divmod(first_word, 1 << 16)
        if small_size:
            # A small element has its type and size in the tag's first four bytes, and its data in the other four.
            _require(small_size <= 4 and element_type in _PLAIN_TYPES, position)
            yield _Element(element_type, position + 4, position + 4 + small_size)
            position += _TAG_BYTES
        else:
            start = position + _TAG_BYTES
            _require(start + size <= end, position)
            yield _Element(element_type, start, start + size)
            padding = -size % 8 if padded else 0
            position = start + size + padding
    # SciPy reads on from where a matrix's last element ends, not from where its tag says.
    _require(position == end or not padded or end == len(data), position)


def _check_matrix(data: _Bytes, matrix: _Element, byte_order: str) -> None:
    """Refuse a matrix whose elements do not match its class and shape, and check the matrices nested in it too."""

    def integers(element: _Element) -> tuple[int, ...]:
        return struct.unpack_from(f"{byte_order}{element.size // 4}I", data, element.start)

    _require(matrix.type == _MATRIX, matrix.start)
    if not matrix.size:
        return
    parts = list(_elements(data, matrix.start, matrix.end, byte_order))
    _require(len(parts) >= 3 and parts[0].size == 8, matrix.start)
    flags, shape = integers(parts[0])[0], integers(parts[1])
    matrix_class = flags & 0xFF
    _require(matrix_class in _PLAIN_COUNTS, matrix.start)
    _require(matrix_class == _OPAQUE or len(shape) > 0, matrix.start)
    item_count = math.prod(shape[:32])

    plain_count = _PLAIN_COUNTS[matrix_class]
    if flags & _COMPLEX_FLAG and (matrix_class == _SPARSE or matrix_class in _NUMERIC_CLASSES):
        plain_count += 1  # The imaginary parts are one more element.
    plain, nested = parts[:plain_count], parts[plain_count:]
    _require(len(plain) == plain_count and all(part.type in _PLAIN_TYPES for part in plain), matrix.start)

    if matrix_class in (_STRUCT, _OBJECT):
        name_length, field_names = sum(integers(plain[-2])), plain[-1]
        field_count = field_names.size // max(name_length, 1)
        expected_nested = item_count * field_count
        is_blank = field_count == 0
    else:
        expected_nested = {_CELL: item_count, _FUNCTION: 1, _OPAQUE: 1}.get(matrix_class, 0)
        is_blank = matrix_class == _CHAR and plain[-1].size == 0
    _require(len(nested) == expected_nested, matrix.start)
    _require(not is_blank or item_count <= _MOST_BLANKS, matrix.start)
    for part in nested:
        _check_matrix(data, part, byte_order)


def _require(sound: bool, position: int) -> None:
    if not sound:
        raise ValueError(f"there is a bad element at byte {position}")
