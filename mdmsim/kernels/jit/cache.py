"""Machine code kept on disk between runs.

numba's own cache sees only a kernel's own file, shares an unlocked index between processes, and raises when the
disk fails it. Here an entry is one file, named after all that decides its contents and checked when it is read.
Loading an entry runs code, so it must be one that only the user or the package's owner could have written.
"""

import hashlib
import os
import pickle
import re
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

GENERATIONS = 4  # So many versions of one kernel are kept, so that a few installs or branches can share a folder.
UNUSED_SECONDS = 90 * 86400

_PACKAGE = Path(__file__).parents[2]
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH
_STARTED = time.time()
# Parsing the modules would slow every start. A test holds this pattern to Python's own parser.
_IMPORT = re.compile(rb"(?m)^ *(?:from (mdmsim[\w.]*) import (\([^)]*\)|.*)|import (mdmsim[\w.]*))")


class KernelCache(NullCache):
    """The stored machine code of one kernel. Whatever goes wrong in here, it is compiled as if there were no cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.removeprefix('mdmsim.')}.{function.__name__}"
        self._sources: dict[Path, str] = {}
        if "<" not in function.__qualname__:  # What a nested function captures is not in its source.
            with suppress(OSError):  # A kernel whose source cannot be read is not cached.
                self._sources = sources_of(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel from the first intact cache file, or None, which makes numba compile it."""
        for entry in self._entries(signature, context):
            with suppress(Exception):  # A missing or damaged file leads on to the next.
                context.refresh()
                data = _trusted_bytes(entry)
                checksum, payload = data[:32], data[32:]
                if checksum == _checksum(entry, payload):
                    result = CompileResult._rebuild(context, *pickle.loads(payload))
                    with suppress(OSError):
                        os.utime(entry)  # This marks it as still in use.
                    _log("loaded from", entry)
                    return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Save a newly compiled kernel in the first cache folder that can be written."""
        with suppress(Exception):  # A kernel that cannot be saved still runs.
            if result.library.has_dynamic_globals:  # It holds addresses that are valid in this process only.
                return
            payload = dumps(result._reduce())
            for entry in self._entries(signature, result.target_context):
                with suppress(OSError):  # A folder that cannot be written leads on to the next.
                    _make_folder(entry.parents[1])
                    _make_folder(entry.parent)
                    _make_room(entry)
                    _write(entry, _checksum(entry, payload) + payload)
                    _log("saved to", entry)
                    return

    def _entries(self, signature: Any, context: Any) -> list[Path]:
        """Return the places for this kernel's entry, the best first."""
        with suppress(Exception):
            # After an edit or an upgrade under a live process, the files may not be the code that it imported.
            edited = any(_STARTED < file.stat().st_mtime <= time.time() for file in self._sources)
            if self._sources and not edited:
                name = f"{self._name}-{_digest(signature)}-{_digest(sorted(self._sources.values()))}"
                return [root / _platform(context) / f"{name}.kernel" for root in _roots()]
        return []


def has_writable_folder() -> bool:
    """Return whether compiled kernels can be kept anywhere."""
    for root in _roots():
        with suppress(OSError):  # A folder that cannot be written leads on to the next.
            _make_folder(root)
            with tempfile.TemporaryFile(dir=root, buffering=0) as trial:
                trial.write(b"A full disk fails only once something is written.")
            return True
    return False


class _Source(NamedTuple):
    file: Path
    digest: str
    imported: list[str]  # The dotted names that it imports. Some are modules, and others are names within modules.


def sources_of(module: str) -> dict[Path, str]:
    """Return the digest of a module's file, and of every file of the package that it imports, however indirectly."""
    digests: dict[Path, str] = {}
    waiting = [module]
    while waiting:
        source = _read(waiting.pop())
        if source and source.file not in digests:
            digests[source.file] = source.digest
            waiting += source.imported
    return digests


@cache
def _read(module: str) -> _Source | None:
    """Read a module of the package. Return None if the name is no such module."""
    package, *names = module.split(".")
    path = _PACKAGE.joinpath(*names)
    files = [file for file in (path / "__init__.py", path.with_suffix(".py")) if os.path.isfile(file)]
    if package != "mdmsim" or not files:
        return None
    text = files[0].read_bytes()
    imported = []
    for from_module, members, whole_module in _IMPORT.findall(text):
        imported.append(from_module or whole_module)
        imported += [from_module + b"." + member for member in re.findall(rb"\b[a-z_]\w*", members)]
    return _Source(files[0], _digest((module, text)), [name.decode() for name in imported])


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _checksum(entry: Path, payload: bytes) -> bytes:
    """Return a checksum that covers the entry's name too, so that a file under a wrong name fails it."""
    return hashlib.sha256(f"{entry.parent.name}/{entry.name}".encode() + payload).digest()


