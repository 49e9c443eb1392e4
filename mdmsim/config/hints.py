"""What to say about a key that its mapping does not take: how it is spelt, or where it belongs.

A key's name is a quantity and perhaps a unit. Only a key for the same quantity is suggested: `length_m` leads to
`length_km`, but `linewidth_mhz` does not lead to `bandwidth_ghz`.
"""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any, NamedTuple

from mdmsim.config.notation import UNITS, as_yaml, unit_ratio
from mdmsim.config.parts import PARTS
from mdmsim.config.place import Place
from mdmsim.config.trials import Trials
from mdmsim.config.unmodelled import describe_unmodelled
from mdmsim.config.values import KEYS
from mdmsim.parameters import keys_of
from mdmsim.registry import registered

_UNIT_WORDS = {*UNITS, "db", "dbm", "rad", "deg", "w", "mw", "uw", "a", "pa", "rthz", "per"}
_FILLERS = {"n", "num", "number", "of"}
_OTHER_NAMES = {
    "mode_dependent_loss": "mdl",
    "baud": "symbol_rate",
    "baud_rate": "symbol_rate",
    "baudrate": "symbol_rate",
    "extinction_ratio": "extinction",
    "received_power": "power",
    "fibre_length": "length",
    "fiber_length": "length",
}
_LONGEST_KEY = 60


class _Name(NamedTuple):
    """A key's name in its two parts."""

    words: list[str]
    unit: str  # "" if it has none.


class _Home(NamedTuple):
    """Where a key belongs."""

    key: str
    component: str = ""  # "" for the top level.
    kind: str = ""  # "" unless the component's kind must be named too.


def meant_key(typed: str, known: Sequence[str]) -> str | None:
    """Return the one among the `known` keys that names the same quantity as `typed`, if there is one."""
    likeness = {key: _likeness(typed, key, same_mapping=True) for key in known}
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best and likeness[best] else None


def describe_stray_key(place: Place, mapping: Mapping[str, Any], known: Sequence[str], kind: str = "") -> str:
    """Return the message for the key at `place`, which stands in `mapping` but is not among the `known` keys.

    `kind` is that of the component which the mapping describes.
    """
    *above, typed = place.names
    component = above[0] if above else ""
    value = mapping.get(typed)

    if meant := meant_key(typed, known):
        message = f"There is no such key; did you mean '{meant}'?"
        converted = _converted(value, typed, meant)
        return message if converted is value else f"{message} Write `{meant}: {as_yaml(converted)}`."

    homes = _homes_of(typed, above, mapping)
    if unmodelled := describe_unmodelled(typed, component, mapping):
        if homes and homes[0].key == typed and not component:
            return f"{unmodelled} If you mean that of the {homes[0].component}, write {_spell(homes[0], value)}."
        return unmodelled

    in_other_kinds = [home for home in homes if component and home.component == component]
    if not known and (in_other_kinds or not homes):
        return f"The kind {kind} takes no parameters. Remove this key."
    homes = in_other_kinds or homes[:3]
    if not homes:
        listing = f"The keys here are {', '.join(known)}." if component else "`mdmsim list` shows all the keys."
        return f"There is no such key. {listing}"

    forms = " or ".join(_spell(home, _converted(value, typed, home.key)) for home in homes)
    if typed not in (homes[0].key, homes[0].kind):
        return f"There is no such key; did you mean '{homes[0].key or homes[0].kind}'? Write {forms}."
    if in_other_kinds and kind:
        return f"The kind {kind} has no such key. Write {forms}."
    return f"This key is in the wrong place. Write {forms}."


def _homes_of(typed: str, above: list[str], mapping: Mapping[str, Any]) -> list[_Home]:
    """Return the places that have a key for the same quantity as `typed`, the likeliest first."""
    component = above[0] if above else ""
    name = _underscored(typed)
    homes = _all_homes("power_dbm" if "power_dbm" in mapping else "snr_db")

    # `training: {snr_db: 9}` means `training_snr_db`.
    if component and f"{component}_{name}" in KEYS:
        return [_Home(f"{component}_{name}")]
    # `training_length` and `training.length` mean the training's `length`.
    for home in homes:
        unprefixed = name.removeprefix(f"{home.component}_")
        if unprefixed != name and home.key and _likeness(unprefixed, home.key, same_mapping=True) > 0.95:
            return [home]

    scores: dict[_Home, float] = {}
    for home in homes:
        is_other_kind = bool(component) and home.component == component
        if name == (home.key or home.kind):
            scores[home] = 2
        elif home.key and (is_other_kind or not component):
            scores[home] = _likeness(typed, home.key, same_mapping=is_other_kind)
    ranked = sorted((home for home in scores if scores[home]), key=lambda home: -scores[home])
    # A rough match is not worth naming beside a close one.
    return [home for home in ranked if scores[home] >= min(scores[ranked[0]], 0.95)]


