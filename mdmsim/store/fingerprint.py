"""A digest of a plug-in's code and state, so that results from before and after a change are never mixed.

Stored keys hold these digests, so whatever is added for an unusual plug-in must add nothing for an ordinary one.
"""

import dis
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, partialmethod
from hashlib import sha256
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from mdmsim.store.library_objects import StatePickler, is_tensor, says_nothing, tensor_contents
from mdmsim.store.named_files import FileFinder
from mdmsim.store.user_code import has_users_file, is_users_folder, is_users_package

# Stored digests name the base classes by these modules, so that moving a class changes no plug-in's key.
_STORED_MODULES = {
    "Estimator": "mdmsim.estimators.protocol",
    "Channel": "mdmsim.link.channel",
    "Training": "mdmsim.link.training",
    "Precoder": "mdmsim.link.compensation",
}
_SIMPLE = str | bytes | int | float | complex | None
_LONGEST_PATH = 1000
# These add nothing to the function that they wrap, and take no arguments that could change its result.
_NEUTRAL_WRAPPERS = staticmethod, classmethod, type(lru_cache(len))
_NEUTRAL_DECORATORS = "dataclasses", "reprlib", "pydantic"
_NEUTRAL_NUMBA_OPTIONS = "nopython", "nogil", "boundscheck"
_GLOBAL_OPERATIONS = "LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"
_HEAP_TYPE_FLAG = 1 << 9
_IMMUTABLE_TYPE_FLAG = 1 << 8


class _Name(str):
    """A name in the code. It is digested like any text, but is never taken for the path of a file."""


@dataclass(frozen=True)
class Labelled:
    """A value with the name by which the user knows it. The label does not enter the digest."""

    label: str
    value: Any


