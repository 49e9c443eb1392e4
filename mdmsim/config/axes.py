"""Lists and ranges in a config, expanded into validated choices."""

import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass
from decimal import Decimal
from enum import Enum
from itertools import product
from math import prod
from typing import Any, Self, TypeVar

import cloudpickle
from pydantic import ValidationError, model_validator

from mdmsim.config.hints import UnknownKey, working_form
from mdmsim.config.parts import Part
from mdmsim.config.place import Place
from mdmsim.errors import InputError
from mdmsim.link.stage import Stage
from mdmsim.parameters import Parameters, explain, keys_of
from mdmsim.registry import normal_name

MAX_POINTS = 100_000

_Model = TypeVar("_Model", bound=Parameters)


class _Range(Parameters):
    start: float
    stop: float
    step: float = 1.0

    @model_validator(mode="after")
    def _reaches_stop(self) -> Self:
        if not self.step or (self.stop - self.start) / self.step < 0:
            raise ValueError(f"a step of {self.step:g} never gets from start to stop; change its sign or size")
        if (self.stop - self.start) / self.step >= MAX_POINTS:
            raise ValueError(f"this range has over {MAX_POINTS:,} values; take a larger step")
        return self

    def values(self) -> list[float]:
        # In decimal, so that 8 + 3 × 0.1 is the same point as a typed 8.3.
        start, stop, step = (Decimal(repr(number)) for number in (self.start, self.stop, self.step))
        exact = (start + k * step for k in range(int((stop - start) / step + Decimal("1e-9")) + 1))
        return [int(value) if value == int(value) else float(value) for value in exact]


@dataclass(frozen=True)
class Choice:
    """One value of a component, with the settings that tell it from the others."""

    value: Any
    kind: str
    settings: dict[str, Any]
    model: type[Parameters]  # whose fields the settings are
    place: Place
    label: str | None = None


@dataclass
class Component:
    choices: list[Choice] = field(default_factory=list)
    listed: set[str] = field(default_factory=set)  # the settings, or "kind", given as a list or a range
    filled: list[dict[str, Any] | None] = field(default_factory=list)  # as config.yaml shows it


def build(model: type[_Model], values: dict[str, Any], place: Place, places: dict[str, Place] | None = None) -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is what needs the mend.
        if unknown := [str(found["loc"][0]) for found in error.errors() if found["type"] == "extra_forbidden"]:
            raise UnknownKey(place / unknown[0], keys_of(model), model.kind) from None
        key, problem = explain(model, error)
        mend = working_form(key, error.errors()[0])
        at = (places or {}).get(key, place / key if key else place)
        raise at.error(f"{problem} {mend[0].upper()}{mend[1:]}." if mend else problem) from None


def spread(value: Any, place: Place) -> list[tuple[Any, Place]]:
    """A value, a list or a range as its values, each with its place. A list may hold ranges."""
    if isinstance(value, dict):
        return [(number, place) for number in build(_Range, value, place).values()]
    if not isinstance(value, list):
        return [(value, place)]
    if not value:
        raise place.error("is an empty list; give at least one value, or remove the key")
    values: list[tuple[Any, Place]] = []
    for index, item in enumerate(value):
        values += spread(item, place / index) if isinstance(item, dict) else [(item, place / index)]
        if len(values) > MAX_POINTS:
            raise place.error(f"has over {MAX_POINTS:,} values; split the sweep")
    return values


def expand(raw: Any, place: Place, part: Part) -> Component:
    """All the choices of a component, given as a kind, a mapping, an instance, or a list of those."""
    component = Component(listed={"kind"} if isinstance(raw, list) else set())
    if raw == []:
        raise place.error("is an empty list; give at least one value, or remove the key")
    entries = [(item, place / index) for index, item in enumerate(raw)] if isinstance(raw, list) else [(raw, place)]
    for entry, at in entries:
        if part.default is None and str(entry).lower() == "none":
            model = part.find("")
            absent = {name: None for name, info in model.model_fields.items() if info.is_required()}
            component.choices.append(Choice(None, "", absent, model, at))
            component.filled.append(None)
            continue
        settings = dict(entry) if isinstance(entry, dict) else {"kind": entry}
        label = settings.pop("label", None) if part.registry.base else None
        if label is not None and (isinstance(label, list | dict) or not str(label).strip()):
            raise (at / "label").error("must be some text; put it in quotes")
        if "kind" not in settings and part.implied is None:
            raise at.error("needs a kind, as in {kind: admm, iterations: 5}")
        kinds = settings.pop("kind", part.implied)
        for kind, kind_at in spread(kinds, at / "kind" if isinstance(entry, dict) else at):
            try:
                model, name = model_of(kind, part)
            except InputError as error:
                raise kind_at.error(str(error)) from None
            own = kind if isinstance(kind, Parameters) else None
            _add(component, model, name, settings, at, None if label is None else str(label), own)
    return component


