"""YAML to plain data, with line numbers, YAML 1.2's numbers, and no duplicate keys."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from mdmsim.arrays import decode_text, guessed_lines
from mdmsim.config.commas import check_commas, rejoin, splits_a_number
from mdmsim.config.place import Place, Problems
from mdmsim.errors import InputError, ModelWarning

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000  # This counts the values after aliases are expanded.
MAX_DEPTH = 20

_TEXT_KEYS = {"label", "file", "key"}  # `label: 1e-3` and `key: no` mean just what they say.
_WORDS: dict[str, Any] = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
}
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?\.?inf|\.?nan")
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:[a-z]+")
_QUOTE_BACKSLASHES = "Put text with backslashes, such as a Windows path, in single quotes."


def read_file(path: Path, problems: Problems) -> tuple[Any, Place]:
    """Return the data in a config file, and a place that knows each value's line.

    Errors that leave the rest of the file readable are added to `problems`.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: The file cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: A config is at most 1 MB. Write long lists as {{start, stop, step}}.")
    place, text = Place(str(path)), decode_text(data)
    content = parse(text, place, problems=problems)

    lines = text.split("\n")
    for index in guessed_lines(data):
        line = lines[index].partition("#")[0].strip()
        if not line.isascii():
            message = (
                f"{path}, line {index + 1}: The line is not UTF-8, so it is read as Windows-1252: `{line}`. "
                "If that is wrong, save the file as UTF-8."
            )
            warnings.warn(message, ModelWarning, 2)
    return content, place


