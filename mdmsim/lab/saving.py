"""Where the result goes, and writing it."""

import io
import os
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.io import savemat

from mdmsim.arrays import WRITABLE_SUFFIXES, list_files, write_array, write_atomically
from mdmsim.errors import InputError

_KEYED = (".npz", ".mat")


def check_out(out: Path, sources: list[Path]) -> Path:
    """Refuse an `out` that would fail after the work or destroy the data. Returns the picture's path."""
    if out.suffix.lower() not in WRITABLE_SUFFIXES:
        raise InputError(f"--out {out}: name a file that ends in one of {', '.join(WRITABLE_SUFFIXES)}")
    if not os.path.isdir(out.parent):
        raise InputError(f"--out {out}: there is no folder {out.parent}. Create it, or choose another")
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"--out {out}: no permission to write in {out.parent}. Choose another folder")
    picture = out.with_suffix(".png")
    stacks = {source: list_files(source) for source in sources}
    for source, files in stacks.items():
        pattern = f"*{files[0].suffix}" if os.path.isdir(os.path.expanduser(source)) else source.name
        if len(files) > 1 and out.match(pattern) and out.parent.samefile(files[0].parent):
            raise InputError(f"--out {out}: it would count among the data in {source}. Choose another folder")
    for target in filter(os.path.exists, (out, picture)):
        if target.is_dir():
            raise InputError(f"--out {out}: {target} is a folder. Choose another name")
        for source in filter(os.path.exists, chain(*stacks.values())):
            if target.samefile(source):
                raise InputError(f"--out {out}: this would overwrite the data in {source}. Choose another name")
    return picture


def has_room(out: Path) -> bool:
    """Whether the format can hold the background beside the matrix."""
    return out.suffix.lower() in _KEYED


def save(out: Path, matrix: np.ndarray, backgrounds: np.ndarray | None) -> Path:
    """Write `H`, and the `background` (L,) if there is one and room for it. Returns the path written."""
    if backgrounds is None or not has_room(out):
        return write_array(out, matrix)
    buffer = io.BytesIO()
    if out.suffix.lower() == ".npz":
        np.savez(buffer, H=matrix, background=backgrounds)
    else:
        savemat(buffer, {"H": matrix, "background": backgrounds}, oned_as="column")
    return write_atomically(out, buffer.getvalue())
