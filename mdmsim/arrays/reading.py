"""Any supported file, or many of them, to one array. The content decides the format, not the suffix."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdmsim.arrays.complex_parts import find_pairs
from mdmsim.arrays.encoding import decode_text
from mdmsim.arrays.formats.hdf5 import is_hdf5, read_hdf5
from mdmsim.arrays.formats.images import PICTURE_SIGNATURE, TIFF_SIGNATURE, read_picture, read_tiff
from mdmsim.arrays.formats.matlab import read_mat
from mdmsim.arrays.formats.npy import read_npy, read_npz
from mdmsim.arrays.formats.workbook import is_workbook, read_workbook
from mdmsim.arrays.paths import list_files
from mdmsim.arrays.stored import Stored, join_stored, shape_text
from mdmsim.arrays.tables.table import read_table
from mdmsim.errors import InputError, ModelWarning

_FORMATS = "Save it as .npy, .npz, .mat, TIFF, PNG, a workbook or a text table"
# What people try and deserve a reason for: how the file starts, its suffixes, and the mend.
_NOT_READ = [
    (
        rb"version https://(git-lfs|hawser)\.github\.com/spec/",
        "",
        "is a Git LFS pointer, not the data. Run 'git lfs pull' in its repository",
    ),
    (rb"\x80[\x02-\x05]", "pkl|pickle", f"is a pickle, which could run code and is never loaded. {_FORMATS}"),
    (rb"# Created by Octave", "", "is in Octave's own text format. Save it with 'save -v7'"),
    (rb"\xff\xd8\xff", "", "is a JPEG image, whose compression changes the readings. Record TIFF, PNG or BMP frames"),
    (
        rb"(?i)(\xef\xbb\xbf)?(\s|![^\n]*\n|\[version\][^\n]*\n)*+#\s*[kmg]?hz\s+[syzhg]\s+(ri|ma|db)\b",
        r"s\d+p",
        "is a Touchstone file, which holds reflections too and does not say which ports are the inputs. With scikit-rf "
        "and your own ports, counted from 0, save the transmission: "
        "numpy.save('T.npy', skrf.Network(FILE).s[:, outputs][:, :, inputs])",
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
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, order="C", copy=False)
    except MemoryError:
        raise _too_large(path) from None


def read_stored(path: Path, key: str | None = None, *, square: bool = False, keep_empty_rows: bool = False) -> Stored:
    """Like `read_array`, but in the type that was saved: camera counts take a quarter of the memory."""
    files, parts = zip(*read_each(path, key, square=square, keep_empty_rows=keep_empty_rows).items(), strict=True)
    if len(parts) == 1:
        return parts[0]
    # Cameras split a long recording into several stacks.
    stacks = [part.values if part.stacked else part.values[np.newaxis] for part in parts]
    for file, stack in zip(files, stacks, strict=True):
        if stack.shape[1:] != stacks[0].shape[1:]:
            raise InputError(
                f"{path}: {files[0].name} is {shape_text(stacks[0].shape[1:])} but {file.name} is "
                f"{shape_text(stack.shape[1:])}. A stack needs one size: leave the odd file out with a wildcard"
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
    try:
        if pairs := find_pairs([os.path.splitext(str(file).removeprefix(folder))[0].strip(os.sep) for file in files]):
            files, parts = [files[place] for place in pairs.first], join_stored(parts, pairs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return dict(zip(files, parts, strict=True))


def _too_large(source: Path | str) -> InputError:
    return InputError(f"{source}: too large for memory, or damaged. Save only the array needed")


def _read_file(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    source = f"{path}:{key}" if key else str(path)
    try:
        stored = _read(path, key, square, keep_empty_rows)
        if stored.values.size == 0:
            raise InputError(f"the array is empty, of shape {stored.values.shape}. Save the data again")
        return stored
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file, or a link to one that is missing. Restore it") from None
    except PermissionError:
        raise InputError(f"{path}: no permission to read it. Check its rights, or close it elsewhere") from None
    except MemoryError:
        raise _too_large(source) from None
    except (ImportError, ModelWarning):  # the latter where the caller has made warnings errors
        raise
    except Exception as error:
        # On damaged bytes the parsers of NumPy, SciPy, zlib and HDF5 raise nearly every type there is.
        detail = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InputError(f"{source}: damaged or cut short ({detail}). Copy or save it again") from error


def _read(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> Stored:
    with path.open("rb") as file:
        head = file.read(1024)
        hdf5 = is_hdf5(file)
    if not head:
        raise InputError("the file is empty. Copy or save it again; if a program is writing it, close it there")
    if hdf5:
        return read_hdf5(path, key)
    if is_workbook(path, head):
        return read_workbook(path, key, square, keep_empty_rows)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, key)
    # Version 4 has no signature; its first word is a small integer.
    version_4 = path.suffix.lower() == ".mat" and head[:4].count(0) >= 2 and head[4:20].count(0) > 8
    if version_4 or re.match(rb"MATLAB \d\.\d MAT-file", head) or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(path, key)
    for signature, suffix, problem in _NOT_READ:
        if re.match(signature, head) or re.fullmatch(suffix, path.suffix[1:].lower() or "."):
            raise InputError(problem)
    if head.startswith(b"\x93NUMPY"):
        stored = read_npy(path)
    elif TIFF_SIGNATURE.match(head):
        stored = read_tiff(path)
    elif PICTURE_SIGNATURE.match(head):
        stored = read_picture(path, head)
    else:
        stored = read_table(_text(path), str(path), square=square, keep_empty_rows=keep_empty_rows)
    if key:
        raise InputError(f"the file holds one array, which has no name. Leave out the key '{key}'")
    return stored


def _text(path: Path) -> str:
    text = decode_text(path.read_bytes())
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(f"is damaged, or in a binary format that mdmsim does not read. {_FORMATS}")
    return text