class Fingerprint:
    """Follows a class through its methods to the functions, objects, data files and user's modules that they name.

    It reads the code that is loaded, so it serves a notebook as well as a file. Line numbers are left out, so a script
    can grow around its class.

    Args:
        values: The class, and whatever else belongs to the plug-in.
        as_released: Whether a global variable also counts if it only shares its name with an attribute, as it does in
            the keys of releases up to 0.3.

    Attributes:
        digest: The digest of it all.
        digests_by_label: A digest of each method and variable by itself, by which a change can be named.
        modules: The user's own modules, which a remote worker will not have.
        unreadable: Objects whose state cannot be read, such as a generator. With any, equal digests prove nothing.
    """

    def __init__(self, *values: Any, as_released: bool = False) -> None:
        """Hash the `values`, the code and objects that they refer to, and the files that their texts name."""
        self.digests_by_label: dict[str, str] = {}
        self.modules: list[ModuleType] = []
        self.unreadable: list[Any] = []
        self._as_released = as_released
        self._hash = sha256()
        self._label_hash = sha256()  # It covers the innermost labelled value.
        self._seen: dict[int, tuple[int, Any]] = {}  # Each object's number, and the object, which keeps its id in use.
        self._first_with_name: dict[str, Any] = {}
        self._seen_with_name: set[tuple[int, str | None]] = set()
        self._package = values[0].__module__.partition(".")[0] if isinstance(values[0], type) else "__main__"
        self._texts: list[str] = []
        self._finder = FileFinder()
        for value in values:
            try:
                self._add(value)
            except Exception:  # The user's objects can raise anything, or be nested without end.
                self.unreadable.append(value.value if isinstance(value, Labelled) else value)
        self._files = self._finder.files(self._texts)
        for digest in dict.fromkeys(self._files.values()):
            self._add(digest)
        self.digest = self._hash.hexdigest()
        self.digests_by_label |= label_files(self._files)

    def files_of_parameters(self, texts: list[str]) -> dict[str, str]:
        """Return the digests, by path, of the files that a plug-in's parameters name, and of those whose paths
        stand in pieces in the parameters or the code."""
        files = self._finder.files(texts)
        for path, digest in self._finder.files_named_in_pieces([*texts, *self._texts]).items():
            if digest not in self._files.values():
                files[path] = digest
        return files

    def _follows(self, module_name: str | None) -> bool:
        """Return whether the code of a module is digested, as the user's is. A library's is only named."""
        module = sys.modules.get(module_name or "")
        if module is None:
            return True
        if module not in self.modules and has_users_file(module):
            self.modules.append(module)
        package = (module_name or "").partition(".")[0]
        return module in self.modules or is_users_folder(module) or package in ("__main__", self._package)

    def _is_library(self, value: Any) -> bool:
        """Return whether a function or class is found under its own name in an installed package."""
        if (isinstance(value, type) and _written_in_c(value)) or _is_made_by_pydantic(value):
            return True
        module_name = getattr(value, "__module__", None)
        if self._follows(module_name):
            return False
        found: Any = sys.modules[module_name or ""]
        for name in getattr(value, "__qualname__", "").split("."):
            found = getattr(found, name, None)
        return any(value is layer for layer in _unwrapped(getattr(found, "__func__", found)))

    def _add(self, value: Any, name: str | None = None) -> None:
        """Add a value to the digest. `name` is its key, if it stands in a pair of a text and a value."""
        if type(value) is Labelled:
            self._add_labelled(value, name)
        elif isinstance(value, _SIMPLE | set | frozenset | tuple):
            self._add_contents(value)
            if type(value).__module__ != "builtins" and type(value) is not _Name and self._is_first_sight(value):
                for part in self._subclass_parts(value):
                    self._add(part)
        else:
            self._add_object(value, name)

    def _add_labelled(self, labelled: Labelled, name: str | None) -> None:
        outer_hash = self._label_hash
        self._label_hash = sha256()
        is_first = labelled.label not in self.digests_by_label
        self.digests_by_label.setdefault(labelled.label, "")  # A function can lead back to itself.
        self._add(labelled.value, name)
        if is_first:
            self.digests_by_label[labelled.label] = self._label_hash.hexdigest()
        self._label_hash = outer_hash

    def _add_contents(self, value: Any) -> None:
        """Hash a set, a tuple or a plain value. A set is sorted first, since its order differs between processes."""
        if isinstance(value, set | frozenset):
            self._add(sorted(self._member_as_text(member) for member in value))
            self._note_texts(sorted(member for member in value if isinstance(member, str)))
        elif isinstance(value, tuple):
            self._add(len(value))
            is_named_pair = len(value) == 2 and isinstance(value[0], str)
            for item in value:
                self._add(item, value[0] if is_named_pair else None)
        else:
            data = repr(value).encode(errors="backslashreplace") + b"\0"
            self._hash.update(data)
            self._label_hash.update(data)
            self._note_texts([value])

    def _note_texts(self, values: Iterable[Any]) -> None:
        for value in values:
            if isinstance(value, str) and not isinstance(value, _Name) and len(value) < _LONGEST_PATH:
                self._texts.append(value)

    def _is_first_sight(self, value: Any) -> bool:
        if id(value) in self._seen:
            return False
        self._seen[id(value)] = len(self._seen), value
        return True

    def _add_object(self, value: Any, name: str | None) -> None:
        """Add an object's parts the first time, and later only its number, so that [f, g, f] differs from [f, g, g].

        Even the number is left out where the name leaves no doubt about which object is meant.
        """
        first_with_name = name is not None and self._first_with_name.setdefault(name, value) is value
        if self._is_first_sight(value):
            self._add(self._parts(value))
        elif self._needs_number(value, name, first_with_name):
            number, _ = self._seen[id(value)]
            # The number moves with any change that comes before it, which is no change of this label's value.
            label_hash = self._label_hash.copy()
            self._add((_Name("again"), number))
            self._label_hash = label_hash
        if name is not None:
            self._seen_with_name.add((id(value), name))

    def _needs_number(self, value: Any, name: str | None, first_with_name: bool) -> bool:
        """Return whether an object that was seen before could be mistaken for another, were its number left out."""
        if _recurs_in_any_code(value) or name == "__class__":
            return False
        name_identifies_it = first_with_name and self._bears(value, name)
        return not name_identifies_it

    def _bears(self, value: Any, name: str | None) -> bool:
        """Return whether `name` is the object's own name, or one under which it was added before."""
        return (id(value), name) in self._seen_with_name or name == getattr(value, "__name__", None)

    def _member_as_text(self, member: Any) -> str:
        """Return a set's member as the text by which it is sorted."""
        items = member if type(member) is tuple else [member]
        if all(isinstance(item, _SIMPLE) for item in items):
            return repr(member)
        inner = Fingerprint(member, as_released=self._as_released)
        self.unreadable += inner.unreadable
        self.modules += [module for module in inner.modules if module not in self.modules]
        return inner.digest

    def _subclass_parts(self, value: Any) -> tuple[Any, ...]:
        """Return what a user's subclass of a number, text or container has beyond its contents."""
        parts: list[Any] = []
        if isinstance(value, defaultdict):
            parts.append(value.default_factory)
        if not self._is_library(type(value)):
            parts += [type(value), getattr(value, "__dict__", None)]
        return tuple(parts)

    def _parts(self, value: Any) -> Any:
        """Return all that decides how an object acts."""
        if isinstance(value, list):
            return *value, *self._subclass_parts(value)
        if isinstance(value, dict):
            return *value.items(), *self._subclass_parts(value)
        if isinstance(value, MappingProxyType):
            return tuple(value.items())
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, tuple(map(_Name, value.co_names))
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, MethodType) and not self._is_library(value.__func__):
            return value.__func__, value.__self__
        if isinstance(value, property):
            accessors = [value.fget, value.fset] if value.fset else [value.fget]
            return *accessors, *self._subclass_parts(value)
        if isinstance(value, cached_property):
            return _Name("cached"), value.func
        if isinstance(value, type):
            return _full_name(value) if self._is_library(value) else self._class_parts(value)
        if hasattr(value, "__wrapped__") and not isinstance(value, MethodType):
            return value.__wrapped__, *self._wrapper_parts(value)
        if isinstance(value, FunctionType):
            return _full_name(value) if self._is_library(value) else self._function_parts(value)
        if isinstance(value, partial | partialmethod):
            return value.func, value.args, value.keywords, *self._subclass_parts(value)
        # A base that is written in C, such as an array, holds state outside the attributes.
        written_in_python = not any(map(_written_in_c, type(value).__mro__[:-1]))
        if hasattr(value, "__dict__") and written_in_python and not self._is_library(type(value)):
            return type(value), vars(value), *_filled_slots(value)
        return self._library_object_parts(value)

    def _module_parts(self, module: ModuleType) -> Any:
        if not self._follows(module.__name__):
            return _Name(module.__name__)
        members = {name: member for name, member in vars(module).items() if not name.startswith("__")}
        return tuple(_labelled(members, f"{module.__name__}.").items())

    def _wrapper_parts(self, wrapper: Any) -> tuple[Any, ...]:
        """Return what a decorator adds to the function that it wraps."""
        if self._is_library(wrapper) or type(wrapper) in _NEUTRAL_WRAPPERS:
            return ()
        if isinstance(wrapper, FunctionType):
            package = wrapper.__globals__.get("__name__", "").partition(".")[0]
            return () if package in _NEUTRAL_DECORATORS else self._function_parts(wrapper)
        if type(wrapper).__module__.startswith("numba."):
            options = getattr(wrapper, "targetoptions", {}) | getattr(wrapper, "locals", {})
            telling_options = [(name, option) for name, option in options.items() if name not in _NEUTRAL_NUMBA_OPTIONS]
            fixed_signatures = [] if getattr(wrapper, "_can_compile", True) else wrapper.signatures
            return *telling_options, *map(str, fixed_signatures)
        return type(wrapper), _attributes(wrapper), *_filled_slots(wrapper)

    def _class_parts(self, cls: type) -> tuple[Any, ...]:
        """Return what defines a user's class: its bases, members and private defaults, and any metaclass of theirs."""
        members = {name: member for name, member in vars(cls).items() if not _is_machinery(name, member)}
        private_defaults = {
            name: attribute.default_factory or attribute.default
            for name, attribute in getattr(cls, "__private_attributes__", {}).items()
        }
        prefix = f"{cls.__name__}."
        parts: list[Any] = [
            cls.__bases__,
            list(_labelled(members, prefix).items()),
            _labelled(private_defaults, prefix),
        ]
        if not self._is_library(type(cls)):
            parts.append(type(cls))
        return tuple(parts)

    def _function_parts(self, function: FunctionType) -> tuple[Any, ...]:
        """Return what defines a function: its code and defaults, and the variables and modules that it uses."""
        scope = function.__globals__
        definition = function.__code__, function.__defaults__, function.__kwdefaults__
        enclosed = _enclosed_variables(function)
        extras: list[Any] = []
        if attributes := _attributes(function):
            extras.append(attributes)
        if not self._follows(scope.get("__name__")):  # A library made the function, from the user's arguments.
            return *definition, enclosed, *extras

        self._finder.add_source(scope.get("__file__") or "")
        codes = _with_nested_code(function.__code__)
        steps = [step for code in codes for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        names = {step.argval for step in steps if step.opname in _GLOBAL_OPERATIONS}
        if not names.isdisjoint(("globals", "eval", "exec")):  # It can reach any variable.
            names |= {name for name in scope if not name.startswith("__")}
        if self._as_released:
            names |= {name for code in codes for name in code.co_names}
        used_globals = {name: scope[name] for name in sorted(names) if name in scope}
        extras += [(name, variable) for name, variable in enclosed.items() if name in used_globals]
        return *definition, _labelled(enclosed | used_globals), *extras, *self._imported_modules(steps, scope)

    def _imported_modules(self, steps: list[dis.Instruction], scope: dict[str, Any]) -> Iterator[ModuleType]:
        """Yield the user's own modules that a function imports in its body. No library is imported for this."""
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            package = step.argval.partition(".")[0]
            # An import that fails here would fail in the plug-in too, so that module cannot affect its results.
            with suppress(ImportError):
                if level.argval or (self._follows(package) if package in sys.modules else is_users_package(package)):
                    yield __import__(step.argval, scope, None, names.argval or (), level.argval)

    def _library_object_parts(self, value: Any) -> Any:
        """Return the state of a library's object, or only its type's name if the state is irrelevant or unreadable."""
        if says_nothing(value):
            return _Name(type(value).__qualname__)
        if is_tensor(value):
            return *tensor_contents(value), *self._subclass_parts(value)
        pickler = StatePickler(self._is_library)
        try:
            state = pickler.state_of(value)
        except Exception:
            self.unreadable.append(value)
            return _Name(type(value).__qualname__)
        self._note_texts(pickler.texts)
        return state


def label_files(digests_by_path: dict[str, str]) -> dict[str, str]:
    return {f"the file {os.path.basename(path)}": digest for path, digest in digests_by_path.items()}


def _labelled(members: dict[str, Any], prefix: str = "") -> dict[str, Labelled]:
    return {_Name(name): Labelled(f"`{prefix}{name}`", member) for name, member in members.items()}


def _full_name(code: FunctionType | type) -> tuple[str, str]:
    module = code.__module__
    if module.partition(".")[0] == "mdmsim":
        module = _STORED_MODULES.get(code.__qualname__, "mdmsim")
    return _Name(module), _Name(code.__qualname__)


def _with_nested_code(code: CodeType) -> list[CodeType]:
    """Return the code, and that of the functions, classes and comprehensions within it."""
    codes = [code]
    for outer in codes:
        codes += [constant for constant in outer.co_consts if isinstance(constant, CodeType)]
    return codes


def _enclosed_variables(function: FunctionType) -> dict[str, Any]:
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            variables[name] = cell.cell_contents
    return variables


def _unwrapped(value: Any) -> Iterator[Any]:
    while value is not None:
        yield value
        value = getattr(value, "__wrapped__", None)


def _recurs_in_any_code(value: Any) -> bool:
    """Return whether a value is the `...` of an index, a common base class, or one of pydantic's functions."""
    is_our_class = isinstance(value, type) and value.__module__.startswith("mdmsim.")
    is_part_of_python = value is ... or value is object
    return is_part_of_python or is_our_class or _is_made_by_pydantic(value)


def _is_made_by_pydantic(value: Any) -> bool:
    return isinstance(value, FunctionType) and (value.__module__ or "").startswith("pydantic.")


def _is_machinery(name: str, member: Any) -> bool:
    """Return whether Python or pydantic, and not the user, put a member into a class."""
    if name.startswith(("_abc_", "__pydantic", "__annotate", "__signature")):
        return True
    if name.startswith("__"):
        is_method = isinstance(member, FunctionType | property | partial | partialmethod)
        return not (is_method or hasattr(member, "__wrapped__"))
    return name in ("model_config", "model_fields", "model_computed_fields")


def _written_in_c(cls: type) -> bool:
    """A class that is written in Python lives on the heap, and can be changed."""
    return cls.__flags__ & (_HEAP_TYPE_FLAG | _IMMUTABLE_TYPE_FLAG) != _HEAP_TYPE_FLAG


def _attributes(function: Any) -> dict[str, Any]:
    return {name: value for name, value in getattr(function, "__dict__", {}).items() if not name.startswith("__")}


def _filled_slots(value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each slot that is set. A pydantic model keeps its private attributes in one."""
    for cls in type(value).__mro__:
        for name, slot in vars(cls).items():
            if isinstance(slot, MemberDescriptorType) and name != "__pydantic_fields_set__":
                with suppress(AttributeError):  # The slot has no value.
                    held = slot.__get__(value)
                    if held is not None:
                        yield name, held
