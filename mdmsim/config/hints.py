"""What to write instead, for the two commonest slips: a key in the wrong place, and a number in another notation."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from math import ceil, isfinite, radians
from typing import Any

from mdmsim.config.parts import PARTS
from mdmsim.config.place import Place
from mdmsim.errors import InputError
from mdmsim.parameters import describe_unknown_key, keys_of
from mdmsim.registry import registered

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_UNITS = {"ps": "ps", "ns": "ns", "us": "us", "ms": "ms", "nm": "nm", "km": "km", "ghz": "GHz", "gbd": "GBd"}


class UnknownKey(InputError):
    """A key that its mapping does not take. Only who knows the whole config can say where it belongs."""

    def __init__(self, place: Place, known: Sequence[str], kind: str = "") -> None:
        super().__init__(*place.error(describe_unknown_key(str(place.keys[-1]), list(known), kind)).args)
        self.place, self.known, self.kind = place, known, kind

    def located(self, top: Sequence[str], others: Mapping[str, Sequence[str]]) -> InputError:
        """The error with the key's home, among the `top` keys, the components, and `others` that hold keys."""
        homes = _homes(top, others)
        *above, typed = (key for key in self.place.keys if isinstance(key, str))
        key = re.sub(r"[\s.-]+", "_", typed.lower())
        # `training: {snr_db: 9}` means `training_snr_db`, and `training_length` the training's `length`.
        spellings = ["_".join([*above[-1:], key]), key, *(key.removeprefix(f"{part}_") for part in [*PARTS, *others])]
        exact = [name for name in spellings if name in homes]
        name = next(iter(exact or get_close_matches(key, [*self.known, *homes], n=1, cutoff=0.65)), None)
        siblings = [home for home in homes.get(name or "", ()) if above and home.startswith(f"`{above[-1]}:")]
        if name is None or name in self.known or (siblings and not self.known):
            return InputError(*self.args)
        where = " or ".join(siblings or homes[name][:3])
        if name == typed:
            problem = f"is no key of the kind {self.kind}" if siblings and self.kind else "is in the wrong place"
            return self.place.error(f"{problem}; write {where}")
        return self.place.error(f"unknown key; did you mean '{name}'? Write {where}")


