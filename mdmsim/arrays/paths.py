"""What a user types to the files that it names: FILE[:KEY], a wildcard or a folder."""

import os
import re
from collections import Counter
from difflib import get_close_matches
from pathlib import Path

from mdmsim.errors import InputError

_TIFF = {".tif": ".tif", ".tiff": ".tif"}
_PICTURES = {".png", ".bmp"}
_SUFFIXES = {*_TIFF, ".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods"}


def split_key(spec: str) -> tuple[Path, str | None]:
    """Split FILE[:KEY]. A drive letter, or a colon in the name of a file that exists, starts no key."""
    file, colon, key = spec.rpartition(":")
    if not colon or exists(spec):
        return Path(spec), None
    if not exists(file) and (re.fullmatch(r"[A-Za-z]?", file) or re.search(r"[\\/]", key)):
        return Path(spec), None
    return Path(file), key or None


def exists(name: str | Path) -> bool:
    """Whether `name` is a file, a folder, or a wildcard that matches a file."""
    path = Path(os.path.expanduser(name))
    return bool(name) and (os.path.exists(path) or bool(_matches(path)))


def list_files(path: Path) -> list[Path]:
    """The file itself, or the files of a wildcard or a folder in natural order: 2 comes before 10."""
    path = Path(os.path.expanduser(path))
    if os.path.isdir(path):
        files = _commonest_kind(path)
    elif os.path.exists(path):
        return [path]
    elif not (files := _matches(path)):
        if re.search(r"[*?]", str(path)):
            raise InputError(f"{path}: no file matches. Check the folder and the pattern")
        raise InputError(f"{path}: no such file; {_nearest_file(path)}")
    return sorted(files, key=lambda file: (_natural(str(file.with_suffix(""))), file))


def _natural(name: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def _is_data(path: Path) -> bool:
    # macOS leaves ._NAME beside each file on a foreign drive, and Excel ~$NAME beside an open one.
    litter = path.name.startswith((".", "~$")) or path.name.lower() in ("thumbs.db", "desktop.ini")
    # A broken link stays, so that it is reported and not left out of the stack.
    return not litter and not os.path.isdir(path)


def _matches(pattern: Path) -> list[Path]:
    if not re.search(r"[*?[]", str(pattern)):
        return []
    # The folders that exist are taken as they are spelled, brackets and all.
    root = next((folder for folder in pattern.parents if os.path.isdir(folder)), Path())
    try:
        return list(filter(_is_data, root.glob(str(pattern.relative_to(root)))))
    except (OSError, ValueError):
        return []


def _commonest_kind(folder: Path) -> list[Path]:
    """Cameras leave settings and logs beside their frames."""
    try:
        suffixes = {file: file.suffix.lower() for file in folder.iterdir() if _is_data(file)}
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder ({error.strerror}). Check its rights") from None
    kinds = {file: _TIFF.get(suffix, suffix) for file, suffix in suffixes.items() if suffix in _SUFFIXES}
    pictures = {file: suffix for file, suffix in suffixes.items() if suffix in _PICTURES}
    if len(pictures) > 2 * len(kinds):  # fewer are plots or previews of the data
        kinds |= pictures
    if not kinds:
        raise InputError(f"{folder}: the folder holds no image, NumPy, MATLAB, HDF5 or table files. Name a file")
    counts = Counter(kinds.values())
    kind, count = counts.most_common(1)[0]
    if count <= 2 * (len(kinds) - count):
        listed = ", ".join(f"{number} {suffix}" for suffix, number in counts.most_common())
        raise InputError(
            f"{folder}: the folder holds files of several kinds ({listed}). "
            f"Name one file, or a wildcard such as '{folder / ('*' + kind)}'"
        )
    return [file for file in kinds if kinds[file] == kind]


def _nearest_file(path: Path) -> str:
    try:
        nearest = get_close_matches(path.name, [other.name for other in path.parent.iterdir()], n=1)
    except PermissionError:
        return f"there is no permission to look in {path.parent}"
    except (OSError, ValueError):
        return f"the folder {path.parent} is missing too"
    return f"did you mean '{nearest[0]}'?" if nearest and nearest[0] != path.name else "check the path"
