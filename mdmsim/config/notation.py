"""What to write in place of a number, a list or a range that is in another notation, such as 10 dB or 8:0.5:14."""

import re
from collections.abc import Mapping
from math import ceil, isfinite, radians
from typing import Any

import yaml

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER}) ?([^\d\s.,;:].*)", re.I)
_POWER_OF_TEN = re.compile(rf"(?:({_NUMBER}) ?[x×*·] ?)?10 ?(?:\^|\*\*) ?[({{]?([-+]?\d+)[)}}]?")
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
# The units that end a key's name, each as its prefix and its base unit.
UNITS = {
    **{f"{prefix}s": (prefix, "s") for prefix in ("p", "n", "u", "m", "")},
    **{f"{prefix}m": (prefix, "m") for prefix in ("p", "n", "u", "m", "c", "", "k")},
    **{f"{prefix.lower()}hz": (prefix, "Hz") for prefix in ("", "k", "M", "G", "T")},
    **{f"{prefix.lower()}bd": (prefix, "Bd") for prefix in ("k", "M", "G")},
}
_MULTIPLES = {"%": 0.01, "k": 1e3, "M": 1e6}
_LONGEST_SHOWN = 80


def as_yaml(value: Any) -> str:
    """Return a value as a user would type it in a config, cut short if it is long."""
    try:
        text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**6)
        text = text.strip()[1:-1]
    except yaml.YAMLError:  # A value from Python can be any object.
        text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…"


def unit_ratio(unit: str, other: str) -> float | None:
    """Return how many of the `other` unit make one `unit`, or None if they measure different things.

    Both are spelt as at the end of a key's name.
    """
    if unit == other:
        return 1.0
    if (unit, other) == ("deg", "rad"):
        return radians(1)
    if unit in UNITS and other in UNITS:
        (prefix, base), (other_prefix, other_base) = UNITS[unit], UNITS[other]
        if base == other_base:
            return _PREFIXES[prefix] / _PREFIXES[other_prefix]
    return None


def advice_on(key: str, complaint: Mapping[str, Any]) -> str | None:
    """Return a sentence on how to write the value of one of pydantic's complaints, if only its notation is wrong."""
    value, problem, limits = complaint["input"], complaint["type"], complaint.get("ctx", {})
    wants_list = problem in ("tuple_type", "list_type")
    is_short_text = isinstance(value, str) and len(value) < 200
    could_not_be_parsed = wants_list or problem.endswith("_parsing")
    if is_short_text and could_not_be_parsed:
        text = value.replace("−", "-").replace("–", "-").strip()
        if wants_list:
            as_list = _as_list(key, text)
            return f"Write {as_list}." if as_list else "Put the values in square brackets, with commas between them."
        is_in_list = any(isinstance(step, int) for step in complaint["loc"])
        as_range = None if is_in_list else _as_range(text)
        if form := _as_number(key, text) or as_range or _as_list(key, text):
            return f"Write {form}."
        return f"Write the number alone, in the unit of {key}." if _WITH_UNIT.fullmatch(text) else None

    if not isinstance(value, int | float):
        return None
    if wants_list:
        return f"Write [{value}]."
    has_unit = key.rpartition("_")[2] in UNITS
    # A user may write -3 for 1e-3, where the key takes only positive numbers and that one is in range.
    may_be_an_exponent = isinstance(value, int) and -100 <= value < 0 and not has_unit
    if may_be_an_exponent and 0 < limits.get("ge", 0) <= 10.0**value:
        return f"For a power of ten, write 1e{value}."
    highest = limits.get("le", limits.get("lt", 0))
    may_be_a_percentage = 1 <= value < 100 and value / 100 <= highest <= 1
    if may_be_a_percentage:
        return f"For {value:g} %, write {value / 100:g}."
    return None


