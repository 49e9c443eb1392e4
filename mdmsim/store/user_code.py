"""Tells the user's own modules from those of Python, mdmsim and installed packages."""

import os
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})


def has_users_file(module: ModuleType) -> bool:
    """Return whether an importable module was loaded from a file of the user's."""
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] in ("mdmsim", "__main__"):
        return False
    return not _is_installed(file) and Path(file).is_file()


def is_users_folder(module: ModuleType) -> bool:
    """Return whether a module is a folder of the user's that has no `__init__.py`."""
    if getattr(module, "__file__", None):
        return False
    return any(os.path.isdir(folder) and not _is_installed(folder) for folder in getattr(module, "__path__", ()))


def is_users_package(name: str) -> bool:
    """Return whether a top-level package is the user's, without importing it."""
    spec = find_spec(name)
    if spec is None:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return any(place and not _is_installed(place) for place in places)


def _is_installed(path: str) -> bool:
    return path.startswith(_LIBRARY_FOLDERS) or not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
