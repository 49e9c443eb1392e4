"""HDF5 files, of which MATLAB's v7.3 is one."""

import importlib
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdmsim.arrays.complex_parts import holds_numbers, join_fields
from mdmsim.arrays.formats.matlab import MATLAB_MEND, cell_entry, dense, inner
from mdmsim.arrays.stored import Stored, StoredArray, choose, shape_text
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
        entries = dict(pair for name, node in _walk(file, (), {file.id}) for pair in _entries(name, node))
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


def _entries(name: str, node: Any) -> Iterator[tuple[str, StoredArray | None]]:
    """The node, and what it refers to if it is a MATLAB cell, or a field of a struct array."""
    import h5py

    yield name, _entry(node)
    if not isinstance(node, h5py.Dataset) or h5py.check_ref_dtype(node.dtype) is None:
        return
    in_cell = _matlab_class(node) == "cell"
    if in_cell or _matlab_class(node.parent) == "struct":
        struct, _, field = name.rpartition(".")
        for number, reference in enumerate(node[()].ravel(), start=1):
            key, item = f"{name}{{{number}}}" if in_cell else f"{struct}({number}).{field}", node.file[reference]
            fields = _walk(item, (), {item.id}) if _matlab_class(item) == "struct" else ()
            for own, held in [(key, item), *((f"{key}.{below}", held) for below, held in fields)]:
                yield from inner(_entries(own, held))


def _entry(node: Any, in_cell: bool = False) -> StoredArray | None:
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
        return StoredArray(shape, lambda: Stored(_sparse(node, shape), from_matlab=True))
    if getattr(node, "shape", None) is None or not holds_numbers(node.dtype):
        return None
    if kind:  # MATLAB stores column by column, so HDF5 sees its axes in reverse
        return StoredArray(node.shape[::-1], lambda: Stored(_values(node).T, from_matlab=True))
    return StoredArray(node.shape, lambda: Stored(_values(node)))


def _values(dataset: Any) -> np.ndarray:
    # HDF5 reads whatever is missing as the fill value. Only NaN there says that it is missing.
    marked = dataset.dtype.kind in "fc" and np.isnan(dataset.fillvalue)
    if not marked and (gap := _gap(dataset, [np.arange(length) for length in dataset.shape])):
        raise InputError(
            f"lacks data, which would pass for readings: {gap}. Restore them, or save the part that is whole"
        )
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


def _gap(dataset: Any, wanted: list[np.ndarray]) -> str | None:
    """What is missing from the part of `dataset` that has these indices along its axes, if anything."""
    if dataset.is_virtual:
        return _virtual_gap(dataset, wanted)
    if dataset.external:
        sizes = (min(size, os.path.getsize(name) - start) for name, start, size in dataset.external)
        return "its external raw file is cut short" if sum(sizes) < dataset.nbytes else None
    if not dataset.chunks:
        return "it was never written" if dataset.size and not dataset.id.get_storage_size() else None
    grid = [-(-length // side) for length, side in zip(dataset.shape, dataset.chunks, strict=True)]
    if (lacking := math.prod(grid) - dataset.id.get_num_chunks()) > 0:
        for corner in product(
            *(np.unique(own // side) * side for own, side in zip(wanted, dataset.chunks, strict=True))
        ):
            if not dataset.id.get_chunk_info_by_coord(corner).size:
                first = list(map(int, corner))
                return f"{lacking} of its {math.prod(grid)} chunks were never written, the first at {first}"
    return None


def _virtual_gap(dataset: Any, wanted: list[np.ndarray]) -> str | None:
    """A virtual dataset is a list of places, each filled from a dataset that may be in another file."""
    from h5py import h5s

    filled = np.zeros(dataset.shape, bool)
    for source in dataset.virtual_sources():
        places = _selected(source.vspace, dataset.shape)
        filled[np.ix_(*places)] = True
        size, blocks = math.prod(map(len, places)), 1
        if "%b" in source.file_name + source.dset_name:  # each block along the endless axis has its own source
            _, _, count, block = source.vspace.get_regular_hyperslab()
            blocks = -(-len(places[count.index(h5s.UNLIMITED)]) // block[count.index(h5s.UNLIMITED)])
        for k in range(blocks):
            file, name = (
                text.replace("%b", str(k)).replace("%%", "%") for text in (source.file_name, source.dset_name)
            )
            if gap := _source_gap(Path(dataset.file.filename), file, name, source.src_space, size // blocks):
                return f"its source {file}:{name} {gap}"
    if not (needed := filled[np.ix_(*wanted)] if sum(map(len, wanted)) < sum(filled.shape) else filled).all():
        return f"{needed.size - needed.sum()} of its {needed.size} values have no source"
    return None


def _source_gap(virtual: Path, file: str, name: str, space: Any, size: int) -> str | None:
    # The places in which HDF5 looks, in its order.
    given = Path(virtual if file == "." else file)
    relative = given.name if given.is_absolute() or file == "." else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(virtual.parent)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), virtual.parent, Path(), virtual.resolve().parent]
    paths = [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]
    if not (path := next(filter(Path.is_file, paths), None)):
        return "is missing"
    with _open(path) as opened:
        if (source := _child(opened, name)) is None:
            return "is missing"
        taken = _selected(space, source.shape)
        if math.prod(map(len, taken)) < size:
            return f"is only {shape_text(source.shape)}"
        return (gap := _gap(source, taken)) and f"is not whole ({gap})"


def _selected(space: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    """The indices along each axis that an HDF5 selection takes from an array of `shape`."""
    from h5py import h5s

    axes = [np.arange(length) for length in shape]
    if space.get_select_type() == h5s.SEL_ALL:
        return axes
    if not space.is_regular_hyperslab():
        corners = space.get_select_hyper_blocklist().astype(int)
        runs = ([np.arange(low, high + 1) for low, high in corners[:, :, k]] for k in range(len(shape)))
        return [np.intersect1d(axis, np.concatenate(own)) for axis, own in zip(axes, runs, strict=True)]
    taken = []
    for axis, start, stride, count, block in zip(axes, *space.get_regular_hyperslab(), strict=True):
        number, within = np.divmod(axis - start, stride if count > 1 else max(len(axis), 1))
        taken.append(axis[(number >= 0) & (number < min(count, len(axis))) & (within < min(block, len(axis)))])
    return taken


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
