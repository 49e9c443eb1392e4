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
from typing import Any, NamedTuple, Self, TypeVar

import cloudpickle
from pydantic import ValidationError, model_validator

from mdmsim.config.hints import describe_stray_key, meant_key
from mdmsim.config.notation import advice_on, as_yaml
from mdmsim.config.parts import Part
from mdmsim.config.place import Place, Problems
from mdmsim.config.unmodelled import describe_unmodelled
from mdmsim.errors import InputError
from mdmsim.link.stage import Stage
from mdmsim.parameters import EMPTY_KEY, Parameters, explain_complaint, keys_of, normal_name

MAX_POINTS = 100_000
_MOST_FAILURES = 50  # After so many combinations of a component fail, the rest would only repeat their errors.
_EMPTY_LIST = "This list is empty. Give at least one value, or remove the key."

_Model = TypeVar("_Model", bound=Parameters)


class _Range(Parameters):
    start: float
    stop: float
    step: float = 1.0

    @model_validator(mode="after")
    def _reaches_stop(self) -> Self:
        if self.step == 0 or (self.stop - self.start) / self.step < 0:
            raise ValueError(
                f"A step of {self.step:g} never gets from {self.start:g} to {self.stop:g}. Change its sign or size."
            )
        if (self.stop - self.start) / self.step >= MAX_POINTS:
            raise ValueError(f"This range has over {MAX_POINTS:,} values. Take a larger step.")
        return self

    def values(self) -> list[float]:
        # The arithmetic is decimal, so that 8 + 3 × 0.1 is the same point as a typed 8.3.
        start, stop, step = (Decimal(repr(number)) for number in (self.start, self.stop, self.step))
        count = int((stop - start) / step + Decimal("1e-9")) + 1
        exact = [start + index * step for index in range(count)]
        return [int(value) if value == int(value) else float(value) for value in exact]


@dataclass(frozen=True)
class Choice:
    """One value of a component, with the settings that tell it from the others."""

    value: Any
    kind: str
    settings: dict[str, Any]
    model: type[Parameters]  # The settings are this class's fields.
    place: Place
    label: str | None = None


@dataclass
class Component:
    """All the values that a config gives to one component, such as `training`."""

    choices: list[Choice] = field(default_factory=list)
    listed: set[str] = field(default_factory=set)  # The settings, or "kind", that were given as a list or a range.
    filled: list[dict[str, Any] | None] = field(default_factory=list)  # The entries as config.yaml shows them.


class _Kind(NamedTuple):
    """What an entry of a component names as its kind."""

    model: type[Parameters]
    name: str
    instance: Parameters | None  # In Python, an instance may stand for a kind with some of its settings.


def build(model: type[_Model], values: dict[str, Any], place: Place, places: dict[str, Place] | None = None) -> _Model:
    """Validate the `values` of the mapping at `place`. `places` holds those of values that were taken from lists."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        complaints = error.errors()

    known = keys_of(model)
    strays = [str(each["loc"][0]) for each in complaints if each["type"] == "extra_forbidden" and len(each["loc"]) == 1]
    problems = Problems()
    for key in strays:
        problems.add((place / key).error(describe_stray_key(place / key, values, known, model.kind)))

    # Each key gets one error. A misspelt key is also a missing one, and has its error already.
    explained = set(strays)
    misspelt = {meant_key(key, known) for key in strays}
    for complaint in complaints:
        key, problem = explain_complaint(model, complaint)
        if key in explained or (complaint["type"] == "missing" and key in misspelt):
            continue
        explained.add(key)
        if advice := advice_on(key, complaint):
            problem = f"{problem} {advice}"
        key_place = (places or {}).get(key) or (place / key if key else place)
        problems.add(key_place.error(problem))
    raise problems.as_error()


def spread(value: Any, place: Place) -> list[tuple[Any, Place]]:
    """Return the values that a single value, a list or a range stands for, each with its place.

    A list may hold ranges.
    """
    if isinstance(value, dict):
        return [(number, place) for number in build(_Range, value, place).values()]
    if not isinstance(value, list):
        return [(value, place)]
    if not value:
        raise place.error(_EMPTY_LIST)
    values: list[tuple[Any, Place]] = []
    for index, item in enumerate(value):
        if isinstance(item, dict):
            values += spread(item, place / index)
        else:
            values.append((item, place / index))
        if len(values) > MAX_POINTS:
            raise place.error(f"This list has over {MAX_POINTS:,} values. Split the sweep.")
    return values


def expand(given: Any, place: Place, part: Part) -> Component:
    """Return all the choices of a component that is given as a kind, a mapping, an instance, or a list of those."""
    component = Component()
    entries = [(given, place)]
    if isinstance(given, list):
        if not given:
            raise place.error(_EMPTY_LIST)
        component.listed.add("kind")
        entries = [(entry, place / index) for index, entry in enumerate(given)]
    problems = Problems()
    for entry, entry_place in entries:
        with problems.collect():
            if part.default is None and str(entry).lower() == "none":
                _add_absent(component, entry_place, part)
            else:
                _add_entry(component, entry, entry_place, part)
    problems.pass_on()
    return component


def model_of(kind: Any, part: Part) -> tuple[type[Parameters], str]:
    """Return the class and the name of a kind. In a dict, a user's class or an instance of it may stand for a name."""
    if isinstance(kind, str):
        return part.find(normal_name(kind)), normal_name(kind)
    if kind is None:
        raise InputError(EMPTY_KEY)
    is_code = callable(kind) or isinstance(kind, Parameters)
    if not (is_code and part.registry.base):
        raise InputError(f"The value must be a name or a mapping, but you gave {as_yaml(kind)}.")
    model = type(kind) if isinstance(kind, Parameters) else kind
    name = part.registry.name_of(model)
    part.registry.check(name, model)
    return model, name


