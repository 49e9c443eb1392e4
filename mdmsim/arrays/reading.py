"""Reading any supported file, or many of them, as one array. The content decides the format, not the suffix."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdmsim.arrays.complex_parts import find_pairs
from mdmsim.arrays.encoding import decode_text
from mdmsim.arrays.formats.hdf5 import is_hdf5, read_hdf5
from mdmsim.arrays.formats.images import PICTURE_SIGNATURE, TIFF_SIGNATURE, read_picture, read_tiff
from mdmsim.arrays.formats.matlab import is_mat, read_mat
from mdmsim.arrays.formats.npy import read_npy, read_npz
from mdmsim.arrays.formats.workbook import is_workbook, read_workbook
from mdmsim.arrays.paths import list_files
from mdmsim.arrays.stored import Stored, join_stored, shape_text
from mdmsim.arrays.tables.table import read_table
from mdmsim.errors import InputError, ModelWarning

_FORMAT_ADVICE = "Save it as .npy, .npz, .mat, TIFF, PNG, a workbook or a text table."


class _RefusedFormat(NamedTuple):
    """A format that people try, and the reason why it is not read."""

    signature: bytes  # a pattern for the start of the file
    message: str
    suffix: str | None = None  # a pattern for suffixes that also mark the format


_REFUSED_FORMATS = [
    _RefusedFormat(
        rb"version https://(git-lfs|hawser)\.github\.com/spec/",
        "This is a Git LFS pointer, not the data. Run 'git lfs pull' in its repository.",
    ),
    _RefusedFormat(
        rb"\x80[\x02-\x05]",
        f"This is a pickle, which could run code and is never loaded. {_FORMAT_ADVICE}",
        suffix="pkl|pickle",
    ),
    _RefusedFormat(rb"# Created by Octave", "The file is in Octave's own text format. Save it with 'save -v7'."),
    _RefusedFormat(
        rb"\xff\xd8\xff",
        "This is a JPEG image, whose compression changes the readings. Record TIFF, PNG or BMP frames.",
    ),
    _RefusedFormat(
        rb"(?i)(\xef\xbb\xbf)?(\s|![^\n]*\n|\[version\][^\n]*\n)*+#\s*[kmg]?hz\s+[syzhg]\s+(ri|ma|db)\b",
        "This is a Touchstone file, which holds reflections too and does not say which ports are the inputs. With "
        "scikit-rf and your own ports, counted from 0, save the transmission: "
        "numpy.save('T.npy', skrf.Network(FILE).s[:, outputs][:, :, inputs])",
        suffix=r"s\d+p",
    ),
]


def read_array(
    path: Path, key: str | None = None, *, square: bool = False, keep_empty_rows: bool = False
) -> np.ndarray:
    """The array in a file, as float64 or complex128; from MATLAB files, with MATLAB's shape.

    `key` names an array of a .npz, .mat or HDF5 file (`s.field` within a struct), or a sheet. Tables come out
    two-dimensional, and only they heed `square` and `keep_empty_rows` (see `read_table`). The files of a wildcard
    or a folder, the pages of a TIFF and the matrices of a cell are stacked along a first axis.
    """
    values = read_stored(path, key, square=square, keep_empty_rows=keep_empty_rows).values
    try:
        with np.errstate(invalid="ignore"):  # Converting a signalling NaN would warn.
            return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, order="C", copy=False)
    except MemoryError:
        raise _too_large(path) from None


def read_stored(path: Path, key: str | None = None, *, square: bool = False, keep_empty_rows: bool = False) -> Stored:
    """Like `read_array`, but in the type that was saved: camera counts take a quarter of the memory."""
    by_file = read_each(path, key, square=square, keep_empty_rows=keep_empty_rows)
    files, parts = list(by_file), list(by_file.values())
    if len(parts) == 1:
        return parts[0]
    # Cameras split a long recording into several stacks.
    stacks = [part.values if part.stacked else part.values[np.newaxis] for part in parts]
    for file, stack in zip(files, stacks, strict=True):
        if stack.shape[1:] != stacks[0].shape[1:]:
            raise InputError(
                f"{path}: {files[0].name} is {shape_text(stacks[0].shape[1:])} but {file.name} is "
                f"{shape_text(stack.shape[1:])}. A stack needs one size: leave the odd file out with a wildcard."
            )
    try:
        return replace(parts[0], values=np.concatenate(stacks), stacked=True)
    except MemoryError:
        raise _too_large(path) from None


def read_each(path: Path, key: str | None, *, square: bool, keep_empty_rows: bool = False) -> dict[Path, Stored]:
    """The array of each file that `path` names. Two whose names pair up, as T_re and T_im do, give a complex one."""
    files = list_files(path)
    parts = [_read_file(file, key or None, square, keep_empty_rows) for file in files]
    folder = os.path.commonpath(files)
    names = [os.path.splitext(str(file).removeprefix(folder))[0].strip(os.sep) for file in files]
    try:
        if pairs := find_pairs(names):
            files = [files[place] for place in pairs.first]
            parts = join_stored(parts, pairs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return dict(zip(files, parts, strict=True))


def _too_large(source: Path | str) -> InputError:
    return InputError(f"{source}: The data are too large for memory, or damaged. Save only the array that is needed.")


def _read_file(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    """One file's array. Whatever goes wrong becomes an `InputError` that names the file."""
    source = f"{path}:{key}" if key else str(path)
    try:
        stored = _read(path, key, square, keep_empty_rows)
        if stored.values.size == 0:
            raise InputError(f"The array is empty, of shape {stored.values.shape}. Save the data again.")
        return stored
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: There is no such file, or it is a link to a missing one. Restore it.") from None
    except PermissionError:
        raise InputError(
            f"{path}: You have no permission to read it. Check its rights, or close it elsewhere."
        ) from None
    except MemoryError:
        raise _too_large(source) from None
    except (ImportError, ModelWarning):  # A warning is raised if the caller has made warnings errors.
        raise
    except Exception as error:
        # On damaged bytes the parsers of NumPy, SciPy, zlib and HDF5 raise nearly every type there is.
        lines = str(error).splitlines()
        detail = lines[0][:100] if lines else type(error).__name__
        raise InputError(f"{source}: The file is damaged or cut short ({detail}). Copy or save it again.") from error


