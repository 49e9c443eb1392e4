"""Decimal commas in a list. To YAML, [8,5, 9,5] is four numbers, but whoever typed it meant two."""

import re
import warnings
from itertools import pairwise

import yaml

from mdmsim.config.parts import PARTS
from mdmsim.config.place import Place
from mdmsim.config.values import Values
from mdmsim.errors import ModelWarning

_INTEGER = re.compile(r"[-+−]?\d{1,30}")
_LONGEST_SHOWN = 100


def splits_a_number(before: yaml.Node, after: yaml.Node) -> bool:
    """Whether only a comma stands between an integer and more digits."""
    if not isinstance(before, yaml.ScalarNode) or not isinstance(after, yaml.ScalarNode):
        return False
    is_quoted = before.style or after.style
    if is_quoted:
        return False
    is_adjacent = after.start_mark.index - before.end_mark.index == 1
    return is_adjacent and bool(_INTEGER.fullmatch(before.value)) and after.value[:1].isdigit()


def rejoin(before: str, after: str) -> str:
    """Return the number that a comma split into two: 8.5 for 8,5, but 1000 for 1,000."""
    return f"{before}{after}" if after == "000" else f"{before}.{after}"


def check_commas(items: list[yaml.Node], place: Place) -> None:
    """Refuse a list that surely has a comma inside a number, and warn of one that may have. [8,9,10] is plain."""
    splits = [splits_a_number(before, after) for before, after in pairwise(items)]
    if not any(splits) or not all(isinstance(item, yaml.ScalarNode) for item in items):
        return
    texts = [item.value for item in items]
    if any(re.search(r"[;\s]", text) for text in texts):  # As in [8,5; 9,5].
        with_points = re.sub(r"(?<=\d),(?=\d)", ".", ",".join(texts))
        numbers = re.split(r"[,;\s]+", with_points)
        raise place.error(f"This list seems to have a comma inside a number. Write {_bracketed(numbers)}.")
    advice = f"Write {_bracketed(_rejoined(texts, splits))}, or {_bracketed(texts)} for {len(texts)} values."

    has_spaces = any(after.start_mark.index - before.end_mark.index > 1 for before, after in pairwise(items))
    has_leading_zero = [bool(re.match(r"0\d", text)) for text in texts]
    # No number has two decimal commas, so those of [9.5, 10,11,12] separate values.
    has_commas_in_a_row = any(first and second for first, second in pairwise(splits))
    is_careless_sweep = has_commas_in_a_row and _is_plain_sweep(texts)
    spacing_shows_a_split = has_spaces and not is_careless_sweep
    zero_shows_a_split = any(has_leading_zero) and not has_leading_zero[0]  # The 05 of [1,05] is no value of its own.
    if spacing_shows_a_split or zero_shows_a_split:
        raise place.error(f"This list seems to have a comma inside a number. {advice}")
    if _takes_fractions(place) and not _is_plain_sweep(texts):
        message = f"{place}: Each comma in this list is taken to separate two values. {advice}"
        warnings.warn(message, ModelWarning, 2)


def _rejoined(texts: list[str], splits: list[bool]) -> list[str]:
    """Return the entries as they read if the commas that may be inside numbers are."""
    numbers = [texts[0]]
    for text, is_split in zip(texts[1:], splits, strict=True):
        if is_split and _INTEGER.fullmatch(numbers[-1]):
            numbers[-1] = rejoin(numbers[-1], text)
        else:
            numbers.append(text)
    return numbers


def _bracketed(texts: list[str]) -> str:
    joined = ", ".join(texts)
    return f"[{joined}]" if len(joined) <= _LONGEST_SHOWN else f"[{joined[:_LONGEST_SHOWN]}…]"


def _takes_fractions(place: Place) -> bool:
    """Whether the list's key may hold numbers that are not whole. A plug-in's key is taken to."""
    models = [model for part in PARTS.values() for model in part.built_in.values()]
    models.append(Values)
    key = place.names[-1] if place.names else ""
    types = [str(model.model_fields[key].annotation) for model in models if key in model.model_fields]
    return not types or any("float" in text for text in types)


def _is_plain_sweep(texts: list[str]) -> bool:
    """Whether the entries, each taken alone, run in one direction as those of a sweep do."""
    try:
        numbers = [float(text.replace("−", "-")) for text in texts]
    except ValueError:
        return True  # The entry that is no number gets an error of its own.
    if len(numbers) == 2:  # [2,4] is two values, but [8,5], [0,5] and [-20,25] may each be one.
        return 0 <= numbers[0] < numbers[1] and texts[1] != "5"
    steps = [after - before for before, after in pairwise(numbers)]
    return min(steps) >= 0 or max(steps) <= 0  # Delays, for one, may repeat.
