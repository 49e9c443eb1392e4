"""HDF5 files, of which MATLAB's v7.3 is one."""

import importlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdmsim.arrays.complex_parts import holds_numbers, join_fields
from mdmsim.arrays.formats.hdf5_access import child, open_hdf5
from mdmsim.arrays.formats.hdf5_gaps import find_gap
from mdmsim.arrays.formats.matlab import MATLAB_ADVICE, NamedArray, as_inner, cell_as_stack, dense
from mdmsim.arrays.stored import Stored, StoredArray, choose
from mdmsim.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMERIC = {"double", "single", "logical"} | {
    f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)
}
# The HDF Group has registered these numbers. A file need not hold its filter's name.
_FILTERS = {4: "SZIP", 307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstandard"}


def is_hdf5(file: BinaryIO) -> bool:
    """Whether the signature opens the file, or follows a user block of 512, 1024, 2048, … bytes."""
    offset = 0
    while True:
        file.seek(offset)
        found = file.read(len(_SIGNATURE))
        if not found:
            return False
        if found == _SIGNATURE:
            return True
        offset = max(2 * offset, 512)


def read_hdf5(path: Path, key: str | None) -> Stored:
    """One variable of a MATLAB v7.3 file, or one dataset, named with slashes or with dots."""
    with open_hdf5(path) as file:
        named_node = _find(file, key) if key else None
        named_array = _array_of(named_node)
        if named_array and 0 not in named_array.shape:
            return named_array.read_values()
        contents: dict[str, StoredArray | None] = {}
        for name, node in _walk(file, (), {file.id}):
            contents.update(_named_arrays(name, node))
        if key and named_node is not None:
            # The key exists but holds no numbers. None makes `choose` say so, rather than that it is missing.
            contents[key] = None
        advice = MATLAB_ADVICE if path.suffix.lower() == ".mat" else "Save real numbers, or a compound of re and im."
        return choose(contents, key, advice)


def _find(group: Any, key: str) -> Any:
    """The object that `key` names below the `group`, or None.

    A dot may stand in a name or between names. The former is tried first, so that every dataset has a key.
    """
    import h5py

    if not isinstance(group, h5py.Group) or not key:
        return None
    node = child(group, key)
    if node is not None:
        return node
    dots = [place for place, letter in enumerate(key) if letter == "." and place > 0]
    for dot in dots:
        node = _find(child(group, key[:dot]), key[dot + 1 :])
        if node is not None:
            return node
    # h5py raises these if a group on the way is missing too, and then there is no broken link to name.
    with suppress(KeyError, RuntimeError):
        link = group.get(key, getlink=True)
        if link is not None:
            target = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
            raise InputError(f"This is a link to {target}, which is missing. Restore that, or name another dataset.")
    return None


def _walk(group: Any, parents: tuple[str, ...], seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Every object with its key, once, however many links lead to it. Dots join the names, unless one has a dot."""
    import h5py

    for name in group:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        node = None if name in ("#refs#", "#subsystem#") else child(group, name)
        if node is None or node.id in seen:
            continue
        seen.add(node.id)
        names = (*parents, name)
        separator = "/" if "." in "".join(names) else "."
        yield separator.join(names), node
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            yield from _walk(node, names, seen)


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else kind


def _named_arrays(name: str, node: Any) -> Iterator[NamedArray]:
    """Yield the node with its name and, for a MATLAB cell or a field of a struct array, each item in it."""
    import h5py

    yield name, _array_of(node)
    if not isinstance(node, h5py.Dataset) or h5py.check_ref_dtype(node.dtype) is None:
        return
    is_cell = _matlab_class(node) == "cell"
    if not is_cell and _matlab_class(node.parent) != "struct":
        return
    struct, _, field = name.rpartition(".")
    for number, reference in enumerate(node[()].ravel(), start=1):
        item = node.file[reference]
        item_name = f"{name}{{{number}}}" if is_cell else f"{struct}({number}).{field}"
        yield from as_inner(_named_arrays(item_name, item))
        if _matlab_class(item) == "struct":
            for member_name, member in _walk(item, (), {item.id}):
                yield from as_inner(_named_arrays(f"{item_name}.{member_name}", member))


def _array_of(node: Any, in_cell: bool = False) -> StoredArray | None:
    """Return the node as an array whose values are not read yet, or None if it holds no numbers."""
    if node is None or node.attrs.get("MATLAB_empty"):
        return None
    kind = _matlab_class(node)
    if kind == "cell" and not in_cell:
        file = node.file
        return cell_as_stack([_array_of(file[reference], in_cell=True) for reference in node[()].ravel()])
    if kind and kind not in _MATLAB_NUMERIC:
        return None
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return StoredArray(shape, lambda: Stored(_sparse(node, shape), from_matlab=True))
    if getattr(node, "shape", None) is None or not holds_numbers(node.dtype):
        return None
    if kind:  # MATLAB stores column by column, so HDF5 sees its axes in reverse.
        return StoredArray(node.shape[::-1], lambda: Stored(_read_dataset(node).T, from_matlab=True))
    return StoredArray(node.shape, lambda: Stored(_read_dataset(node)))


def _read_dataset(dataset: Any) -> np.ndarray:
    """Read a dataset's numbers, or refuse it if data are missing or its compression filter is not installed."""
    # HDF5 reads whatever is missing as the fill value, which shows the gap only if it is NaN. An external raw file
    # gets no fill value.
    gaps_show = dataset.dtype.kind in "fc" and np.isnan(dataset.fillvalue) and not dataset.external
    gap = None if gaps_show else find_gap(dataset)
    if gap:
        raise InputError(f"The dataset lacks data: {gap}. Restore the data, or save the part that is whole.")
    if _missing_filter(dataset):
        # Without this optional package the read below fails, and its error says what to install.
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # Importing it registers its filters.
    try:
        return join_fields(np.asarray(dataset[()]))
    except OSError:
        if name := _missing_filter(dataset):
            raise InputError(
                f"The dataset needs the HDF5 compression filter {name}, which is not installed. "
                "Run 'pip install hdf5plugin', or save the data with gzip or no compression."
            ) from None
        raise


def _missing_filter(dataset: Any) -> str | None:
    """The number and name of a compression filter that the dataset needs and HDF5 lacks."""
    from h5py import h5z

    pipeline = dataset.id.get_create_plist()
    for place in range(pipeline.get_nfilters()):
        number, _, _, saved_name = pipeline.get_filter(place)
        if not h5z.filter_avail(number):
            name = _FILTERS.get(number) or saved_name.decode(errors="replace")[:40] or "unnamed"
            return f"{number} ({name})"
    return None


def _sparse(group: Any, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    return dense(csc_array((_read_dataset(group["data"]), group["ir"][()], group["jc"][()]), shape=shape))
