"""The base of every validated value class: estimators, channels, training, tallies and the rest."""

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from mdmsim.errors import BadResult, suggest

Positive = Annotated[float, Field(gt=0, le=1e12)]
Iterations = Annotated[int, Field(ge=1, le=1_000_000)]


if TYPE_CHECKING:  # a type checker knows the fields only through pydantic's own metaclass
    from pydantic._internal._model_construction import ModelMetaclass as _Brief
else:

    class _Brief(type(BaseModel)):
        def __dir__(cls) -> list[str]:
            """What `help` shows: the method to write, those named in `__public__`, and a user's own."""
            shown = {*getattr(cls, "__abstractmethods__", ()), *getattr(cls, "__public__", ())}
            for base in cls.__mro__:
                if base.__module__.partition(".")[0] not in ("mdmsim", "pydantic", "builtins"):
                    shown |= {name for name in vars(base) if not name.startswith(("_", "model_"))}
            return sorted(shown)


class Parameters(BaseModel, metaclass=_Brief):
    """Frozen named values. An unknown name, NaN, or a boolean in place of a number is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True)

    kind: ClassVar[str] = ""

    @field_validator("*", mode="before")
    @classmethod
    def _mind_yaml(cls, value: Any, info: ValidationInfo) -> Any:
        entries = value if isinstance(value, list | tuple) else [value]
        wanted = str(cls.model_fields[info.field_name or ""].annotation)
        if "bool" not in wanted and any(isinstance(entry, bool | np.bool_) for entry in entries):
            raise ValueError("true or false makes no sense here; give a number or a name")
        if isinstance(value, str) and "str" not in wanted and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+", value):
            return float(value)  # PyYAML reads 1e5 as text, which pydantic would not take for an integer
        return value


def keys_of(model: type[Parameters]) -> list[str]:
    """The parameters' names as a config spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def explain(model: type[Parameters], error: ValidationError) -> tuple[str, str]:
    """The key of the first complaint ("" if it is about several) and a short account of it."""
    first = error.errors()[0]
    key, value = str(first["loc"][0]) if first["loc"] else "", first["input"]
    if first["type"] == "extra_forbidden":
        mend = suggest(key, keys_of(model)) if keys_of(model) else f"{model.kind or model.__name__} takes no parameters"
        return key, f"unknown key; {mend}"
    if first["type"] == "missing":
        return key, "is missing; add it"
    if value is None:
        return key, "is empty; give a value or remove the key"
    if first["type"] == "value_error":
        return key, first["msg"].removeprefix("Value error, ")
    rule = first["msg"].removeprefix("Input ").partition(", unable to")[0].partition(", got a")[0]
    # pydantic spells out every digit of a limit such as 1e-100.
    rule = re.sub(r"\d[\d.]{7,}", lambda limit: f"{float(limit[0]):.12g}", rule.replace("valid tuple", "list"))
    return key, f"{rule}, not {value!r:.60}"


def checked_result(result: Any, part: Parameters, method: str, axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """What a user's method returned, as a complex array of its own with the given shape."""
    name = f"{type(part).__name__}.{method}()"
    try:
        array = np.array(result, complex, order="C")
    except (TypeError, ValueError):
        array = None
    if array is None or result is None:
        raise BadResult(f"{name} returned {result!r:.40}; it must return an array of numbers {axes} = {shape}")
    if array.shape != shape:
        mend = ": one for each of the B trials" if array.shape == shape[1:] else ""
        raise BadResult(f"{name} returned the shape {array.shape}; it must be {axes} = {shape}{mend}")
    return array
