"""Components by name: the built-in ones, those registered from Python, and those of installed packages."""

import inspect
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from importlib.metadata import entry_points
from typing import Any, Generic, TypeVar

from mdmsim.errors import InputError, suggest
from mdmsim.parameters import Parameters, keys_of, normal_name

__all__ = ["Registry", "normal_name", "register", "registered"]

_Part = TypeVar("_Part", bound=Parameters)
_Class = TypeVar("_Class", bound=type[Parameters])

# The registries to which users can add classes.
_extensible: list["Registry[Any]"] = []
# The classes that users have added, by their registry's noun and their kind.
_registered: dict[tuple[str, str], type[Any]] = {}

# The names under which the literature knows some of the built-in kinds.
_OTHER_NAMES = {
    "alternating_minimization": ["gerchberg_saxton", "gs", "error_reduction", "alternating_projections", "altmin"],
    "admm": ["phaselift", "phase_lift"],
    "nesterov": ["fista", "accelerated_gradient"],
    "interior_point": ["sdp", "cvx"],
    "maximum_likelihood": ["ml", "mle", "gauss_newton"],
}


class Registry(Generic[_Part]):
    """The kinds of one component, such as the estimators. `noun` is what a message calls the component.

    If there is a `base`, users can add kinds by subclassing it, under any name that is neither built in nor `reserved`.
    """

    def __init__(
        self, noun: str, built_in: Iterable[type[_Part]], base: type[_Part] | None = None, reserved: Iterable[str] = ()
    ) -> None:
        self.noun = noun
        self.base = base
        self.built_in = {model.kind: model for model in built_in}
        self._reserved = tuple(reserved)
        if base:
            _extensible.append(self)

    def _installed(self) -> dict[str, Any]:
        """Return the entry points of installed packages by kind, without importing them."""
        if not self.base:
            return {}
        group = f"mdmsim.{self.base.__name__.lower()}s"
        return {normal_name(entry.name): entry for entry in entry_points(group=group)}

    def kinds(self) -> list[str]:
        """Return the names of the built-in, the registered and the installed kinds."""
        added = [kind for noun, kind in _registered if noun == self.noun]
        return list(dict.fromkeys([*self.built_in, *added, *self._installed()]))

    def find(self, kind: str, also: Iterable[str] = ()) -> type[_Part]:
        """Return the class of a kind. An installed plug-in is imported only when it is asked for.

        `also` holds other names that the caller accepts, so that the error can suggest them too.
        """
        name = normal_name(kind)
        if found := self.built_in.get(name) or _registered.get((self.noun, name)):
            return found
        if entry := self._installed().get(name):
            try:
                return self.add(name, entry.load())
            except Exception as error:
                raise InputError(f"The installed plug-in '{kind}' ({entry.value}) does not load: {error}") from error
        raise InputError(self._describe_unknown(kind, [*self.kinds(), *also]))

    def _describe_unknown(self, kind: str, known: list[str]) -> str:
        name = normal_name(kind)
        problem = f"There is no {self.noun} '{kind:.60}'"
        for built_in, other_names in _OTHER_NAMES.items():
            if built_in in known and get_close_matches(name, other_names, cutoff=0.8):
                return f"{problem}. For that method, write '{built_in}'."
        message = f"{problem}; {suggest(name, known)}"
        if self.base:
            message += " If it is your own, load its file with --plugin FILE.py."
        return message

    def name_of(self, model: Any) -> str:
        """Return the kind under which a class is listed, or else the class's name in snake case."""
        listed = [kind for (_, kind), known in _registered.items() if known is model]
        listed += [kind for kind, known in self.built_in.items() if known is model]
        if listed:
            return listed[-1]
        class_name = getattr(model, "__name__", "part")
        return re.sub(r"\B(?=[A-Z])", "_", class_name).lower()

    def check(self, name: str, model: Any) -> None:
        """Raise InputError if `model` cannot serve as this component."""
        assert self.base
        (method,) = self.base.__abstractmethods__
        arguments = ", ".join(inspect.signature(getattr(self.base, method)).parameters)
        subject = f"The {self.noun} '{name}'"
        is_subclass = isinstance(model, type) and issubclass(model, self.base)
        if not is_subclass and model not in self.built_in.values():
            if inspect.isfunction(model):
                subject += " is a bare function, but"
            raise InputError(
                f"{subject} must be a subclass of mdmsim.{self.base.__name__} with a method {method}({arguments})."
            )
        if inspect.isabstract(model):
            raise InputError(f"{subject} needs a method {method}({arguments}).")

        # mdmsim calls the base's other attributes, and a parameter of the same name would hide one.
        attributes = set(type.__dir__(self.base)) - set(type.__dir__(Parameters))
        taken = (attributes - {method, *keys_of(self.base)}) | {"kind", "label"}
        if clashes := sorted(taken.intersection(keys_of(model))):
            raise InputError(f"{subject} cannot have a parameter '{clashes[0]}', as mdmsim uses that name. Rename it.")

    def add(self, name: str, model: Any) -> Any:
        """List a user's class under `name`, and return the class."""
        if name in self.built_in or name in self._reserved:
            raise InputError(f"The {self.noun} name '{name}' is built in. Choose another.")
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
        raise InputError('register takes a name of letters, digits and _, as in @mdmsim.register("my_method").')

    def decorate(model: _Class) -> _Class:
        for registry in _extensible:
            if registry.base and isinstance(model, type) and issubclass(model, registry.base):
                return registry.add(normal_name(kind), model)
        subject = f"'{kind}' is a bare function, but" if inspect.isfunction(model) else f"'{kind}'"
        raise InputError(
            f"{subject} must be a subclass of mdmsim.Estimator (with a method estimate), mdmsim.Channel or "
            "mdmsim.Training (draw), mdmsim.Precoder (matrix) or mdmsim.Setup (configure)."
        )

    return decorate


def registered() -> dict[tuple[str, str], type[Any]]:
    """Return the classes that users have registered so far, by their component's noun and their kind."""
    return dict(_registered)
