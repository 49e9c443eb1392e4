"""A digest of a plug-in's code and state, so that results from before and after a change are never mixed.

Stored keys hold these digests, so whatever is added for an unusual plug-in must add nothing for an ordinary one.
"""

import dis
import io
import os
import pickle
import re
import sys
import sysconfig
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial, partialmethod
from hashlib import file_digest, sha256
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# Where the base classes stood when the first digests were stored. Moving them must not change a plug-in's key.
_FIRST_MODULES = {
    "Estimator": "mdmsim.estimators.protocol",
    "Channel": "mdmsim.link.channel",
    "Training": "mdmsim.link.training",
    "Precoder": "mdmsim.link.compensation",
}
_SIMPLE = str | bytes | int | float | complex | None
_LOCKS = type(threading.Lock()), type(threading.RLock())
_NEUTRAL_WRAPPERS = staticmethod, classmethod, type(lru_cache(len))
_NEUTRAL_DECORATORS = "dataclasses", "reprlib", "pydantic"  # their wrappers take no arguments of the user's
_NEUTRAL_NUMBA_OPTIONS = "nopython", "nogil", "boundscheck"
_READERS = re.compile(r"load|read|fromfile|fromtxt|memmap|^File$")
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8


def own_file(module: ModuleType | None) -> Path | None:
    """The source of a module that is the user's own: neither installed, nor part of Python or mdmsim."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__.partition(".")[0] in ("mdmsim", "__main__"):
        return None
    return None if _is_installed(file) or not Path(file).is_file() else Path(file)


def _is_installed(path: str) -> bool:
    return path.startswith(_LIBRARIES) or bool({"site-packages", "dist-packages"} & set(Path(path).parts))


class Fingerprint:
    """Follows a class through its methods to the functions, objects, data files and user's modules that they name.

    It reads the code that is loaded, so it serves a notebook as well as a file. Line numbers are left out,
    so a script can grow around its class. Where `unseen` holds anything, equal digests prove nothing.
    """

    def __init__(self, *values: Any) -> None:
        self._hash = sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # each is kept alive, so that its id is not used again
        self._first_named, self._names = dict[str, Any](), set[tuple[int, str | None]]()
        self._package = values[0].__module__.partition(".")[0] if isinstance(values[0], type) else "__main__"
        self._texts, self._folders, self._reads = list[str](), {"": None}, False
        self.modules: list[ModuleType] = []  # the user's own, which a remote worker will not have
        self.unseen: list[Any] = []  # objects whose state cannot be read, such as an open file
        for value in values:
            try:
                self._add(value)
            except Exception:  # the user's objects can raise anything, or be nested without end
                self.unseen.append(value)
        for digest in self.files(self._texts):
            self._add(digest)
        self.digest = self._hash.hexdigest()

    def files(self, texts: Iterable[str]) -> list[str]:
        """If the code reads files: the digests of those that the texts name, from here or from beside the code."""
        digests = []
        for text in dict.fromkeys(texts if self._reads else ()):
            for path in (os.path.join(folder, os.path.expanduser(text)) for folder in self._folders):
                if os.path.isfile(path) and not path.endswith(".py"):
                    with suppress(OSError), open(path, "rb") as file:
                        digests.append(file_digest(file, "sha256").hexdigest())
        return list(dict.fromkeys(digests))

    def _follows(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module is not None and own_file(module) and module not in self.modules:
            self.modules.append(module)
        package = (module_name or "").partition(".")[0]
        folders = () if getattr(module, "__file__", None) else getattr(module, "__path__", ())  # with no __init__.py
        own = module in self.modules or any(os.path.isdir(path) and not _is_installed(path) for path in folders)
        return module is None or own or package in ("__main__", self._package)

    def _is_library(self, value: Any) -> bool:
        """Whether its name says all: it is found under that name in an installed package."""
        module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", "")
        if (isinstance(value, type) and _written_in_c(value)) or _is_pydantics(value):
            return True
        found: Any = None if self._follows(module) else sys.modules[module or ""]
        for part in name.split("."):
            found = getattr(found, part, None)
        return any(value is own for own in _unwrapped(getattr(found, "__func__", found)))

    def _add(self, value: Any, name: str | None = None) -> None:
        if isinstance(value, _SIMPLE):
            self._hash.update(repr(value).encode(errors="backslashreplace") + b"\0")
            if isinstance(value, str) and 0 < len(value) < 1000:
                self._texts.append(value)
        elif isinstance(value, set | frozenset):
            self._add(sorted(self._member(item) for item in value))
        elif isinstance(value, tuple):
            self._add(len(value))
            named = len(value) == 2 and isinstance(value[0], str)
            for item in value:
                self._add(item, value[0] if named else None)
        else:
            # Met again under its first name, it can be nothing else. Otherwise [f, g, f] must differ from [f, g, g].
            expected = name is not None and self._first_named.setdefault(name, value) is value
            if id(value) not in self._seen:
                self._seen[id(value)] = len(self._seen), value
                self._add(self._parts(value))
            elif not (_is_fixture(value) or name == "__class__" or (expected and self._bears(value, name))):
                self._add(("again", self._seen[id(value)][0]))
            if name is not None:
                self._names.add((id(value), name))
            return
        if type(value).__module__ != "builtins" and id(value) not in self._seen:
            self._seen[id(value)] = len(self._seen), value
            for part in self._subclass_parts(value):
                self._add(part)

    def _bears(self, value: Any, name: str | None) -> bool:
        return (id(value), name) in self._names or name == getattr(value, "__name__", None)

    def _member(self, item: Any) -> str:
        """A set's member as text, by which it is sorted."""
        if isinstance(item, _SIMPLE) or (type(item) is tuple and all(isinstance(own, _SIMPLE) for own in item)):
            return repr(item)
        inner = Fingerprint(item)
        self.unseen += inner.unseen
        self.modules += [module for module in inner.modules if module not in self.modules]
        return inner.digest

    def _subclass_parts(self, value: Any) -> tuple[Any, ...]:
        """What a user's kind of number, text or container has beyond its contents."""
        factory = (value.default_factory,) if isinstance(value, defaultdict) else ()
        return factory if self._is_library(type(value)) else (*factory, type(value), getattr(value, "__dict__", None))

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | dict):
            return *(value.items() if isinstance(value, dict) else value), *self._subclass_parts(value)
        if isinstance(value, MappingProxyType):
            return tuple(value.items())
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            if not self._follows(value.__name__):
                return value.__name__
            return tuple(item for item in vars(value).items() if not item[0].startswith("__"))
        if isinstance(value, MethodType) and not self._is_library(value.__func__):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, *filter(None, [value.fset]), *self._subclass_parts(value)
        if isinstance(value, cached_property):
            return "cached", value.func
        if isinstance(value, type):
            return _name(value) if self._is_library(value) else self._class_parts(value)
        if hasattr(value, "__wrapped__") and not isinstance(value, MethodType):
            return value.__wrapped__, *self._wrapper_parts(value)
        if isinstance(value, FunctionType):
            return _name(value) if self._is_library(value) else self._function_parts(value)
        if isinstance(value, partial | partialmethod):
            return value.func, value.args, value.keywords, *self._subclass_parts(value)
        # A base that is written in C, such as an array, holds state outside the attributes.
        in_python = not any(map(_written_in_c, type(value).__mro__[:-1]))
        if hasattr(value, "__dict__") and in_python and not self._is_library(type(value)):
            return type(value), vars(value), *_slots(value)
        return self._pickled(value)

    def _wrapper_parts(self, wrapper: Any) -> tuple[Any, ...]:
        """What a decorator adds to the function that it wraps."""
        if self._is_library(wrapper) or type(wrapper) in _NEUTRAL_WRAPPERS:
            return ()
        if isinstance(wrapper, FunctionType):
            decorator = wrapper.__globals__.get("__name__", "").partition(".")[0]
            return () if decorator in _NEUTRAL_DECORATORS else self._function_parts(wrapper)
        if type(wrapper).__module__.startswith("numba."):
            options = getattr(wrapper, "targetoptions", {}) | getattr(wrapper, "locals", {})
            fixed = [] if getattr(wrapper, "_can_compile", True) else wrapper.signatures
            return *(item for item in options.items() if item[0] not in _NEUTRAL_NUMBA_OPTIONS), *map(str, fixed)
        return type(wrapper), _attributes(wrapper), *_slots(wrapper)

    def _class_parts(self, cls: type) -> tuple[Any, ...]:
        members = [(name, member) for name, member in vars(cls).items() if not _is_machinery(name, member)]
        private = {
            name: attribute.default_factory or attribute.default
            for name, attribute in getattr(cls, "__private_attributes__", {}).items()
        }
        return cls.__bases__, members, private, *[type(cls)] * (not self._is_library(type(cls)))

    def _function_parts(self, function: FunctionType) -> tuple[Any, ...]:
        code, scope, enclosed = function.__code__, function.__globals__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not set yet
                enclosed[name] = cell.cell_contents
        more = [attributes] if (attributes := _attributes(function)) else []
        own = code, function.__defaults__, function.__kwdefaults__
        if not self._follows(scope.get("__name__")):
            return *own, enclosed, *more  # made by a library, to the user's order
        codes = [code]
        for inner in codes:
            codes += [constant for constant in inner.co_consts if isinstance(constant, CodeType)]
        names = {name for inner in codes for name in inner.co_names}
        steps = [step for inner in codes for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        if any(step.opname == "LOAD_GLOBAL" and step.argval in ("globals", "eval", "exec") for step in steps):
            names |= {name for name in scope if not name.startswith("__")}
        self._reads |= any(map(_READERS.search, names))
        self._folders[os.path.dirname(scope.get("__file__") or "")] = None
        used = {name: scope[name] for name in sorted(names) if name in scope}
        more += [(name, enclosed[name]) for name in enclosed if name in used]  # type: ignore[misc]
        return *own, enclosed | used, *more, *self._imported(steps, scope)

    def _imported(self, steps: list[dis.Instruction], scope: dict[str, Any]) -> Iterator[ModuleType]:
        """The user's own modules that a function imports in its body. Libraries are not imported for this."""
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    top = step.argval.partition(".")[0]
                    if level.argval or (self._follows(top) if top in sys.modules else _is_own(top)):
                        yield __import__(step.argval, scope, None, names.argval or (), level.argval)

    def _pickled(self, value: Any) -> Any:
        """A library's object, and then the user's code inside it, which a pickle would only name."""
        if _is_inert(value):
            return type(value).__qualname__
        if isinstance(value, PurePath):
            self._texts.append(str(value))
        inside: list[Any] = []

        def set_apart(part: Any) -> int | None:
            code = isinstance(part, FunctionType | type) or (callable(part) and hasattr(part, "__wrapped__"))
            if isinstance(part, ModuleType) or _is_inert(part) or (code and not self._is_library(part)):
                inside.append(part)
                return len(inside)
            return None

        class Pickler(pickle.Pickler):
            persistent_id = staticmethod(set_apart)

        try:
            Pickler(buffer := io.BytesIO(), protocol=4).dump(value)
        except Exception:
            self.unseen.append(value)
            return type(value).__qualname__
        return (buffer.getvalue(), *inside) if inside else pickle.dumps(value, protocol=4)


def _name(code: FunctionType | type) -> tuple[str, str]:
    own = code.__module__.partition(".")[0] == "mdmsim"
    return _FIRST_MODULES.get(code.__qualname__, "mdmsim") if own else code.__module__, code.__qualname__


def _unwrapped(value: Any) -> Iterator[Any]:
    while value is not None:
        yield value
        value = getattr(value, "__wrapped__", None)


def _is_own(package: str) -> bool:
    """For one that is not imported yet."""
    if (spec := find_spec(package)) is None:
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return any(place and not _is_installed(place) for place in places)


def _is_fixture(value: Any) -> bool:
    """What recurs in any code: `...` in an index, and the common base classes."""
    ours = isinstance(value, type) and value.__module__.startswith("mdmsim.")
    return value is ... or value is object or ours or _is_pydantics(value)


def _is_pydantics(value: Any) -> bool:
    """A function that pydantic makes for every class."""
    return isinstance(value, FunctionType) and (value.__module__ or "").startswith("pydantic.")


def _is_inert(value: Any) -> bool:
    """A lock or the terminal says nothing about the method."""
    return isinstance(value, _LOCKS) or any(value is stream for stream in (sys.stdout, sys.stderr))


def _is_machinery(name: str, member: Any) -> bool:
    """What Python and pydantic put in a class."""
    if name.startswith(("_abc_", "__pydantic", "__annotate", "__signature")):
        return True
    if name.startswith("__"):
        kinds = FunctionType | property | partial | partialmethod
        return not (isinstance(member, kinds) or hasattr(member, "__wrapped__"))
    return name in ("model_config", "model_fields", "model_computed_fields")


def _written_in_c(cls: type) -> bool:
    return cls.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) != _HEAP_TYPE


def _attributes(function: Any) -> dict[str, Any]:
    return {name: value for name, value in getattr(function, "__dict__", {}).items() if not name.startswith("__")}


def _slots(value: Any) -> Iterator[tuple[str, Any]]:
    """Those that are set. They include a pydantic model's private attributes."""
    for cls in type(value).__mro__:
        for name, slot in vars(cls).items():
            if isinstance(slot, MemberDescriptorType) and name != "__pydantic_fields_set__":
                with suppress(AttributeError):
                    if (held := slot.__get__(value)) is not None:
                        yield name, held
