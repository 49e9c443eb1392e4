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
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

GENERATIONS = 4  # of one kernel, so that a few installs or branches can share a folder
UNUSED_SECONDS = 90 * 86400

_PACKAGE = Path(__file__).parents[2]
_SHARED = stat.S_IWGRP | stat.S_IWOTH
_STARTED = time.time()
# Parsing the modules would slow every start. A test holds this pattern to Python's own parser.
_IMPORT = re.compile(rb"(?m)^ *(?:from (mdmsim[\w.]*) import (\([^)]*\)|.*)|import (mdmsim[\w.]*))")


class KernelCache(NullCache):
    """Whatever goes wrong in here, the kernel is compiled as if there were no cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.removeprefix('mdmsim.')}.{function.__name__}"
        self._sources: dict[Path, str] = {}
        if "<" not in function.__qualname__:  # what a nested function captures is not in its source
            with suppress(OSError):
                self._sources = sources_of(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for entry in self._entries(signature, context):
            with suppress(Exception):
                context.refresh()
                data = _trusted_bytes(entry)
                seal, payload = data[:32], data[32:]
                if seal == _seal(entry, payload):
                    result = CompileResult._rebuild(context, *pickle.loads(payload))
                    with suppress(OSError):
                        os.utime(entry)  # still in use
                    _log("loaded from", entry)
                    return result
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if result.library.has_dynamic_globals:  # addresses that hold in this process only
                return
            payload = dumps(result._reduce())
            for entry in self._entries(signature, result.target_context):
                with suppress(OSError):
                    _make_folders(entry)
                    _make_room(entry)
                    _write(entry, _seal(entry, payload) + payload)
                    _log("saved to", entry)
                    return

    def _entries(self, signature: Any, context: Any) -> list[Path]:
        """The places for this kernel's entry, best first."""
        with suppress(Exception):
            # After an edit or an upgrade under a live process, the files may not be the code that it imported.
            if self._sources and not any(_STARTED < file.stat().st_mtime <= time.time() for file in self._sources):
                name = f"{self._name}-{_digest(signature)}-{_digest(sorted(self._sources.values()))}"
                return [root / _platform(context) / f"{name}.kernel" for root in _roots()]
        return []


def sources_of(module: str) -> dict[Path, str]:
    """The file of a module of the package and of all that it imports from it, however indirectly, with digests."""
    found, waiting = {}, [module]
    while waiting:
        if (source := _read(waiting.pop())) and source[0] not in found:
            file, found[file], imported = source
            waiting += imported
    return found


@cache
def _read(module: str) -> tuple[Path, str, list[str]] | None:
    """A module's file, its digest, and the names that it imports, which may be modules. None if it is not one."""
    top, *names = module.split(".")
    path = _PACKAGE.joinpath(*names)
    file = next((own for own in (path / "__init__.py", path.with_suffix(".py")) if os.path.isfile(own)), None)
    if top != "mdmsim" or file is None:
        return None
    text, imported = file.read_bytes(), []
    for home, members, whole in _IMPORT.findall(text):
        imported += [home or whole, *(home + b"." + member for member in re.findall(rb"\b[a-z_]\w*", members))]
    return file, _digest((module, text)), [name.decode() for name in imported]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _seal(entry: Path, payload: bytes) -> bytes:
    return hashlib.sha256(f"{entry.parent.name}/{entry.name}".encode() + payload).digest()


def _roots() -> list[Path]:
    first = Path(config.CACHE_DIR, "mdmsim") if config.CACHE_DIR else _PACKAGE / "__pycache__" / "kernels"
    users = Path(user_cache_dir("mdmsim", appauthor=False), "kernels")
    return [first, users] if users.is_absolute() else [first]  # there may be no home


def _require_trusted(path: Path, status: os.stat_result) -> None:
    """Raise unless only the user or the package's owner can write to this file or folder."""
    if hasattr(os, "geteuid"):
        shared = stat.S_ISLNK(status.st_mode) or status.st_mode & _SHARED
        trusted = not shared and status.st_uid in (os.geteuid(), _PACKAGE.stat().st_uid)
    else:  # Windows shows no owners or modes here. It guards a user's profile, and the package as it guards its code.
        trusted = any(path.resolve().is_relative_to(place.resolve()) for place in (_PACKAGE, Path("~").expanduser()))
    if not trusted:
        raise PermissionError(f"others can write to {path}")


def _trusted_bytes(entry: Path) -> bytes:
    """The folders above the cache's own two do not matter: whoever can write there still cannot pose as an owner."""
    for folder in entry.parents[1], entry.parent:
        _require_trusted(folder, folder.lstat())
    with open(entry, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NOFOLLOW", 0))) as file:
        _require_trusted(entry, os.fstat(file.fileno()))  # of what was opened, which cannot be exchanged any more
        return file.read()


def _make_folders(entry: Path) -> None:
    """Others may read them, so that an administrator's entries serve everyone, but not write, whatever the umask."""
    for folder in entry.parents[1], entry.parent:
        folder.mkdir(0o755, parents=True, exist_ok=True)
        if stat.S_ISDIR(mode := folder.lstat().st_mode) and mode & _SHARED:
            folder.chmod(mode & ~_SHARED)
        _require_trusted(folder, folder.lstat())


def _platform(context: Any) -> str:
    """A folder for each processor and compiler, as one home may serve several."""
    triple, cpu, features = context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    options = [getattr(config, name, None) for name in ("BOUNDSCHECK", "OPT", "USING_SVML", "DEBUGINFO_DEFAULT")]
    return f"{cpu}-{_digest((triple, features, versions, options))}"


def _write(entry: Path, data: bytes) -> None:
    temporary = entry.with_name(f"{secrets.token_hex(8)}.kernel")
    try:
        temporary.touch(0o644, exist_ok=False)
        temporary.write_bytes(data)
        os.replace(temporary, entry)
    finally:
        temporary.unlink(missing_ok=True)


def _make_room(entry: Path) -> None:
    _remove_unused(entry.parents[1])
    with suppress(OSError):  # another process is doing the same
        others = set(entry.parent.glob(f"{entry.name.rpartition('-')[0]}-*.kernel")) - {entry}
        for old in sorted(others, key=os.path.getmtime, reverse=True)[GENERATIONS - 1 :]:
            old.unlink()


@cache
def _remove_unused(root: Path) -> None:
    """Once in a process. This reaches kernels, processors and compilers that are gone, and files in numba's format."""
    with suppress(OSError):
        for file in [*root.glob("*/*.kernel"), *_PACKAGE.glob("*/__pycache__/*.nb[ic]")]:
            with suppress(OSError):
                if file.suffix != ".kernel" or file.stat().st_mtime < time.time() - UNUSED_SECONDS:
                    file.unlink()
                    file.parent.rmdir()  # if that was the last


def _log(action: str, entry: Path) -> None:
    if config.DEBUG_CACHE:
        print(f"[cache] data {action} {entry}")