def _add_absent(component: Component, place: Place, part: Part) -> None:
    """Add the choice of a link without this component. It has empty cells for the settings that others must give."""
    model = part.find("")
    settings = {name: None for name, info in model.model_fields.items() if info.is_required()}
    component.choices.append(Choice(None, "", settings, model, place))
    component.filled.append(None)


def _add_entry(component: Component, entry: Any, place: Place, part: Part) -> None:
    """Add the choices of one entry, whose kind and settings may each be swept."""
    problems = Problems()
    settings = dict(entry) if isinstance(entry, dict) else {"kind": entry}
    label = settings.pop("label", None) if part.registry.base else None
    if label is not None:
        if isinstance(label, list | dict) or not str(label).strip():
            problems.add((place / "label").error("A label must be some text. Put it in quotes."))
        label = str(label)
    if "kind" not in settings and part.implied is None:
        example = as_yaml({"kind": part.default[0], **settings})
        raise place.error(f"Each {part.registry.noun} needs a kind, as in {example}.")

    kinds = settings.pop("kind", part.implied)
    for kind, kind_place in spread(kinds, place / "kind" if isinstance(entry, dict) else place):
        with problems.collect():
            _add_choices(component, _read_kind(kind, kind_place, part), settings, place, label)
    problems.pass_on()


def _read_kind(kind: Any, place: Place, part: Part) -> _Kind:
    try:
        model, name = model_of(kind, part)
    except InputError as error:
        # A plug-in may well model what mdmsim does not, so its component keeps the hint about --plugin.
        unmodelled = describe_unmodelled(kind) if isinstance(kind, str) and not part.registry.base else None
        raise place.error(unmodelled or str(error)) from None
    return _Kind(model, name, kind if isinstance(kind, Parameters) else None)


def _is_swept(model: type[Parameters], key: str, value: Any) -> bool:
    """Whether a setting's value is an axis of the sweep, and not one value."""
    types = {info.alias or name: str(info.annotation).lower() for name, info in model.model_fields.items()}
    if key not in types:
        return False
    # For a parameter that is itself a list, such as groups, only a list of lists is a sweep.
    if re.search(r"\b(tuple|list|sequence|dict)\b", types[key]):
        return isinstance(value, list) and any(isinstance(item, list) for item in value)
    return isinstance(value, list | dict)


def _add_choices(component: Component, kind: _Kind, given: dict[str, Any], place: Place, label: str | None) -> None:
    """Add a choice for every combination of the settings that are given for one kind."""
    problems = Problems()
    swept = [key for key, value in given.items() if _is_swept(kind.model, key, value)]
    axes = {key: [(value, place / key)] for key, value in given.items()}
    for key in swept:
        with problems.collect():
            axes[key] = spread(given[key], place / key)
    problems.pass_on()
    if len(component.choices) + prod(map(len, axes.values())) > MAX_POINTS:
        raise place.error(f"These settings have over {MAX_POINTS:,} combinations. Split the sweep.")

    failures = 0
    for combination in product(*axes.values()):
        values = {key: value for key, (value, _) in zip(axes, combination, strict=True)}
        places = {key: value_place for key, (_, value_place) in zip(axes, combination, strict=True)}
        try:
            if kind.instance:
                built = _varied(kind.instance, values, place, places)
            else:
                built = build(kind.model, values, place, places)
        except InputError as error:
            problems.add(error)
            failures += 1
            if failures == _MOST_FAILURES:
                break
            continue
        settings = built.spelt_out() if isinstance(built, Stage) else built.model_dump(by_alias=True)
        component.choices.append(Choice(built, kind.name, plain(settings), kind.model, place, label))
    problems.pass_on()

    component.listed.update(swept)
    names = {key: text for key, text in (("kind", kind.name), ("label", label)) if text}
    sweeps = {key: plain(given[key]) for key in swept}
    component.filled.append(names | component.choices[-1].settings | sweeps)


def _varied(instance: Parameters, values: dict[str, Any], place: Place, places: dict[str, Place]) -> Parameters:
    """Return a user's instance with some parameters replaced. It is a copy, so what a run caches in it is not kept."""
    if not values:
        return instance.model_copy()
    model = type(instance)
    original_values = {
        info.alias or name: getattr(instance, name)
        for name, info in model.model_fields.items()
        if name in instance.model_fields_set
    }
    varied = build(model, original_values | values, place, places)

    # Private attributes that follow from the parameters are made again. Any that the user set later are carried over.
    as_constructed = build(model, original_values, place).__pydantic_private__ or {}
    for name, value in (instance.__pydantic_private__ or {}).items():
        # A value that cannot be pickled, or that the constructor did not set, counts as the user's.
        with suppress(Exception):
            if cloudpickle.dumps(value) == cloudpickle.dumps(as_constructed[name]):
                continue
        setattr(varied, name, value)
    return varied


def plain(value: Any, keep_code: bool = False) -> Any:
    """Return Python, NumPy and path values as the dicts, lists, numbers and text that YAML and JSON hold.

    With `keep_code`, components, classes, functions and the user's objects stay as they are. Without it, a function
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
    if isinstance(value, range):
        value = value[: MAX_POINTS + 1]  # That is enough for it to be refused as too long.
    if isinstance(value, list | tuple | range):
        return [plain(item, keep_code) for item in value]
    if value is None or isinstance(value, int | float | str):
        return value
    package = type(value).__module__.partition(".")[0]
    is_users_object = package not in sys.stdlib_module_names or is_dataclass(value)
    if keep_code and is_users_object:
        return value
    # An object's default text holds its address, which differs in every process.
    return re.sub(r"^<(?:.*\.)?(\w+) object at 0x\w+>$", r"\1", str(value))