def model_of(kind: Any, part: Part) -> tuple[type[Parameters], str]:
    """The class and the name of a kind. In a dict, a user's class or an instance of it may stand for a name."""
    if isinstance(kind, str):
        return part.find(normal_name(kind)), normal_name(kind)
    if kind is None:
        raise InputError("is empty; give a value or remove the key")
    if not (part.registry.base and (callable(kind) or isinstance(kind, Parameters))):
        raise InputError(f"must be a name or a mapping, not {kind!r:.60}")
    model = type(kind) if isinstance(kind, Parameters) else kind
    name = part.registry.name_of(model)
    part.registry.check(name, model)
    return model, name


def _add(
    component: Component,
    model: type[Parameters],
    kind: str,
    given: dict[str, Any],
    place: Place,
    label: str | None,
    instance: Parameters | None,
) -> None:
    types = {info.alias or name: str(info.annotation).lower() for name, info in model.model_fields.items()}
    axes, swept = {}, set()
    for key, value in given.items():
        # For a parameter that is itself a list, such as groups, only a list of lists is a sweep.
        whole = re.search(r"\b(tuple|list|sequence|dict)\b", types.get(key, "list")) and not (
            isinstance(value, list) and any(isinstance(item, list) for item in value) and key in types
        )
        axes[key] = [(value, place / key)] if whole else spread(value, place / key)
        if not whole and isinstance(value, list | dict):
            swept.add(key)
    if len(component.choices) + prod(map(len, axes.values())) > MAX_POINTS:
        raise place.error(f"has over {MAX_POINTS:,} combinations; split the sweep")
    for combination in product(*axes.values()):
        values, places = ({key: pair[k] for key, pair in zip(axes, combination, strict=True)} for k in (0, 1))
        value = _varied(instance, values, place, places) if instance else build(model, values, place, places)
        settings = value.spelt_out() if isinstance(value, Stage) else value.model_dump(by_alias=True)
        component.choices.append(Choice(value, kind, plain(settings), model, place, label))
    component.listed |= swept
    named = {key: text for key, text in (("kind", kind), ("label", label)) if text}
    component.filled.append(named | component.choices[-1].settings | {key: plain(given[key]) for key in swept})


def _varied(instance: Parameters, values: dict[str, Any], place: Place, places: dict[str, Place]) -> Parameters:
    """A user's instance with some parameters replaced. It is a copy, so that what a run caches in it is not kept."""
    if not values:
        return instance.model_copy()
    model = type(instance)
    fields = model.model_fields
    own = {
        fields[name].alias or name: value for name, value in instance if name in instance.model_fields_set & {*fields}
    }
    # Private attributes that the parameters give are made again. Any that were set afterwards are carried over.
    varied, as_made = build(model, own | values, place, places), build(model, own, place).__pydantic_private__ or {}
    for name, value in (instance.__pydantic_private__ or {}).items():
        with suppress(Exception):
            if cloudpickle.dumps(value) == cloudpickle.dumps(as_made[name]):
                continue
        setattr(varied, name, value)
    return varied


def plain(value: Any, keep_code: bool = False) -> Any:
    """Python, NumPy and path values as the dicts, lists, numbers and text that YAML and JSON hold.

    With `keep_code`, components, classes, functions and the user's objects stay as they are. Without, a function
    becomes its name and an object its text, which need not tell two of them apart.
    """
    if isinstance(value, Parameters) or callable(value):
        return value if keep_code else getattr(value, "__qualname__", type(value).__qualname__)
    if isinstance(value, Mapping):
        return {str(key): plain(item, keep_code) for key, item in value.items()}
    if isinstance(value, Enum):
        return plain(value.value)
    if hasattr(value, "tolist"):
        return plain(value.tolist(), keep_code)
    if isinstance(value, list | tuple | range):
        return [plain(item, keep_code) for item in (value[: MAX_POINTS + 1] if isinstance(value, range) else value)]
    standard = type(value).__module__.partition(".")[0] in sys.stdlib_module_names and not is_dataclass(value)
    if value is None or isinstance(value, int | float | str) or (keep_code and not standard):
        return value
    return re.sub(r"^<(?:.*\.)?(\w+) object at 0x\w+>$", r"\1", str(value))