def _all_homes(strength: str) -> list[_Home]:
    """Return every key with its place. A kind, which may be mistaken for a key, has a home with the key ""."""
    homes = [_Home(key) for key in KEYS]
    for component, part in PARTS.items():
        models = dict(part.built_in)
        models |= {kind: model for (noun, kind), model in registered().items() if noun == part.registry.noun}
        for key in dict.fromkeys(key for model in models.values() for key in keys_of(model)):
            kinds = [kind for kind, model in models.items() if key in keys_of(model)]
            if part.implied is None:  # The example names the default estimator if it can.
                kinds.sort(key=lambda kind: kind not in part.default)
            homes.append(_Home(key, component, "" if part.implied in kinds else kinds[0]))
        homes += [_Home("", component, kind) for kind in models if kind]
    homes += [_Home(key, "trials") for key in keys_of(Trials)]
    homes += [_Home(key, strength) for key in ("start", "stop", "step")]
    return homes


def _spell(home: _Home, value: Any) -> str:
    """Return how to write the user's value at its home."""
    if not home.component:
        return f"`{home.key}: {as_yaml(value)}` at the top level, with no indentation"
    settings = {"kind": home.kind} if home.kind else {}
    if home.key:
        settings[home.key] = value
    elif isinstance(value, dict):
        settings |= value
    return f"`{home.component}: {as_yaml(settings)}`"


def _converted(value: Any, typed: str, key: str) -> Any:
    """Return a number in the unit of `key`, given in that of `typed`. Any other value is returned as it is."""
    ratio = unit_ratio(_split(typed).unit, _split(key).unit)
    if ratio is None or ratio == 1:
        return value
    if isinstance(value, list):
        return [_converted(entry, typed, key) for entry in value]
    if type(value) in (int, float) and abs(value) < 1e100:
        converted = float(f"{value * ratio:.6g}")
        return int(converted) if converted.is_integer() else converted
    return value


def _underscored(key: str) -> str:
    key = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", key[:_LONGEST_KEY])  # coherenceTime, but not dB
    return re.sub(r"[\s./-]+", "_", key.lower()).strip("_")


def _split(key: str) -> _Name:
    words = [word for word in _underscored(key).split("_") if word not in _FILLERS]
    length = len(words)
    while length > 1 and words[length - 1] in _UNIT_WORDS:
        length -= 1
    quantity = "_".join(words[:length])
    return _Name(_OTHER_NAMES.get(quantity, quantity).split("_"), "_".join(words[length:]))


def _likeness(typed: str, key: str, same_mapping: bool) -> float:
    """Return a score up to 1 for how surely `typed` means `key`, and 0 if it may be another quantity.

    Within the `same_mapping` there is less to confuse a key with, so more may differ.
    """
    first, second = _split(typed), _split(key)
    # A slip of a letter or two may be anywhere, even in the unit.
    overall = _similarity(_underscored(typed).replace("_", ""), key.replace("_", ""))
    same_quantity = [word.rstrip("s") for word in first.words] == [word.rstrip("s") for word in second.words]
    if first.unit and first.unit != second.unit:
        ratio = unit_ratio(first.unit, second.unit)
        if ratio is None:
            return 0.0
        # A delay in ps is not the delay that another component gives in ms.
        if not same_mapping and not (same_quantity and 1e-4 < ratio < 1e4):
            return 0.0

    if same_quantity:
        return 0.96 + 0.04 * overall
    matched = [word for word in second.words if any(_is_same_word(word, other) for other in first.words)]
    all_typed_match = all(any(_is_same_word(word, other) for other in second.words) for word in first.words)
    left_out = [word for word in second.words if word not in matched]
    # A quantity and the size of its error are not the same thing.
    may_leave_out = len(left_out) <= 1 and (same_mapping or "error" not in left_out)
    if all_typed_match and may_leave_out:
        return 0.9 * overall
    is_slip = overall >= 0.82 and abs(len(typed) - len(key)) <= 2
    return 0.9 * overall if is_slip else 0.0


def _is_same_word(first: str, second: str) -> bool:
    """Whether two words differ only by a slip, or one is short for the other."""
    shorter, longer = sorted([first, second], key=len)
    is_abbreviation = len(shorter) >= 4 and longer.startswith(shorter)
    needed = 0.75 if len(longer) <= 4 else 0.8  # One wrong letter in four, or in five and more.
    return is_abbreviation or _similarity(first, second) >= needed


def _similarity(first: str, second: str) -> float:
    if sorted(first) == sorted(second) and first[:1] == second[:1] and first != second:
        return 0.9  # Some letters are swapped.
    return SequenceMatcher(None, first, second).ratio()