def _read(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    """Recognise a file's format, chiefly by its first bytes, and read it with that format's reader."""
    with path.open("rb") as file:
        head = file.read(1024)
        hdf5 = is_hdf5(file)
    if not head:
        raise InputError("The file is empty. Copy or save it again; if a program is writing it, close it there.")
    if hdf5:
        return read_hdf5(path, key)
    if is_workbook(path, head):
        return read_workbook(path, key, square, keep_empty_rows)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, key)
    if is_mat(path, head):
        return read_mat(path, key)
    for refused in _REFUSED_FORMATS:
        has_suffix = refused.suffix is not None and re.fullmatch(refused.suffix, path.suffix[1:].lower())
        if has_suffix or re.match(refused.signature, head):
            raise InputError(refused.message)
    if head.startswith(b"\x93NUMPY"):
        stored = read_npy(path)
    elif TIFF_SIGNATURE.match(head):
        stored = read_tiff(path)
    elif PICTURE_SIGNATURE.match(head):
        stored = read_picture(path, head)
    else:
        stored = read_table(_read_text(path), str(path), square=square, keep_empty_rows=keep_empty_rows)
    if key:
        raise InputError(f"The file holds one array, which has no name. Leave out the key '{key}'.")
    return stored


def _read_text(path: Path) -> str:
    text = decode_text(path.read_bytes())
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(f"The file is damaged, or in a binary format that mdmsim does not read. {_FORMAT_ADVICE}")
    return text
