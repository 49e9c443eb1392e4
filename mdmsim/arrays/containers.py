"""Files that hold named arrays: .npz, MATLAB and HDF5."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.mat_tags import check_tags
from mdmsim.errors import InputError, suggest

NUMERIC_KINDS = "biufc"
_MATLAB_NUMERIC = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}

# An array's shape and how to load it; None for an entry that holds no numbers.
Entry = tuple[tuple[int, ...], Callable[[], np.ndarray]] | None


def _choose(entries: Mapping[str, Entry], key: str | None, mend: str) -> np.ndarray:
    arrays = {name: entry for name, entry in entries.items() if entry and 0 not in entry[0]}
    if key in arrays or (key is None and len(arrays) == 1):
        return arrays[key or next(iter(arrays))][1]()
    listed = [f"{name} ({' × '.join(map(str, shape)) or 'scalar'})" for name, (shape, _) in arrays.items()]
    choices = ", ".join(listed[:30]) + (f" and {len(listed) - 30} more" if len(listed) > 30 else "")
    if not arrays:
        raise InputError(f"holds no array of numbers. {mend}")
    if key is None:
        raise InputError(
            f"holds several arrays: {choices}. Name one, as FILE:KEY on the command line or 'key' in a config"
        )
    if key in entries:
        raise InputError(f"is empty or not an array of numbers. {mend}, or choose from {choices}")
    nearest = suggest(key, arrays)
    raise InputError(f"no such array. The file holds {choices}" + (f"; {nearest}" if "?" in nearest else ""))


def npy_header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of the .npy data in `stream`, without loading any of it."""
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def read_npz(path: Path, key: str | None) -> np.ndarray:
    """One array of a NumPy archive."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        members = [member for member in archive.zip.namelist() if member.endswith(".npy")]
        if archive.files and not members:
            raise InputError("is a workbook or zip archive. Save the table as .csv, or the array as .npy")
        entries: dict[str, Entry] = {}
        for member in members:
            with archive.zip.open(member) as stream:
                shape, dtype = npy_header(stream)
            entries[member[:-4]] = (shape, partial(archive.get, member)) if dtype.kind in NUMERIC_KINDS else None
        return _choose(entries, key, "Pickled objects are never loaded: save a plain numeric array")


_MATLAB_MEND = "Save a numeric matrix (from a cell array c, cat(3, c{:}); from a table t, t{:,:})"


def read_mat(path: Path, key: str | None) -> np.ndarray:
    """One variable, or field of a struct, of a MATLAB file up to v7."""
    from scipy.io import loadmat
    from scipy.sparse import issparse

    def walk(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
        if issparse(value):
            yield name, (value.shape, value.toarray)
        elif type(value) is not np.ndarray:
            yield name, None
        elif value.dtype.names and value.size == 1:
            yield name, None
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value[field].item())
        else:
            yield name, (value.shape, value.view) if value.dtype.kind in NUMERIC_KINDS else None

    with path.open("rb") as file:
        check_tags(file)
        variables = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    entries = dict(entry for name, value in variables.items() for entry in walk(name, value))
    return _choose(entries, key, _MATLAB_MEND)


def read_hdf5(path: Path, key: str | None) -> np.ndarray:
    """One variable of a MATLAB v7.3 file, or one dataset of a plain HDF5 file."""
    import h5py

    entries: dict[str, Entry] = {}

    def visit(name: str, node: Any) -> None:
        if not name.startswith("#"):  # MATLAB keeps the contents of cells and objects under #refs#
            entries[name.replace("/", ".")] = _hdf5_entry(node)

    # Locking fails on many network drives, and reading needs none.
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        for name in [name for name, entry in entries.items() if entries.get(name.rpartition(".")[0])]:
            del entries[name]  # the index arrays of a sparse matrix
        return _choose(entries, key and key.strip("/").replace("/", "."), _MATLAB_MEND)


def _hdf5_entry(node: Any) -> Entry:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if (kind and kind not in _MATLAB_NUMERIC) or node.attrs.get("MATLAB_empty"):
        return None
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return shape, partial(_hdf5_sparse, node, shape)
    if getattr(node, "shape", None) is None:
        return None
    if node.dtype.kind not in NUMERIC_KINDS and node.dtype.names != ("real", "imag"):
        return None
    # MATLAB stores column by column, so HDF5 sees its axes in reverse.
    return (node.shape[::-1], lambda: _hdf5_values(node).T) if kind else (node.shape, lambda: _hdf5_values(node))


def _hdf5_values(dataset: Any) -> np.ndarray:
    stored = np.asarray(dataset[()])
    if not stored.dtype.names:
        return stored
    values = stored["real"].astype(np.complex128)
    values.imag = stored["imag"]
    return values


def _hdf5_sparse(group: Any, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    return csc_array((_hdf5_values(group["data"]), group["ir"][()], group["jc"][()]), shape=shape).toarray()
