"""Any supported file to one array. The content decides the format, not the suffix."""

import re
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from mdmsim.arrays.containers import NUMERIC_KINDS, npy_header, read_hdf5, read_mat, read_npz
from mdmsim.arrays.encoding import decode_text
from mdmsim.arrays.table import read_table
from mdmsim.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FORMATS = "Save it as .npy, .npz, .mat or a text table"


def split_key(spec: str) -> tuple[Path, str | None]:
    """Split FILE[:KEY]. A drive letter, or a colon in the name of a file that exists, starts no key."""
    file, colon, key = spec.rpartition(":")
    if not colon or _exists(spec):
        return Path(spec), None
    if not _exists(file) and (re.fullmatch(r"[A-Za-z]?", file) or re.search(r"[\\/]", key)):
        return Path(spec), None
    return Path(file), key or None


def _exists(name: str) -> bool:
    try:
        return bool(name) and Path(name).expanduser().is_file()
    except (OSError, RuntimeError):
        return False


def read_array(
    path: Path, key: str | None = None, *, square: bool = False, keep_empty_rows: bool = False
) -> np.ndarray:
    """The array in a file, as float64 or complex128; from MATLAB files, with MATLAB's shape.

    `key` names an array of a .npz or .mat file (`s.field` within a struct). Text tables come out
    two-dimensional, and only they heed `square` and `keep_empty_rows` (see `read_table`).
    """
    path = Path(path)
    source = f"{path}:{key}" if key else str(path)
    try:
        array = _read(path.expanduser(), key or None, square, keep_empty_rows)
        if array.size == 0:
            raise InputError(f"the array is empty, of shape {array.shape}. Save the data again")
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file; {_nearest_file(path)}") from None
    except PermissionError:
        raise InputError(f"{path}: no permission to read it. Check its rights, or close it elsewhere") from None
    except MemoryError:
        raise InputError(f"{source}: too large for memory, or damaged. Save only the array needed") from None
    except ImportError:
        raise
    except Exception as error:
        # On damaged bytes the parsers of NumPy, SciPy, zlib and HDF5 raise nearly every type there is.
        detail = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InputError(f"{source}: damaged or cut short ({detail}). Copy or save it again") from error


def _nearest_file(path: Path) -> str:
    try:
        nearest = get_close_matches(path.name, [other.name for other in path.parent.iterdir()], n=1)
    except OSError:
        return f"the folder {path.parent} is missing too"
    return f"did you mean '{nearest[0]}'?" if nearest and nearest[0] != path.name else "check the path"


def _read(path: Path, key: str | None, square: bool, keep_empty_rows: bool) -> np.ndarray:
    if path.is_dir():
        raise InputError("is a folder. Name a file in it")
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError("the file is empty. Copy or save it again")
    if _HDF5 in (head[:8], head[512:520]):
        return read_hdf5(path, key)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, key)
    # Version 4 has no signature; its first word is a small integer.
    version_4 = path.suffix.lower() == ".mat" and head[:4].count(0) >= 2 and head[4:20].count(0) > 8
    if version_4 or re.match(rb"MATLAB \d\.\d MAT-file", head) or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return read_mat(path, key)
    if re.match(rb"\x80[\x02-\x05]", head) or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(f"is a pickle, which could run code and is never loaded. {_FORMATS}")
    if head.startswith(b"\x93NUMPY"):
        array = _read_npy(path)
    else:
        array = read_table(_text(path), str(path), square=square, keep_empty_rows=keep_empty_rows)
    if key:
        raise InputError(f"the file holds one array, which has no name. Leave out the key '{key}'")
    return array


def _read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        _, dtype = npy_header(file)
    if dtype.hasobject:
        raise InputError("holds pickled objects, which are never loaded. Save a plain numeric array")
    if dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"holds {dtype}, not numbers. Save a plain numeric array")
    return np.load(path, allow_pickle=False)


def _text(path: Path) -> str:
    text = decode_text(path.read_bytes())
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(f"is damaged, or in a binary format that mdmsim does not read. {_FORMATS}")
    # Read as a table, its variables would run together.
    if text.startswith("# Created by Octave"):
        raise InputError("is in Octave's own text format. Save it with 'save -v7'")
    return text
