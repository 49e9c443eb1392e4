"""Estimators by name: the built-in ones, those registered from Python, and installed plug-ins."""

import inspect
import re
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import TypeVar

from mdmsim.errors import InputError, suggest
from mdmsim.estimators.admm import Admm
from mdmsim.estimators.alternating import AlternatingMinimization
from mdmsim.estimators.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.interior_point import InteriorPoint
from mdmsim.estimators.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.protocol import Estimator
from mdmsim.estimators.unitary_ml import UnitaryMl

ENTRY_POINT_GROUP = "mdmsim.estimators"
BUILT_IN: dict[str, type[Estimator]] = {
    estimator.kind: estimator
    for estimator in (
        ProjectedGradient,
        Nesterov,
        Admm,
        InteriorPoint,
        AlternatingMinimization,
        MaximumLikelihood,
        UnitaryMl,
    )
}

_registered: dict[str, type[Estimator]] = {}
_Class = TypeVar("_Class", bound=type[Estimator])


def register(kind: str) -> Callable[[_Class], _Class]:
    """A class decorator that makes an `Estimator` available as `kind`, in configs and in `estimate`.

    Registering a name again replaces the class, as when a notebook cell is run again.
    """
    if not isinstance(kind, str) or not re.fullmatch(r"[A-Za-z][\w-]*", kind):
        raise InputError('register takes a name of letters, digits and _, as in @mdmsim.register("my_method")')
    name = normal_name(kind)
    if name in BUILT_IN or name == "perfect":
        raise InputError(f"the estimator name '{kind}' is built in; choose another")

    def decorate(estimator: _Class) -> _Class:
        if not (isinstance(estimator, type) and issubclass(estimator, Estimator)):
            raise InputError(f"estimator '{kind}' must be a subclass of mdmsim.Estimator")
        if inspect.isabstract(estimator):
            raise InputError(f"estimator '{kind}' needs a method estimate(self, inputs, intensities)")
        if reserved := {"kind", "label"} & set(estimator._keys()):
            raise InputError(f"estimator '{kind}' cannot have a parameter '{reserved.pop()}'; rename it")
        _registered[name] = estimator
        return estimator

    return decorate


def normal_name(kind: str) -> str:
    """A kind as it is listed: letter case, hyphens and spaces do not matter."""
    return re.sub(r"[\s-]+", "_", kind.strip().lower())


def kinds() -> list[str]:
    installed = [normal_name(entry.name) for entry in entry_points(group=ENTRY_POINT_GROUP)]
    return list(dict.fromkeys([*BUILT_IN, *_registered, *installed]))


def find(kind: str, also: tuple[str, ...] = ()) -> type[Estimator]:
    """The class for a kind. An installed plug-in is imported only when it is asked for. `also` are other
    names that the caller accepts, for the error message."""
    name = normal_name(kind)
    if found := BUILT_IN.get(name) or _registered.get(name):
        return found
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if normal_name(entry.name) == name:
            try:
                return register(name)(entry.load())
            except Exception as error:
                raise InputError(f"plug-in '{kind}' ({entry.value}) does not load: {error}") from error
    raise InputError(f"unknown estimator '{kind}'; {suggest(name, [*kinds(), *also])}")


def registered() -> dict[str, type[Estimator]]:
    """The estimators registered so far, beyond the built-in ones."""
    return dict(_registered)
