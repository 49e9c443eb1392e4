"""The base of every validated value class: estimators, channels, training, tallies and the rest."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from mdmsim.errors import BadResult, InputError, suggest

Positive = Annotated[float, Field(gt=0, le=1e12)]
Iterations = Annotated[int, Field(ge=1, le=1_000_000)]

EMPTY_KEY = "This key is empty. Give it a value, or remove it."

# What a value must be, by the type of pydantic's complaint. The braces take the complaint's context.
_REQUIREMENTS = {
    "greater_than": "above {gt:.12g}",
    "greater_than_equal": "at least {ge:.12g}",
    "less_than": "below {lt:.12g}",
    "less_than_equal": "at most {le:.12g}",
    "finite_number": "a finite number",
    "literal_error": "{expected}",
    "too_short": "a list of {min_length} or more entries",
    "string_type": "text",
    "string_too_short": "text of {min_length} or more characters",
    **dict.fromkeys(["int_type", "int_parsing", "int_from_float"], "a whole number"),
    **dict.fromkeys(["float_type", "float_parsing"], "a number"),
    **dict.fromkeys(["bool_type", "bool_parsing"], "true or false"),
    **dict.fromkeys(["tuple_type", "list_type"], "a list"),
}


class ShortHelp(type):
    """A metaclass that keeps pydantic's and mdmsim's internal methods out of `help`."""

    def __dir__(cls) -> list[str]:
        """List the method that a subclass must write, those named in `__public__`, and those that a user added."""
        shown = {*getattr(cls, "__abstractmethods__", ()), *getattr(cls, "__public__", ())}
        for base in cls.__mro__:
            package = base.__module__.partition(".")[0]
            if package not in ("mdmsim", "pydantic", "builtins"):
                shown |= {name for name in vars(base) if not name.startswith(("_", "model_"))}
        return sorted(shown)


if TYPE_CHECKING:  # A type checker knows the fields only through pydantic's metaclass.
    from pydantic._internal._model_construction import ModelMetaclass as _ParametersType
else:

    class _ParametersType(ShortHelp, type(BaseModel)):
        def __call__(cls, *arguments, **values):
            """Make an instance.

            A class that users call outside a config sets `__standalone__`. A bad parameter then gives an InputError
            in a sentence, as it does in a config, and not pydantic's own error.
            """
            if not getattr(cls, "__standalone__", False):
                return super().__call__(*arguments, **values)
            if arguments:
                raise InputError(f"{cls.__name__} takes its parameters by name: {', '.join(keys_of(cls))}.")
            try:
                return super().__call__(**values)
            except ValidationError as error:
                key, problem = explain(cls, error)
                raise InputError(": ".join(filter(None, [cls.__name__, key, problem]))) from None


class Parameters(BaseModel, metaclass=_ParametersType):
    """Frozen named values. An unknown name, NaN, or a boolean in place of a number is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True)

    kind: ClassVar[str] = ""

    @field_validator("*", mode="before")
    @classmethod
    def _mind_yaml(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse a boolean where none belongs, and accept other spellings of a number or of a fixed choice."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        type_text = str(annotation)
        entries = value if isinstance(value, list | tuple) else [value]
        if "bool" not in type_text and any(isinstance(entry, bool | np.bool_) for entry in entries):
            raise ValueError("This key does not take true or false. Give a number or a name.")
        if isinstance(value, str) and "str" not in type_text and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+", value):
            return float(value)  # PyYAML reads 1e5 as text, which pydantic would not take for an integer.
        if "Literal" in type_text:
            return _as_listed(value, _types_and_literals(annotation))
        return value


def normal_name(kind: str) -> str:
    """Return a name as it is listed: in lower case, and with underscores for hyphens and spaces."""
    return re.sub(r"[\s-]+", "_", kind.strip().lower())


def _types_and_literals(annotation: Any) -> list[Any]:
    """Return the plain types and the literal values that an annotation is built from."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return list(arguments)
    if origin is Annotated:
        return _types_and_literals(arguments[0])
    if arguments:
        return [leaf for argument in arguments for leaf in _types_and_literals(argument)]
    return [annotation]


def _as_listed(value: Any, allowed: list[Any]) -> Any:
    """Return the fixed choice that `value` spells in another letter case, or else the value itself."""
    if type(value) in (list, tuple):
        return type(value)(_as_listed(entry, allowed) for entry in value)
    takes_any_text = str in allowed
    if not isinstance(value, str) or value in allowed or takes_any_text:
        return value
    matches = [choice for choice in allowed if isinstance(choice, str) and normal_name(choice) == normal_name(value)]
    return matches[0] if len(matches) == 1 else value


def keys_of(model: type[Parameters]) -> list[str]:
    """Return the parameters' names as a config spells them."""
    return [field.alias or name for name, field in model.model_fields.items()]


def explain(model: type[Parameters], error: ValidationError) -> tuple[str, str]:
    """Return the key of pydantic's first complaint, and the complaint in whole sentences."""
    return explain_complaint(model, error.errors()[0])


def explain_complaint(model: type[Parameters], complaint: Mapping[str, Any]) -> tuple[str, str]:
    """Return the key of one of pydantic's complaints, and the complaint in whole sentences.

    The key is "" if the complaint is about several keys together.
    """
    location, value, problem = complaint["loc"], complaint["input"], complaint["type"]
    key = str(location[0]) if location else ""
    if problem == "extra_forbidden":
        return key, describe_unknown_key(key, keys_of(model), model.kind or model.__name__)
    if problem == "missing":
        return key, "This key is missing. Add it."
    if value is None:
        return key, EMPTY_KEY
    if problem == "value_error":
        return key, complaint["msg"].removeprefix("Value error, ")

    given = f"{value:.12g}" if isinstance(value, float) else f"{value!r:.60}"
    if problem not in _REQUIREMENTS:
        return key, f"{complaint['msg']}, but you gave {given}."
    try:
        requirement = _REQUIREMENTS[problem].format(**complaint.get("ctx", {}))
    except (TypeError, ValueError):  # A plug-in's limit need not be a number.
        return key, f"{complaint['msg']}, but you gave {given}."
    subject = "Each entry" if any(isinstance(step, int) for step in location) else "The value"
    return key, f"{subject} must be {requirement}, but you gave {given}."


def describe_unknown_key(key: str, known: list[str], kind: str) -> str:
    """Return the message for a key that is not among the `known` keys of a kind."""
    if not known:
        return f"The kind {kind} takes no parameters. Remove this key."
    return f"There is no such key; {suggest(key, known)}"


def checked_result(result: Any, part: Parameters, method: str, axes: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return a complex copy of what a plug-in's method returned, or raise BadResult if it has not the given shape.

    `axes` names the shape's axes for the message, as in "(B, D, D)".
    """
    name = f"{type(part).__name__}.{method}()"
    try:
        array = np.array(result, complex, order="C")
    except (TypeError, ValueError):
        array = None
    if array is None or result is None:
        raise BadResult(f"{name} returned {result!r:.40}, but it must return an array of numbers {axes} = {shape}.")
    if array.shape != shape:
        message = f"{name} returned the shape {array.shape}, but it must be {axes} = {shape}."
        if array.shape == shape[1:]:
            message += " Return one for each of the B trials."
        raise BadResult(message)
    return array
