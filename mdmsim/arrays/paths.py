"""Finding the files that a user names as FILE[:KEY], with a wildcard, or as a folder."""

import os
import re
from collections import Counter
from difflib import get_close_matches
from pathlib import Path

from mdmsim.errors import InputError

_PICTURE_SUFFIXES = {".png", ".bmp"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods"}
_DATA_SUFFIXES = {".tif", ".npy", ".npz", ".mat", ".h5", ".hdf5", *_TABLE_SUFFIXES}


def split_key(spec: str) -> tuple[Path, str | None]:
    """Split FILE[:KEY]. A drive letter, or a colon in the name of a file that exists, starts no key."""
    file, colon, key = spec.rpartition(":")
    if not colon or exists(spec):
        return Path(spec), None
    colon_is_in_path = re.fullmatch(r"[A-Za-z]?", file) or re.search(r"[\\/]", key)
    if colon_is_in_path and not exists(file):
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
    else:
        files = _matches(path)
    if files:
        return sorted(files, key=lambda file: (_natural_key(str(file.with_suffix(""))), file))
    if re.search(r"[*?]", str(path)):
        raise InputError(f"{path}: No file matches. Check the folder and the pattern.")
    raise InputError(f"{path}: There is no such file; {_advice_on_missing(path)}")


def _natural_key(name: str) -> list[str | int]:
    """The name as texts and numbers in turn."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _is_data(path: Path) -> bool:
    # macOS leaves ._NAME beside each file on a foreign drive, and Excel ~$NAME beside an open one.
    litter = path.name.startswith((".", "~$")) or path.name.lower() in ("thumbs.db", "desktop.ini")
    # A broken link stays, so that it is reported and not left out of the stack.
    return not litter and not os.path.isdir(path)


def _matches(pattern: Path) -> list[Path]:
    """The files that a wildcard matches; none if the `pattern` is no wildcard."""
    if not re.search(r"[*?[]", str(pattern)):
        return []
    # The folders that exist are taken as they are spelled, brackets and all.
    root = next((folder for folder in pattern.parents if os.path.isdir(folder)), Path())
    try:
        return list(filter(_is_data, root.glob(str(pattern.relative_to(root)))))
    except (OSError, ValueError):
        return []


def _commonest_kind(folder: Path) -> list[Path]:
    """The files with the folder's commonest suffix, since cameras leave settings and logs beside their frames."""
    try:
        suffixes = {file: file.suffix.lower().replace(".tiff", ".tif") for file in folder.iterdir() if _is_data(file)}
    except OSError as error:
        raise InputError(f"{folder}: The folder cannot be listed ({error.strerror}). Check its rights.") from None
    candidates = {file: suffix for file, suffix in suffixes.items() if suffix in _DATA_SUFFIXES}
    pictures = {file: suffix for file, suffix in suffixes.items() if suffix in _PICTURE_SUFFIXES}
    # Fewer pictures than this are plots or previews of the data.
    if len(pictures) > 2 * len(candidates):
        candidates |= pictures
    if not candidates:
        raise InputError(f"{folder}: The folder holds no image, NumPy, MATLAB, HDF5 or table files. Name a file.")

    counts = Counter(candidates.values())
    commonest, count = counts.most_common(1)[0]
    others = len(candidates) - count
    if count <= 2 * others:
        listed = ", ".join(f"{number} {suffix}" for suffix, number in counts.most_common())
        raise InputError(
            f"{folder}: The folder holds files of several kinds ({listed}). "
            f"Name one file, or a wildcard such as '{folder / ('*' + commonest)}'."
        )
    return [file for file, suffix in candidates.items() if suffix == commonest]


def _advice_on_missing(path: Path) -> str:
    try:
        nearest = get_close_matches(path.name, [other.name for other in path.parent.iterdir()], n=1)
    except PermissionError:
        return f"you have no permission to look in {path.parent}."
    except (OSError, ValueError):
        return f"the folder '{path.parent}' is missing too."
    if nearest and nearest[0] != path.name:
        return f"did you mean '{nearest[0]}'?"
    return "check the path."