def _homes(top: Sequence[str], others: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """For each key or kind, the ways to write it where it belongs."""
    homes = {key: [f"`{key}: …` at the top level, with no indentation"] for key in top}
    for name, part in PARTS.items():
        models = part.built_in | {
            kind: model for (noun, kind), model in registered().items() if noun == part.registry.noun
        }
        for key in dict.fromkeys(key for model in models.values() for key in keys_of(model)):
            kinds = [kind for kind, model in models.items() if key in keys_of(model)]
            kind = "" if part.implied in kinds else f"kind: {kinds[0]}, "
            homes.setdefault(key, []).append(f"`{name}: {{{kind}{key}: …}}`")
        for kind in filter(None, models):
            homes.setdefault(kind, [f"`{name}: {{kind: {kind}, …}}`"])
    for name, keys in others.items():
        for key in keys:
            homes.setdefault(key, []).append(f"`{name}: {{{key}: …}}`")
    return homes


def working_form(key: str, complaint: Mapping[str, Any]) -> str | None:
    """How to write what pydantic's `complaint` is about, if it is a number, a list or a range in another notation."""
    value, limits = complaint["input"], complaint.get("ctx", {})
    if isinstance(value, str) and len(value) < 200 and re.search("_parsing|tuple_type|list_type", complaint["type"]):
        text = value.replace("−", "-").replace("–", "-").strip()
        one_list = "_type" in complaint["type"] or any(isinstance(step, int) for step in complaint["loc"])
        form = _number(key, text) or (None if one_list else _range(text)) or _list(key, text)
        if "_type" in complaint["type"] and not (form or "").startswith("["):
            return "write each value in a list, as in [2, 4]"
        return f"write {form}" if form else _unit_of(key, text)
    if isinstance(value, int) and -100 <= value < 0 and 0 < limits.get("ge", 0) <= 10.0**value:
        return f"for a power of ten, write 1e{value}"
    if (
        isinstance(value, int | float)
        and 1 <= value < 100
        and value / 100 <= limits.get("le", limits.get("lt", 0)) <= 1
    ):
        return f"for {value:g} %, write {value / 100:g}"
    return None


def _number(key: str, text: str) -> str | None:
    """10 dB, 5 %, 10^-3, 1/100, 0,5 and the like, as the plain number in the key's own unit."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([, ']000)+", text):
        return re.sub("[, ']", "", text)
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        return f"{text.replace(',', '.')}, or [{text.replace(',', ', ')}] for two values"
    if found := re.fullmatch(rf"(?:({_NUMBER}) ?[x×*·] ?)?10 ?(?:\^|\*\*) ?[({{]?([-+]?\d+)[)}}]?", text):
        return f"{found[1] or 1}e{found[2]}"
    if (found := re.fullmatch(rf"({_NUMBER}) ?/ ?({_NUMBER})", text)) and float(found[2]):
        return f"{float(found[1]) / float(found[2]):.12g}"
    if (found := re.fullmatch(rf"({_NUMBER}) ?([^\d\s.,;:].*)", text, re.I)) and (factor := _factor(key, found[2])):
        return f"{float(found[1]) * factor:.12g}"
    return None


def _factor(key: str, unit: str) -> float | None:
    """What a number in `unit` is multiplied by, to be in the unit that ends the key's name."""
    unit = re.sub("(?i)baud", "Bd", re.sub("[µμ]", "u", unit))
    own = key.rpartition("_")[2]
    if own in _UNITS and "_per_" not in key:
        prefix, base = _UNITS[own][0], _UNITS[own][1:]
        if unit[-len(base) :].lower() == base.lower() and unit[: -len(base)] in _PREFIXES:
            return _PREFIXES[unit[: -len(base)]] / _PREFIXES[prefix]
    spelled = re.sub(r"\W+", "_", unit.replace("/", " per ")).strip("_").lower()
    if spelled and f"_{key}".endswith(f"_{spelled}") and not ("_per_" in key and "per" not in spelled):
        return 1.0
    if own == "rad":
        return radians(1) if unit.lower() in ("°", "deg", "degrees") else None
    return None if own in (*_UNITS, "db", "dbm") and "_per_" not in key else {"%": 0.01, "k": 1e3, "M": 1e6}.get(unit)


def _unit_of(key: str, text: str) -> str | None:
    has_unit = re.fullmatch(rf"{_NUMBER} ?[^\d\s.,;:].*", text, re.I)
    return f"write the number alone, in the unit of {key}" if has_unit else None


def _range(text: str) -> str | None:
    """8:0.5:14, 8 to 14, arange(8, 14, 0.5), linspace(8, 14, 13) and the like."""
    call = re.fullmatch(r"(?:\w+\.)?(a?range|linspace) ?\((.*)\)", text)
    words = call[2].split(",") if call else re.split(r"(?<=\d) ?(?::|\.{2,3}|…|to|step|by|(?<!e)-) ?", text)
    if len(words) not in (2, 3) or not all(re.fullmatch(_NUMBER, word.strip()) for word in words):
        return None
    start, stop, step = (*map(float, words), 1.0)[:3]
    if call and call[1] == "linspace":
        step = (stop - start) / max((step if words[2:] else 50) - 1, 1)
    elif call and step and isfinite((stop - start) / step):
        stop = start + (ceil((stop - start) / step - 1e-9) - 1) * step  # Python leaves the end out
    elif text.count(":") == 2 and stop and step and (step - start) / stop >= (stop - start) / step:
        stop, step = step, stop  # MATLAB's order, as it gives more values than Python's
    return f"{{start: {start:.12g}, stop: {stop:.12g}, step: {step:.12g}}}"


def _list(key: str, text: str) -> str | None:
    """8, 10, 12 or (8 10 12) without the square brackets or the commas."""
    words = re.split(r"\s*[,;]\s*|\s+(?=[-+.\d])", text.strip("()"))
    numbers = [word if re.fullmatch(_NUMBER, word) else _number(key, word) for word in words]
    return f"[{', '.join(map(str, numbers))}]" if len(words) > 1 and all(numbers) else None