def _as_number(key: str, text: str) -> str | None:
    """Rewrite 10 dB, 5 %, 10^-3, 1/100, 0,5 and the like as a plain number in the key's unit."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([, ']000)+", text):
        return re.sub("[, ']", "", text)
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        return f"{text.replace(',', '.')}, or [{text.replace(',', ', ')}] for two values"
    if re.fullmatch(r"[-+]?\d+,\d+[eE][-+]?\d+", text):
        return text.replace(",", ".")
    if power := _POWER_OF_TEN.fullmatch(text):
        return f"{power[1] or 1}e{power[2]}"
    fraction = re.fullmatch(rf"({_NUMBER}) ?/ ?({_NUMBER})", text)
    if fraction and float(fraction[2]) != 0:
        return f"{float(fraction[1]) / float(fraction[2]):.12g}"
    if quantity := _WITH_UNIT.fullmatch(text):
        factor = _factor(key, quantity[2])
        if factor:
            return f"{float(quantity[1]) * factor:.12g}"
    return None


def _factor(key: str, unit: str) -> float | None:
    """Return the factor that takes a number from `unit`, as the user typed it, to the unit of the key."""
    unit = re.sub("(?i)baud", "Bd", re.sub("[µμ]", "u", unit))
    key_unit = key.rpartition("_")[2]
    is_rate = "_per_" in key
    if key_unit in UNITS and not is_rate:
        key_prefix, base = UNITS[key_unit]
        prefix = unit[: -len(base)]
        if unit.lower().endswith(base.lower()) and prefix in _PREFIXES:
            return _PREFIXES[prefix] / _PREFIXES[key_prefix]

    # The unit may be the one that the key's name ends in, as ps/km is for delays_ps_per_km. km alone is not.
    as_in_a_key = re.sub(r"\W+", "_", unit.replace("/", " per ")).strip("_").lower()
    key_ends_in_unit = bool(as_in_a_key) and f"_{key}".endswith(f"_{as_in_a_key}")
    is_only_the_denominator = is_rate and "per" not in as_in_a_key
    if key_ends_in_unit and not is_only_the_denominator:
        return 1.0
    if key_unit == "rad":
        return radians(1) if unit.lower() in ("°", "deg", "degrees") else None
    if key_unit in (*UNITS, "db", "dbm") and not is_rate:
        return None
    return _MULTIPLES.get(unit)


def _as_range(text: str) -> str | None:
    """Rewrite 8:0.5:14, 8 to 14, arange(8, 14, 0.5), linspace(8, 14, 13) and the like as a config's range."""
    call = re.fullmatch(r"(?:\w+\.)?(a?range|linspace) ?\((.*)\)", text)
    words = call[2].split(",") if call else re.split(r"(?<=\d) ?(?::|\.{2,3}|…|to|step|by|(?<!e)-) ?", text)
    if len(words) not in (2, 3) or not all(re.fullmatch(_NUMBER, word.strip()) for word in words):
        return None
    start, stop, *third = map(float, words)
    step = third[0] if third else 1.0
    if call and call[1] == "linspace":
        count = third[0] if third else 50
        step = (stop - start) / max(count - 1, 1)
    elif call and step and isfinite((stop - start) / step):
        count = ceil((stop - start) / step - 1e-9)
        stop = start + (count - 1) * step  # Python leaves the end out.
    elif text.count(":") == 2 and stop and step:
        # Python writes start:stop:step, and MATLAB start:step:stop. The reading with more values is taken.
        python_steps, matlab_steps = (stop - start) / step, (step - start) / stop
        if matlab_steps >= python_steps:
            stop, step = step, stop
    return f"{{start: {start:.12g}, stop: {stop:.12g}, step: {step:.12g}}}"


def _as_list(key: str, text: str) -> str | None:
    """Rewrite 8, 10, 12 or (8 10 12) as a list. Beside another separator, a comma between digits is a decimal mark."""
    text = text.strip("()")
    if re.search(r"[;\s]", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    words = re.split(r"\s*[,;]\s*|\s+(?=[-+.\d])", text)
    numbers = [word if re.fullmatch(_NUMBER, word) else _as_number(key, word) for word in words]
    if len(words) > 1 and all(numbers):
        return f"[{', '.join(map(str, numbers))}]"
    return None
