"""Every config key with its meaning and default, read off the fields. `mdmsim list` and the manual both show this."""

import inspect
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from mdmsim.config import baseline, cases
from mdmsim.config.loading import RUN_DEFAULTS, STRENGTHS, Values
from mdmsim.config.parts import PARTS
from mdmsim.config.trials import Trials
from mdmsim.errors import InputError, ModelWarning
from mdmsim.parameters import Parameters

_LIMITS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_ANY = "a number"
_ENDLESS = 1e9  # a limit this large only guards against overflow


@dataclass(frozen=True)
class Key:
    """`default` is spelt as in a config, or is "required" or "unset". `allowed` is "" if it goes without saying."""

    name: str
    default: str
    meaning: str
    allowed: str = ""


@dataclass(frozen=True)
class Kind:
    name: str  # "" for a component that has no kinds
    text: str
    parameters: list[Key]

    @property
    def summary(self) -> str:
        return " ".join(self.text.partition("\n\n")[0].split())


def plain_keys() -> list[Key]:
    """The keys that take a value rather than a component."""
    found = {key.name: key for key in parameters_of(Values)}
    defaults = dict.fromkeys(STRENGTHS, "unset") | {name: _spelt(value) for name, value in RUN_DEFAULTS.items()}
    found["trials"] = Key("trials", "", _text(Trials).partition("\n\n")[0].replace("\n", " "))
    found |= {f"trials.{key.name}": key for key in parameters_of(Trials)}
    found["baseline"] = Key("baseline", "unset", baseline.DESCRIPTION)
    found["cases"] = Key("cases", "unset", cases.DESCRIPTION)
    return [Key(name, defaults.get(name, key.default), key.meaning, key.allowed) for name, key in found.items()]


def component_key(name: str) -> Key:
    part = PARTS[name]
    default = "none" if part.default is None else _spelt(part.default)
    return Key(name, default, part.description or kinds_of(name)[0].summary)


def kinds_of(component: str) -> list[Kind]:
    """The built-in kinds, and those of the plug-ins that are loaded or installed."""
    part, kinds = PARTS[component], []
    for name in dict.fromkeys([*part.built_in, *part.registry.kinds()]):
        try:
            model = part.find(name)
        except InputError as error:  # one broken package must not hide the rest
            warnings.warn(str(error), ModelWarning, 2)
            continue
        kinds.append(Kind(name, _text(model), parameters_of(model)))
    return kinds


def parameters_of(model: type[Parameters]) -> list[Key]:
    keys = []
    for name, field in model.model_fields.items():
        value = "required" if field.is_required() else field.get_default(call_default_factory=True)
        allowed = " or ".join(dict.fromkeys(_allowed(field, [])))
        keys.append(
            Key(field.alias or name, _spelt(value), field.description or "", "" if allowed == _ANY else allowed)
        )
    return keys


def _text(model: type[Parameters]) -> str:
    """The docstring, without its Python example."""
    return inspect.cleandoc(model.__doc__ or "").partition(">>>")[0].strip()


def _allowed(kind: Any, limits: list[Any]) -> Iterator[str]:
    """The names that a type takes, and the limits on its numbers, but not those on the entries of a list."""
    origin, arguments = get_origin(kind), get_args(kind)
    if isinstance(kind, FieldInfo):
        yield from _allowed(kind.annotation, kind.metadata)
    elif origin is Annotated:
        own = [limit for note in arguments[1:] for limit in getattr(note, "metadata", [note])]
        yield from _allowed(arguments[0], limits + own)
    elif origin is Literal:
        yield from map(str, arguments)
    elif kind in (int, float):
        ends = {word: getattr(limit, key) for key, word in _LIMITS.items() for limit in limits if hasattr(limit, key)}
        rule = " and ".join(f"{word} {end:g}" for word, end in ends.items() if abs(end) < _ENDLESS)
        yield re.sub(r"e\+?(-?)0?", r"e\1", rule) or _ANY
    elif origin not in (tuple, list):
        for argument in arguments:
            yield from _allowed(argument, limits)


def _spelt(value: Any) -> str:
    if value is None:
        return "unset"
    try:
        return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1].removesuffix(".0")
    except yaml.YAMLError:  # a plug-in's default can be any object
        return f"{value!r:.60}"
