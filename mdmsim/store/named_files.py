"""Finding the files that a plug-in's texts name. Each counts as read, since real reads cannot be observed."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from glob import escape, glob
from hashlib import file_digest

_ENDING = re.compile(r"([_-]\w+)?\.[A-Za-z]\w{0,7}")  # As .npy, or _re.csv.
_PATTERN = re.compile(r".*\*[\w-]*\.[A-Za-z]\w{0,7}")  # As data/*.npy.


def _below(folder: str, piece: str) -> str:
    """Return a piece's path within a folder. It may begin with a slash, as in f"{folder}/name"."""
    return os.path.join(folder, piece.lstrip("/\\"))


class FileFinder:
    """Looks a relative path up from the current folder, and from beside the plug-in's source files."""

    def __init__(self) -> None:
        self._folders = [""]
        self._sources: set[str] = set()

    def add_source(self, path: str) -> None:
        """Note a source file. It is never digested as data, since its comments and unrelated code must not count."""
        self._sources.add(os.path.realpath(path))
        if os.path.dirname(path) not in self._folders:
            self._folders.append(os.path.dirname(path))

    def files(self, texts: Iterable[str]) -> dict[str, str]:
        """Return the digest of each file whose whole path is one of the texts, by that path."""
        return self._digests(self._paths(texts))

    def files_named_in_pieces(self, texts: Iterable[str]) -> dict[str, str]:
        """Return the same for each file whose path is made of several texts: any folders, and then a name.

        The name may be a stem with an ending that stands apart, or a pattern such as `*.npy`.
        """
        pieces = [text for text in dict.fromkeys(texts) if text and "\0" not in text]
        endings = [piece for piece in pieces if _ENDING.fullmatch(piece)]
        names = [*pieces, *(stem + ending for stem in pieces for ending in endings)]
        patterns = [piece for piece in pieces if _PATTERN.fullmatch(piece)]

        paths = self._paths(names[len(pieces) :])
        for pattern in patterns:
            paths += sorted(glob(os.path.expanduser(pattern)))
        for folder in self._named_folders(pieces):
            paths += [_below(folder, name) for name in names]
            for pattern in patterns:
                paths += sorted(glob(_below(escape(folder), pattern)))
        return self._digests(paths)

    def _named_folders(self, pieces: list[str]) -> list[str]:
        """Return the folders that one piece names, those of the source files, and all that further pieces lead to."""
        source_folders = [folder for folder in self._folders if folder]
        starts = [*self._paths(pieces), *source_folders, *map(os.path.dirname, source_folders)]
        steps = [piece for piece in pieces if piece.strip("./\\") and ".." not in piece]
        folders: dict[str, str] = {}  # They are kept by their real paths, since a link can lead in a circle.
        candidates = starts
        while candidates:
            found = {os.path.realpath(path): path for path in candidates if os.path.isdir(path)}
            new = {real: path for real, path in found.items() if real not in folders}
            folders |= new
            candidates = [_below(folder, step) for folder in new.values() for step in steps]
        return list(folders.values())

    def _paths(self, texts: Iterable[str]) -> list[str]:
        expanded = [os.path.expanduser(text) for text in dict.fromkeys(texts) if text and "\0" not in text]
        return [os.path.join(folder, text) for text in expanded for folder in self._folders]

    def _digests(self, paths: Iterable[str]) -> dict[str, str]:
        digests = {}
        for path in dict.fromkeys(paths):
            if os.path.isfile(path) and os.path.realpath(path) not in self._sources:
                # A file that cannot be read here cannot be read by the plug-in either.
                with suppress(OSError), open(path, "rb") as file:
                    if file.peek(1):  # An empty file, such as a lock or a new log, holds no more than a missing one.
                        digests[path] = file_digest(file, "sha256").hexdigest()
        return digests
