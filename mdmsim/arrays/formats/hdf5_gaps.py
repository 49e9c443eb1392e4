"""Finding the data that an HDF5 dataset lacks. HDF5 reads them as zeros, which a fit would take for darkness."""

import math
import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.formats.hdf5_access import child, open_hdf5
from mdmsim.arrays.stored import shape_text

# A part of a dataset, as the indices that it takes along each axis.
_Part = list[np.ndarray]


def find_gap(dataset: Any, part: _Part | None = None) -> str | None:
    """A clause that says what is missing from the `dataset`, or from a `part` of it; None if nothing is."""
    if part is None:
        part = [np.arange(length) for length in dataset.shape]
    if dataset.is_virtual:
        return _virtual_gap(dataset, part)
    if dataset.external:
        return _external_gap(dataset)
    if dataset.chunks:
        return _chunk_gap(dataset, part)
    if dataset.size and not dataset.id.get_storage_size():
        return "it was never written"
    return None


def _external_gap(dataset: Any) -> str | None:
    """An external dataset has its bytes in a list of raw files, one after the other."""
    # HDF5 has made this folder from HDF5_EXTFILE_PREFIX. If it is empty, names start from the working folder.
    folder = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    remaining = dataset.nbytes
    for name, offset, capacity in dataset.external:
        needed = min(capacity, remaining)
        if needed == 0:
            break
        path = Path(folder, name)
        if not path.is_file():
            hint = "" if Path(name).is_absolute() else " (if it lies elsewhere, set HDF5_EXTFILE_PREFIX to its folder)"
            return f"its external raw file {path.absolute()} is missing{hint}"
        if not os.access(path, os.R_OK):
            return f"you have no permission to read its external raw file {path.absolute()}"
        if path.stat().st_size < offset + needed:
            return f"its external raw file {path.absolute()} is cut short"
        remaining -= needed
    return None


def _chunk_gap(dataset: Any, part: _Part) -> str | None:
    total = math.prod(math.ceil(length / side) for length, side in zip(dataset.shape, dataset.chunks, strict=True))
    unwritten = total - dataset.id.get_num_chunks()
    if unwritten <= 0:
        return None
    starts = [np.unique(indices // side) * side for indices, side in zip(part, dataset.chunks, strict=True)]
    for corner in product(*starts):
        if not dataset.id.get_chunk_info_by_coord(corner).size:
            return f"no data were written to {unwritten} of its {total} chunks, the first at {list(map(int, corner))}"
    return None


def _virtual_gap(dataset: Any, part: _Part) -> str | None:
    """A virtual dataset is a list of places, each filled from a dataset that may be in another file."""
    from h5py import h5s

    has_source = np.zeros(dataset.shape, bool)
    for source in dataset.virtual_sources():
        places = _selected(source.vspace, dataset.shape)
        has_source[np.ix_(*places)] = True
        block_count = 1
        # With %b in a name, each block along the unlimited axis has its own source.
        if "%b" in source.file_name + source.dset_name:
            _, _, counts, block_shape = source.vspace.get_regular_hyperslab()
            unlimited = counts.index(h5s.UNLIMITED)
            block_count = math.ceil(len(places[unlimited]) / block_shape[unlimited])
        for block in range(block_count):
            file = _with_block_number(source.file_name, block)
            name = _with_block_number(source.dset_name, block)
            gap = _source_gap(Path(dataset.file.filename), file, name, source.src_space, _size(places) // block_count)
            if gap:
                return f"its source {file}:{name} {gap}"

    if _size(part) < has_source.size:
        has_source = has_source[np.ix_(*part)]
    if has_source.all():
        return None
    return f"there is no source for {has_source.size - has_source.sum()} of its {has_source.size} values"


def _with_block_number(pattern: str, block: int) -> str:
    return pattern.replace("%b", str(block)).replace("%%", "%")


def _size(part: _Part) -> int:
    return math.prod(len(indices) for indices in part)


def _source_gap(virtual_file: Path, file: str, name: str, selection: Any, size: int) -> str | None:
    """What is wrong with the dataset `name` in a source `file`, whose `selection` must give `size` values."""
    path = _find_source_file(virtual_file, file)
    if path is None:
        return "is missing"
    with open_hdf5(path) as opened:
        source = child(opened, name)
        if source is None:
            return "is missing"
        taken = _selected(selection, source.shape)
        if _size(taken) < size:
            return f"is only {shape_text(source.shape)}"
        gap = find_gap(source, taken)
        return f"is not whole ({gap})" if gap else None


def _find_source_file(virtual_file: Path, file: str) -> Path | None:
    """Look for a source in the places where HDF5 does, and in its order. The name "." is the virtual file itself."""
    given = virtual_file if file == "." else Path(file)
    if given.is_absolute() and given.is_file():
        return given
    relative = given.name if given.is_absolute() or file == "." else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(virtual_file.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [virtual_file.parent, Path(), virtual_file.resolve().parent]
    for folder in folders:
        if (folder / relative).is_file():
            return folder / relative
    return None


def _selected(selection: Any, shape: tuple[int, ...]) -> _Part:
    """The part that an HDF5 `selection` takes from an array of `shape`."""
    from h5py import h5s

    axes = [np.arange(length) for length in shape]
    if selection.get_select_type() == h5s.SEL_ALL:
        return axes
    taken = []
    if selection.is_regular_hyperslab():
        # Along each axis there are `count` blocks of `block` indices, which begin `stride` apart.
        for indices, start, stride, count, block in zip(axes, *selection.get_regular_hyperslab(), strict=True):
            length = len(indices)
            block_numbers, within_block = np.divmod(indices - start, stride if count > 1 else max(length, 1))
            in_a_block = (block_numbers >= 0) & (block_numbers < min(count, length))
            taken.append(indices[in_a_block & (within_block < min(block, length))])
        return taken
    corners = selection.get_select_hyper_blocklist().astype(int)  # (blocks, first and last, axes)
    for axis, indices in enumerate(axes):
        runs = [np.arange(first, last + 1) for first, last in corners[:, :, axis]]
        taken.append(np.intersect1d(indices, np.concatenate(runs)))
    return taken