def _roots() -> list[Path]:
    """Return the folders that may hold the cache, the best first."""
    first = Path(config.CACHE_DIR, "mdmsim") if config.CACHE_DIR else _PACKAGE / "__pycache__" / "kernels"
    users = Path(user_cache_dir("mdmsim", appauthor=False), "kernels")
    return [first, users] if users.is_absolute() else [first]  # There may be no home folder.


def _require_trusted(path: Path, status: os.stat_result) -> None:
    """Raise unless only the user or the package's owner can write to this file or folder."""
    if hasattr(os, "geteuid"):
        shared = stat.S_ISLNK(status.st_mode) or status.st_mode & _WRITABLE_BY_OTHERS
        trusted = not shared and status.st_uid in (os.geteuid(), _PACKAGE.stat().st_uid)
    else:  # Windows shows no owners or modes here. It guards a user's profile, and the package as it guards its code.
        trusted = any(path.resolve().is_relative_to(place.resolve()) for place in (_PACKAGE, Path("~").expanduser()))
    if not trusted:
        raise PermissionError(f"others can write to {path}")


def _trusted_bytes(entry: Path) -> bytes:
    """Read an entry, unless someone else could have written it or the cache's two folders above it.

    The folders above those do not matter: whoever can write there still cannot pose as an owner.
    """
    for folder in entry.parents[1], entry.parent:
        _require_trusted(folder, folder.lstat())
    with open(entry, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NOFOLLOW", 0))) as file:
        # The open file is checked, and not its name, since nobody can exchange it any more.
        _require_trusted(entry, os.fstat(file.fileno()))
        return file.read()


def _make_folder(folder: Path) -> None:
    """Make a folder that others may read, so that an administrator's entries serve everyone, but never write to."""
    folder.mkdir(0o755, parents=True, exist_ok=True)
    mode = folder.lstat().st_mode
    if stat.S_ISDIR(mode) and mode & _WRITABLE_BY_OTHERS:
        folder.chmod(mode & ~_WRITABLE_BY_OTHERS)
    _require_trusted(folder, folder.lstat())


def _platform(context: Any) -> str:
    """Return a folder's name for this processor and compiler, since one home folder may serve several."""
    triple, cpu, features = context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    options = [getattr(config, name, None) for name in ("BOUNDSCHECK", "OPT", "USING_SVML", "DEBUGINFO_DEFAULT")]
    return f"{cpu}-{_digest((triple, features, versions, options))}"


def _write(entry: Path, data: bytes) -> None:
    """Write a file so that no other process ever sees half of it."""
    temporary = entry.with_name(f"{secrets.token_hex(8)}.kernel")
    try:
        temporary.touch(0o644, exist_ok=False)
        temporary.write_bytes(data)
        os.replace(temporary, entry)
    finally:
        temporary.unlink(missing_ok=True)


def _make_room(entry: Path) -> None:
    """Remove unused entries, and the oldest versions of this one."""
    _remove_unused(entry.parents[1])
    with suppress(OSError):  # Another process may be doing the same.
        others = set(entry.parent.glob(f"{entry.name.rpartition('-')[0]}-*.kernel")) - {entry}
        for old in sorted(others, key=os.path.getmtime, reverse=True)[GENERATIONS - 1 :]:
            old.unlink()


@cache
def _remove_unused(root: Path) -> None:
    """Remove entries that have long been unused, and files in numba's own format. It runs once in a process."""
    with suppress(OSError):  # Tidying is optional, and another process may be doing the same.
        for file in [*root.glob("*/*.kernel"), *_PACKAGE.glob("*/__pycache__/*.nb[ic]")]:
            with suppress(OSError):
                if file.suffix != ".kernel" or file.stat().st_mtime < time.time() - UNUSED_SECONDS:
                    file.unlink()
                    file.parent.rmdir()  # This succeeds only if the folder is now empty.


def _log(action: str, entry: Path) -> None:
    if config.DEBUG_CACHE:
        print(f"[cache] data {action} {entry}")
