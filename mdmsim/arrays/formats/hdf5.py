"""HDF5 files, of which MATLAB's v7.3 is one."""

import importlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdmsim.arrays.complex_parts import holds_numbers, join_fields
from mdmsim.arrays.formats.matlab import MATLAB_MEND, cell_entry, dense
from mdmsim.arrays.stored import Entry, Stored, choose
from mdmsim.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMERIC = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
# Numbers registered with The HDF Group; a file need not hold its filter's name.
_FILTERS = {4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstandard"}


def is_hdf5(file: BinaryIO) -> bool:
    """Whether the signature opens the file, or follows a user block of 512, 1024, 2048, … bytes."""
    offset = 0
    while file.seek(offset) == offset and (found := file.read(8)):
        if found == _SIGNATURE:
            return True
        offset = 2 * offset or 512
    return False


def read_hdf5(path: Path, key: str | None) -> Stored:
    """One variable of a MATLAB v7.3 file, or one dataset, named with slashes or with dots."""
    with _open(path) as file:
        node = _find(file, key) if key else None
        if (entry := _entry(node)) and 0 not in entry.shape:
            return entry.load()
        entries = {name: _entry(node) for name, node in _walk(file, (), {file.id})}
        if key and node is not None:
            entries[key] = None
        mend = MATLAB_MEND if path.suffix.lower() == ".mat" else "Save real numbers, or a compound of re and im"
        return choose(entries, key, mend)


def _open(path: Path) -> Any:
    import h5py

    # Locking fails on many network drives, and reading needs none. But a file that this process
    # holds open already can be opened again only with the same setting.
    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "already open" in str(error):
            raise InputError("is open for writing in another program, or was never closed. Close it there") from None
        raise


def _child(group: Any, name: str) -> Any:
    """None for a link that leads nowhere, or in a circle."""
    with suppress(KeyError, RuntimeError):
        return group[name]


def _find(group: Any, key: str) -> Any:
    """A dot may stand in a name or between names. The former goes first, so that every dataset has a key."""
    import h5py

    if not isinstance(group, h5py.Group) or not key:
        return None
    if (node := _child(group, key)) is not None:
        return node
    for dot in (place for place, letter in enumerate(key) if letter == "." and place):
        if (node := _find(_child(group, key[:dot]), key[dot + 1 :])) is not None:
            return node
    with suppress(KeyError, RuntimeError):
        if (link := group.get(key, getlink=True)) is not None:
            target = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
            raise InputError(f"is a link to {target}, which is missing. Restore that, or name another dataset")
    return None


def _walk(group: Any, parents: tuple[str, ...], seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Every object once, however many links lead to it. Dots join its key, unless a name has one."""
    import h5py

    for name in group:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        node = None if name in ("#refs#", "#subsystem#") else _child(group, name)
        if node is None or node.id in seen:
            continue
        seen.add(node.id)
        names = (*parents, name)
        yield ("/" if "." in "".join(names) else ".").join(names), node
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            yield from _walk(node, names, seen)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else kind


def _entry(node: Any, in_cell: bool = False) -> Entry | None:
    if node is None or node.attrs.get("MATLAB_empty"):
        return None
    kind = _matlab_class(node)
    if kind == "cell" and not in_cell:
        file = node.file
        return cell_entry([_entry(file[reference], in_cell=True) for reference in node[()].ravel()])
    if kind and kind not in _MATLAB_NUMERIC:
        return None
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return Entry(shape, lambda: Stored(_sparse(node, shape), from_matlab=True))
    if getattr(node, "shape", None) is None or not holds_numbers(node.dtype):
        return None
    if kind:  # MATLAB stores column by column, so HDF5 sees its axes in reverse
        return Entry(node.shape[::-1], lambda: Stored(_values(node).T, from_matlab=True))
    return Entry(node.shape, lambda: Stored(_values(node)))


def _values(dataset: Any) -> np.ndarray:
    if _missing_filter(dataset):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # which registers its filters
    try:
        return join_fields(np.asarray(dataset[()]))
    except OSError:
        if name := _missing_filter(dataset):
            raise InputError(
                f"needs the HDF5 compression filter {name}, which is not installed. "
                "Run 'pip install hdf5plugin', or save the data with gzip or no compression"
            ) from None
        raise


def _missing_filter(dataset: Any) -> str | None:
    from h5py import h5z

    pipeline = dataset.id.get_create_plist()
    for number, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5z.filter_avail(number):
            return f"{number} ({_FILTERS.get(number) or name.decode(errors='replace')[:40] or 'unnamed'})"
    return None


def _sparse(group: Any, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    return dense(csc_array((_values(group["data"]), group["ir"][()], group["jc"][()]), shape=shape))
