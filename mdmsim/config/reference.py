"""Every config key with its meaning and default, read off the fields. `mdmsim list` and the manual both show this."""

import inspect
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mdmsim.config import baseline, cases
from mdmsim.config.notation import as_yaml
from mdmsim.config.parts import PARTS
from mdmsim.config.trials import Trials
from mdmsim.config.values import RUN_DEFAULTS, STRENGTHS, Values
from mdmsim.errors import InputError, ModelWarning
from mdmsim.parameters import Parameters

_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_ANY_NUMBER = "a number"
_HUGE = 1e9  # A limit this large only guards against overflow, and is not shown.


@dataclass(frozen=True)
class Key:
    """What the reference says about one key."""

    name: str
    default: str  # It is spelt as in a config, or is "required" or "unset".
    meaning: str
    allowed: str = ""  # The choices and limits, or "" if there are none to speak of.


@dataclass(frozen=True)
class Kind:
    """What the reference says about one kind of a component."""

    name: str  # It is "" for a component that has no kinds.
    text: str
    parameters: list[Key]

    @property
    def summary(self) -> str:
        return _first_paragraph(self.text)


def plain_keys() -> list[Key]:
    """Return the keys that take a value rather than a component."""
    keys = {key.name: key for key in parameters_of(Values)}
    keys["trials"] = Key("trials", "", _first_paragraph(_docstring(Trials)))
    for key in parameters_of(Trials):
        keys[f"trials.{key.name}"] = replace(key, name=f"trials.{key.name}")
    keys["baseline"] = Key("baseline", "unset", baseline.DESCRIPTION)
    keys["cases"] = Key("cases", "unset", cases.DESCRIPTION)
    # For these keys, the config's default is not the field's.
    for name, default in (dict.fromkeys(STRENGTHS) | RUN_DEFAULTS).items():
        keys[name] = replace(keys[name], default=_spelt(default))
    return list(keys.values())


def component_key(name: str) -> Key:
    """Return the key of a component itself, such as `training`."""
    part = PARTS[name]
    default = "none" if part.default is None else _spelt(part.default)
    return Key(name, default, part.description or kinds_of(name)[0].summary)


def kinds_of(component: str) -> list[Kind]:
    """Return the built-in kinds, and those of the plug-ins that are loaded or installed."""
    part = PARTS[component]
    kinds = []
    for name in dict.fromkeys([*part.built_in, *part.registry.kinds()]):
        try:
            model = part.find(name)
        except InputError as error:  # One broken package must not hide the rest.
            warnings.warn(str(error), ModelWarning, 2)
            continue
        kinds.append(Kind(name, _docstring(model), parameters_of(model)))
    return kinds


def parameters_of(model: type[Parameters]) -> list[Key]:
    keys = []
    for name, field in model.model_fields.items():
        default = "required" if field.is_required() else _spelt(field.get_default(call_default_factory=True))
        allowed = " or ".join(dict.fromkeys(_allowed(field.annotation, field.metadata)))
        if allowed == _ANY_NUMBER:
            allowed = ""
        keys.append(Key(field.alias or name, default, field.description or "", allowed))
    return keys


def _docstring(model: type[Parameters]) -> str:
    """Return a class's docstring without its Python example."""
    return inspect.cleandoc(model.__doc__ or "").partition(">>>")[0].strip()


def _first_paragraph(text: str) -> str:
    return " ".join(text.partition("\n\n")[0].split())


def _allowed(annotation: Any, constraints: list[Any]) -> Iterator[str]:
    """Yield the names that a type takes, and the limits on its numbers, but not those on the entries of a list."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner_type, *notes = arguments
        for note in notes:
            constraints = constraints + (note.metadata if isinstance(note, FieldInfo) else [note])
        yield from _allowed(inner_type, constraints)
    elif origin is Literal:
        yield from map(str, arguments)
    elif annotation in (int, float):
        yield _describe_limits(constraints) or _ANY_NUMBER
    elif origin not in (tuple, list):
        for argument in arguments:
            yield from _allowed(argument, constraints)


def _describe_limits(constraints: list[Any]) -> str:
    """Return pydantic's limits as in "≥ 0 and ≤ 1e6"."""
    limits = {}
    for attribute, sign in _LIMITS.items():
        for constraint in constraints:
            if hasattr(constraint, attribute):
                limits[sign] = getattr(constraint, attribute)
    text = " and ".join(f"{sign} {limit:g}" for sign, limit in limits.items() if abs(limit) < _HUGE)
    return re.sub(r"e\+?(-?)0?", r"e\1", text)  # 1e+06 becomes 1e6.


def _spelt(value: Any) -> str:
    return "unset" if value is None else as_yaml(value).removesuffix(".0")
