"""YAML to plain data, with line numbers, YAML 1.2's numbers, and no duplicate keys."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from mdmsim.arrays import decode_text, guessed_lines
from mdmsim.config.place import Place
from mdmsim.errors import InputError, ModelWarning

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000  # after aliases are expanded
MAX_DEPTH = 20

_TEXT_KEYS = {"label", "file", "key"}  # `label: 1e-3` and `key: no` mean just what they say
_WORDS: dict[str, Any] = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
}
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?\.?inf|\.?nan")
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:[a-z]+")
_ESCAPE_MEND = "put text with backslashes, such as a Windows path, in single quotes"


def read_file(path: Path) -> tuple[Any, Place]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a config is at most 1 MB; write long lists as {{start, stop, step}}")
    place, text = Place(str(path)), decode_text(data)
    content, lines = parse(text, place), text.split("\n")
    for number in guessed_lines(data):
        if not (line := lines[number].partition("#")[0].strip()).isascii():
            message = f"{path}, line {number + 1}: not UTF-8, so read as Windows-1252: {line}. If wrong, save as UTF-8"
            warnings.warn(message, ModelWarning, 2)
    return content, place


def parse(text: str, place: Place, numbered: bool = True) -> Any:
    """The data in `text`. With `numbered`, each value's line goes into `place.origins`."""
    # Text pasted from a web page or a word processor brings these along.
    text = text.replace("\u00a0", " ").rstrip("\x1a\x00")
    # YAML allows tabs everywhere but in indentation; PyYAML allows them nowhere.
    text = re.sub(r"(?m)(?<=\S)[ \t]+|^[ \t]+(?=#|$)", lambda gap: gap[0].replace("\t", " "), text)
    try:
        documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        mark, problem = error.problem_mark, str(error.problem)
        where = f"{place.source}, line {mark.line + 1}" if mark and numbered else place.source
        mend = "use spaces, not tabs" if "\\t" in problem else "check the indentation, brackets and colons"
        mend = _ESCAPE_MEND if "escape" in problem and "quoted" in str(error.context) else mend
        if mark and re.match(r"\w\{\d", text[max(mark.index - 1, 0) :]):
            mend = "put a key such as 'runs{2}{1}' in quotes"
        raise InputError(f"{where}: not valid YAML ({problem:.150}); {mend}") from None
    except yaml.YAMLError:
        raise InputError(f"{place.source}: not a text file; a config is YAML") from None
    except (ValueError, OverflowError):  # PyYAML does not check the size of these numbers
        raise InputError(f"{place.source}: a \\U code or the %YAML version is out of range; {_ESCAPE_MEND}") from None
    except RecursionError:
        raise InputError(f"{place.source}: nested over {MAX_DEPTH} deep; check the brackets") from None
    if len(documents) > 1:
        raise InputError(f"{place.source}: holds several YAML documents; remove the `---` between them")
    return _Converter(numbered).convert(documents[0], place) if documents else None


def _unescaped(text: str, place: Place) -> str:
    """JSON writes some characters as two \\u codes, which PyYAML leaves apart. No file can hold one half."""
    if "\0" not in text:
        with suppress(UnicodeError):
            return text.encode("utf-16", "surrogatepass").decode("utf-16")
    raise place.error(f"has a backslash code that is no character; {_ESCAPE_MEND}")


def _scalar(node: yaml.ScalarNode, place: Place) -> Any:
    if node.style:
        return _unescaped(node.value, place)
    text = node.value.lower().replace("\u2212", "-")
    if _TEXT_KEYS.intersection(place.keys[-2:]) or place.keys in (("baseline",), ("baseline", "kind")):
        return None if node.value in ("", "~", "null") else node.value
    if text in _WORDS:
        return _WORDS[text]
    if len(text) < 100 and _NUMBER.fullmatch(text):
        text = re.sub(r"_|\.(?=[in])", "", text)
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return node.value


def _weight(node: yaml.Node) -> int:
    """Long text counts as many values, or aliases could multiply it without bound."""
    return len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 0


class _Converter:
    def __init__(self, numbered: bool) -> None:
        self._numbered, self._values = numbered, 0

    def _note(self, node: yaml.Node, place: Place) -> None:
        if self._numbered:
            place.origins[place.keys] = f"{place.source}, line {node.start_mark.line + 1}"

    def convert(self, node: yaml.Node, place: Place, depth: int = 0) -> Any:
        self._values += 1 + _weight(node)
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{place.source}: expands to over {MAX_VALUES:,} values or {MAX_DEPTH} levels; "
                "check its aliases (*name)"
            )
        if not _STANDARD_TAG.fullmatch(node.tag):
            raise place.error(f"the tag {node.tag:.60} is not allowed; a config holds plain values and runs no code")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, place)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place, depth)
        self._refuse_split_number(node, place)
        for index, item in enumerate(node.value):
            self._note(item, place / index)
        return [self.convert(item, place / index, depth + 1) for index, item in enumerate(node.value)]

    def _refuse_split_number(self, node: yaml.Node, place: Place) -> None:
        """[8,5, 9,5] is four numbers to YAML and two to whoever typed it. [8,9,10] is plainly three."""
        gaps = [
            after.start_mark.index - before.end_mark.index
            for before, after in zip(node.value, node.value[1:], strict=False)
            if isinstance(before, yaml.ScalarNode) and isinstance(after, yaml.ScalarNode)
            if before.value[:100].lstrip("-").isdigit() and after.value[:1].isdigit()
        ]
        if 1 in gaps and max(gaps) > 1:
            raise place.error("a comma inside a number? Write 8.5 and 1000, and a space after each comma")

    def _mapping(self, node: yaml.MappingNode, place: Place, depth: int) -> dict[str, Any]:
        bases: list[dict[str, Any]] = []
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise place.error("a key must be a plain name; check the brackets and colons")
            key = key_node.value
            self._note(key_node, place / key)
            if key in lines:
                raise (place / key).error(f"is given twice (first on line {lines[key]}); remove one")
            lines[key] = key_node.start_mark.line + 1
            if key != "<<":
                own[key] = self.convert(value_node, place / key, depth + 1)
                continue
            for base in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                if not isinstance(base, yaml.MappingNode):
                    raise (place / key).error("merges mappings only; point it at an anchor such as *base")
                bases.append(self.convert(base, place, depth + 1))
        return {key: value for mapping in (*reversed(bases), own) for key, value in mapping.items()}