def parse(text: str, place: Place, numbered: bool = True, problems: Problems | None = None) -> Any:
    """Return the data in `text`. If it is `numbered`, each value's line goes into `place.origins`.

    Errors that leave the rest of the text readable are added to `problems`, or raised if there is none.
    """
    # Text that is pasted from a web page or a word processor brings these characters along.
    text = text.replace("\u00a0", " ").rstrip("\x1a\x00")
    # YAML allows tabs everywhere but in indentation, while PyYAML allows them nowhere.
    text = re.sub(r"(?m)(?<=\S)[ \t]+|^[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text)
    try:
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f"{place.source}, line {mark.line + 1}" if mark and numbered else place.source
        raise InputError(f"{where}: This is not valid YAML ({error.problem!s:.150}). {_advice(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{place.source}: This is not plain text. A config is written in YAML.") from None
    except (ValueError, OverflowError):  # PyYAML does not check the size of these numbers.
        raise InputError(
            f"{place.source}: A \\U code or the %YAML version is out of range. {_QUOTE_BACKSLASHES}"
        ) from None
    except RecursionError:
        raise InputError(f"{place.source}: The values are nested over {MAX_DEPTH} deep. Check the brackets.") from None
    if len(documents) > 1:
        raise InputError(f"{place.source}: There are several YAML documents. Remove the `---` between them.")
    if not documents:
        return None

    converter = _Converter(numbered, Problems() if problems is None else problems)
    data = converter.convert(documents[0], place)
    if problems is None:
        converter.problems.pass_on()
    return data


def _advice(error: yaml.MarkedYAMLError, text: str) -> str:
    """Return the likeliest remedy for an error of syntax."""
    problem, mark = str(error.problem), error.problem_mark
    if mark and re.match(r"\w\{\d", text[max(mark.index - 1, 0) :]):
        return "Put a key such as 'runs{2}{1}' in quotes."
    if "escape" in problem and "quoted" in str(error.context):
        return _QUOTE_BACKSLASHES
    if "\\t" in problem:
        return "Indent with spaces, not tabs."
    return "Check the indentation, brackets and colons."


def _unescaped(text: str, place: Place) -> str:
    """Join the pairs of \\u codes that JSON writes for some characters. No file could hold one half of a pair."""
    if "\0" not in text:
        with suppress(UnicodeError):  # Half a pair leads to the error below.
            return text.encode("utf-16", "surrogatepass").decode("utf-16")
    raise place.error(f"The text has a backslash code that is no character. {_QUOTE_BACKSLASHES}")


def _scalar(node: yaml.ScalarNode, place: Place) -> Any:
    """Return a YAML scalar as a number, a boolean or None. Quoted text, and the value of a text key, stay text."""
    is_quoted = bool(node.style)
    if is_quoted:
        return _unescaped(node.value, place)
    names_an_estimator = place.keys in (("baseline",), ("baseline", "kind"))
    if names_an_estimator or _TEXT_KEYS.intersection(place.keys[-2:]):
        return None if node.value in ("", "~", "null") else node.value
    text = node.value.lower().replace("\u2212", "-")
    if text in _WORDS:
        return _WORDS[text]
    if len(text) < 100 and _NUMBER.fullmatch(text):
        text = text.replace("_", "").replace(".inf", "inf").replace(".nan", "nan")
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return node.value


class _Converter:
    """Turns PyYAML's nodes into dicts, lists and scalars, and counts them against the limits."""

    def __init__(self, numbered: bool, problems: Problems) -> None:
        self.problems = problems
        self._numbered = numbered
        self._value_count = 0

    def _record_line(self, node: yaml.Node, place: Place) -> None:
        if self._numbered:
            place.origins[place.keys] = f"{place.source}, line {node.start_mark.line + 1}"

    def convert(self, node: yaml.Node, place: Place, depth: int = 0) -> Any:
        """Turn a YAML node into plain values, and record their lines. Tags and runaway aliases are refused."""
        self._value_count += 1
        if isinstance(node, yaml.ScalarNode):
            # Long text counts as many values, or aliases could multiply it without bound.
            self._value_count += len(node.value) // 100
        if self._value_count > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{place.source}: The config expands to over {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Check its aliases (*name)."
            )
        if not _STANDARD_TAG.fullmatch(node.tag):
            raise place.error(f"The tag {node.tag:.60} is not allowed. A config holds plain values and runs no code.")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, place)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place, depth)
        with self.problems.collect():
            check_commas(node.value, place)
        for index, item in enumerate(node.value):
            self._record_line(item, place / index)
        return [self.convert(item, place / index, depth + 1) for index, item in enumerate(node.value)]

    def _mapping(self, node: yaml.MappingNode, place: Place, depth: int) -> dict[str, Any]:
        """Turn a YAML mapping into a dict, with any `<<` merged in, and report repeated keys and decimal commas."""
        inherited: dict[str, Any] = {}
        values: dict[str, Any] = {}
        lines: dict[str, int] = {}
        previous_key, previous_value = "", None
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise place.error("A key must be a plain name. Check the brackets and colons.")
            key = key_node.value
            # In {step: 0,5}, YAML takes the 5 for a key with no value.
            if previous_value and value_node.value == "" and splits_a_number(previous_value, key_node):
                meant = rejoin(previous_value.value, key[:30])
                self.problems.add((place / previous_key).error(f"There is a comma inside this number. Write {meant}."))
                values[previous_key] = meant  # So the rest of the mapping can be checked.
                continue
            previous_key, previous_value = key, value_node

            self._record_line(key_node, place / key)
            if key in lines:
                problem = f"This key is given twice, first on line {lines[key]}. Remove one."
                self.problems.add((place / key).error(problem))
            lines[key] = key_node.start_mark.line + 1
            if key == "<<":
                inherited = self._merged(value_node, place, depth)
            else:
                values[key] = self.convert(value_node, place / key, depth + 1)
        return inherited | values

    def _merged(self, node: yaml.Node, place: Place, depth: int) -> dict[str, Any]:
        """Return what the mapping at `place` inherits through its key `<<`. Of several bases, the first one wins."""
        bases = node.value if isinstance(node, yaml.SequenceNode) else [node]
        merged: dict[str, Any] = {}
        for base in reversed(bases):
            if not isinstance(base, yaml.MappingNode):
                raise (place / "<<").error("Only mappings can be merged. Point this key at an anchor such as *base.")
            merged |= self.convert(base, place, depth + 1)
        return merged
