"""Finds the files that a plug-in's texts name. They count however the plug-in reads them, since that cannot be seen."""

import os
from collections.abc import Iterable
from contextlib import suppress
from hashlib import file_digest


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

    def files_in_named_folders(self, texts: Iterable[str]) -> dict[str, str]:
        """Return the same for each file whose folder is one of the texts, and whose name is another."""
        names = list(dict.fromkeys(texts))
        folders = [path for path in self._paths(names) if os.path.isdir(path)]
        return self._digests(os.path.join(folder, name.lstrip("/\\")) for folder in folders for name in names)

    def _paths(self, texts: Iterable[str]) -> list[str]:
        expanded = [os.path.expanduser(text) for text in dict.fromkeys(texts) if text and "\0" not in text]
        return [os.path.join(folder, text) for text in expanded for folder in self._folders]

    def _digests(self, paths: Iterable[str]) -> dict[str, str]:
        digests = {}
        for path in dict.fromkeys(paths):
            if os.path.isfile(path) and os.path.realpath(path) not in self._sources:
                with suppress(OSError), open(path, "rb") as file:
                    if file.peek(1):  # An empty file, such as a lock or a new log, holds no more than a missing one.
                        digests[path] = file_digest(file, "sha256").hexdigest()
        return digests
