"""A check of an uncompressed MATLAB file's structure, since SciPy crashes Python on an unknown data type."""

import mmap
import struct
from typing import BinaryIO

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def check_tags(file: BinaryIO) -> None:
    """Raise ValueError if an element of a v5 to v7 file has no known type or runs past its end."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
        if order and 0 not in data[:4]:  # version 4 has no tags
            _check(data, _HEADER_BYTES, len(data), order)


def _check(data: mmap.mmap, position: int, end: int, order: str) -> None:
    while position + 8 <= end:
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes of data share the tag's eight
            kind, size = kind & 0xFFFF, 0
        start = position + 8
        if kind not in _DATA_TYPES | {_MATRIX, _COMPRESSED} or start + size > len(data):
            raise ValueError(f"bad element at byte {position}")
        if kind == _MATRIX:
            _check(data, start, start + size, order)
        # Compressed elements are not padded, and carry their own checksum.
        position = start + size + (0 if kind == _COMPRESSED else -size % 8)
