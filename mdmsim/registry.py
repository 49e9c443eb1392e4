"""Components by name: the built-in ones, those registered from Python, and those of installed packages."""

import inspect
import re
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

from mdmsim.errors import InputError, suggest
from mdmsim.parameters import Parameters, keys_of

_Part = TypeVar("_Part", bound=Parameters)
_Class = TypeVar("_Class", bound=type[Parameters])

_open: list["Registry[Any]"] = []
_registered: dict[tuple[str, str], type[Any]] = {}  # by noun and kind


def normal_name(kind: str) -> str:
    """A kind as it is listed: letter case, hyphens and spaces do not matter."""
    return re.sub(r"[\s-]+", "_", kind.strip().lower())


class Registry(Generic[_Part]):
    """The kinds of one component. With `base`, users add theirs by subclassing it; `reserved` names are taken too."""

    def __init__(
        self, noun: str, built_in: Iterable[type[_Part]], base: type[_Part] | None = None, reserved: Iterable[str] = ()
    ) -> None:
        self.noun, self.base, self._reserved = noun, base, tuple(reserved)
        self.built_in = {model.kind: model for model in built_in}
        if base:
            _open.append(self)

    def _installed(self) -> dict[str, Any]:
        found = entry_points(group=f"mdmsim.{self.base.__name__.lower()}s") if self.base else []
        return {normal_name(entry.name): entry for entry in found}

    def kinds(self) -> list[str]:
        own = [kind for noun, kind in _registered if noun == self.noun]
        return list(dict.fromkeys([*self.built_in, *own, *self._installed()]))

    def find(self, kind: str, also: Iterable[str] = ()) -> type[_Part]:
        """The class for a kind. An installed plug-in is imported only when it is asked for. `also` are other
        names that the caller accepts, for the error message."""
        name = normal_name(kind)
        if found := self.built_in.get(name) or _registered.get((self.noun, name)):
            return found
        if entry := self._installed().get(name):
            try:
                return self.add(name, entry.load())
            except Exception as error:
                raise InputError(f"plug-in '{kind}' ({entry.value}) does not load: {error}") from error
        raise InputError(f"unknown {self.noun} '{kind:.60}'; {suggest(name, [*self.kinds(), *also])}")

    def name_of(self, model: Any) -> str:
        """The kind under which a class is listed, or else its own name in lower case."""
        listed = [kind for (_, kind), known in _registered.items() if known is model]
        listed += [kind for kind, known in self.built_in.items() if known is model]
        return listed[-1] if listed else re.sub(r"\B(?=[A-Z])", "_", getattr(model, "__name__", "part")).lower()

    def check(self, name: str, model: Any) -> None:
        """Refuse what cannot serve as this component."""
        assert self.base
        (needed,) = self.base.__abstractmethods__
        method = f"a method {needed}({', '.join(inspect.signature(getattr(self.base, needed)).parameters)})"
        if not (isinstance(model, type) and issubclass(model, self.base)) and model not in self.built_in.values():
            bare = "is a bare function, but " * inspect.isfunction(model)
            raise InputError(
                f"{self.noun} '{name}' {bare}must be a subclass of mdmsim.{self.base.__name__} with {method}"
            )
        if inspect.isabstract(model):
            raise InputError(f"{self.noun} '{name}' needs {method}")
        # The base's other methods are mdmsim's own, and a parameter of the same name would hide one.
        own = {*type.__dir__(self.base)} - {*type.__dir__(Parameters), needed, *keys_of(self.base)}
        if taken := sorted({"kind", "label", *own} & set(keys_of(model))):
            raise InputError(f"{self.noun} '{name}' cannot have a parameter '{taken[0]}'; rename it")

    def add(self, name: str, model: Any) -> Any:
        if name in (*self.built_in, *self._reserved):
            raise InputError(f"the {self.noun} name '{name}' is built in; choose another")
        self.check(name, model)
        _registered[self.noun, name] = model
        return model


def register(kind: str) -> Callable[[_Class], _Class]:
    """A class decorator that makes an `Estimator`, `Channel`, `Training`, `Precoder` or `Setup` available as `kind`.

    A config can then name it like a built-in kind, and set or sweep its parameters. `kind` is made of letters, digits
    and _, and must not be a built-in name. Registering a name again replaces the class, as when a notebook cell is
    run again.

    >>> import mdmsim
    >>> @mdmsim.register("first_symbols")
    ... class FirstSymbols(mdmsim.Estimator):
    ...     count: int = 200
    ...
    ...     def estimate(self, inputs, intensities):
    ...         return mdmsim.estimate(inputs[:, : self.count], intensities[:, : self.count])
    >>> estimators = {"kind": "first_symbols", "count": [100, 300]}
    >>> few, many = mdmsim.run({"snr_db": 8, "trials": 8, "seed": 0, "estimators": estimators}).ber
    >>> few["ber"] > many["ber"]
    True
    """
    if not isinstance(kind, str) or not re.fullmatch(r"[A-Za-z][\w-]*", kind):
        raise InputError('register takes a name of letters, digits and _, as in @mdmsim.register("my_method")')

    def decorate(model: _Class) -> _Class:
        for registry in _open:
            if registry.base and isinstance(model, type) and issubclass(model, registry.base):
                return registry.add(normal_name(kind), model)
        raise InputError(
            f"'{kind}' {'is a bare function, but ' if inspect.isfunction(model) else ''}must be a subclass of "
            "mdmsim.Estimator (with a method estimate), mdmsim.Channel or mdmsim.Training (draw), "
            "mdmsim.Precoder (matrix) or mdmsim.Setup (configure)"
        )

    return decorate


def registered() -> dict[tuple[str, str], type[Any]]:
    """The classes registered so far, beyond the built-in ones."""
    return dict(_registered)
