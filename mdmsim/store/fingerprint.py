"""A digest of a plug-in's code, so that results from before and after a change are never mixed."""

import inspect
import pickle
import sys
import sysconfig
from functools import partial
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# Where the base classes stood when the first digests were stored. Moving them must not change a plug-in's key.
_FIRST_MODULES = {
    "Estimator": "mdmsim.estimators.protocol",
    "Channel": "mdmsim.link.channel",
    "Training": "mdmsim.link.training",
    "Precoder": "mdmsim.link.compensation",
}


def own_file(module: ModuleType | None) -> Path | None:
    """The source of a module that is the user's own: neither installed, nor part of Python or mdmsim."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__.partition(".")[0] in ("mdmsim", "__main__"):
        return None
    installed = file.startswith(_LIBRARIES) or {"site-packages", "dist-packages"} & set(Path(file).parts)
    return None if installed or not Path(file).is_file() else Path(file)


class Fingerprint:
    """Follows a class through its methods to the functions, constants and user's modules that they name.

    It reads the code that is loaded, so it serves a notebook as well as a file. Line numbers are left out,
    so a script can grow around its class. Data files that the code opens are not seen.
    """

    def __init__(self, model: type, *functions: Any) -> None:
        self._hash = sha256()
        self._seen: dict[int, Any] = {}
        self._package = model.__module__.partition(".")[0]
        self.modules: list[ModuleType] = []  # the user's own, which a remote worker will not have
        for code in (model, *functions):
            self._add(code)
        self.digest = self._hash.hexdigest()

    def _follows(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module is not None and own_file(module) and module not in self.modules:
            self.modules.append(module)
        package = (module_name or "").partition(".")[0]
        return module is None or module in self.modules or package in ("__main__", self._package)

    def _add(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            self._hash.update(repr(value).encode() + b"\0")
        elif isinstance(value, set | frozenset):
            self._add(sorted(map(repr, value)))
        elif isinstance(value, tuple):
            for item in (len(value), *value):
                self._add(item)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value  # kept alive, so that its id is not used again
            self._add(self._parts(value))

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | dict):
            return tuple(value.items() if isinstance(value, dict) else value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            if not self._follows(value.__name__):
                return value.__name__
            return tuple(item for item in vars(value).items() if not item[0].startswith("__"))
        if isinstance(value, staticmethod | classmethod | property) or hasattr(value, "__wrapped__"):
            return (value.fget if isinstance(value, property) else value.__wrapped__,)
        if isinstance(value, FunctionType | type):
            if not self._follows(value.__module__):
                return _name(value)
            return _class_parts(value) if isinstance(value, type) else _function_parts(value)
        if isinstance(value, partial):
            return value.func, value.args, value.keywords
        if hasattr(value, "__dict__") and self._follows(type(value).__module__):
            return type(value), vars(value)
        try:
            return pickle.dumps(value, protocol=4)
        except Exception:  # a lock or an open file says nothing about the method
            return type(value).__qualname__


def _name(code: FunctionType | type) -> tuple[str, str]:
    own = code.__module__.partition(".")[0] == "mdmsim"
    return _FIRST_MODULES.get(code.__qualname__, "mdmsim") if own else code.__module__, code.__qualname__


def _class_parts(cls: type) -> tuple[Any, ...]:
    machinery = ("__", "_abc_", "model_")
    members = [
        (name, member)
        for name, member in vars(cls).items()
        if not name.startswith(machinery) or (inspect.isfunction(member) and name != "__annotate_func__")
    ]
    private = {name: attribute.default for name, attribute in getattr(cls, "__private_attributes__", {}).items()}
    return cls.__bases__, members, private


def _function_parts(function: FunctionType) -> tuple[Any, ...]:
    names, codes = set[str](), [function.__code__]
    for code in codes:
        names.update(code.co_names)
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    used = inspect.getclosurevars(function).nonlocals
    used = {
        **used,
        **{name: function.__globals__[name] for name in sorted(names) if name in function.__globals__},
    }
    return function.__code__, function.__defaults__, function.__kwdefaults__, used
