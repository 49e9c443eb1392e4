"""Changes to a config's data: a case laid over the rest of the config, and `--set KEY=VALUE`.

Both follow one rule. A mapping or a dotted key changes only what it names, so another kind keeps each setting that it
also has, except for a case's estimator. Any other value replaces the old one whole.
A setting that is left out on the way is named in a warning.
"""

import warnings
from typing import Any

from mdmsim.config.axes import model_of
from mdmsim.config.parts import PARTS, Part
from mdmsim.config.place import Place
from mdmsim.config.yaml_text import MAX_DEPTH, parse
from mdmsim.errors import InputError, ModelWarning
from mdmsim.parameters import Parameters, keys_of, normal_name

# Each of these keys excludes the other of its pair, so setting one removes the other.
_EXCLUDES = {"length": "length_per_mode", "length_per_mode": "length", "snr_db": "power_dbm", "power_dbm": "snr_db"}
_RANGE_KEYS = {"start", "stop", "step"}


def lay_over(old: Any, new: Any, place: Place) -> Any:
    """Return what a case's value `new` makes of the config's value `old`, which is None if the config has none."""
    part = _part_at(place)
    if not part or not isinstance(new, dict) or new.keys() & _RANGE_KEYS:
        return _replace(old, new, place)
    if "kind" not in new:
        return _with_settings(part, old, new)
    # An estimator's settings are its own: 5 iterations suit ADMM alone.
    is_estimator = part.implied is None
    if is_estimator and (isinstance(old, list) or not _have_same_kinds(part, old, new)):
        return _replace(old, new, place)
    return _with_kind(part, old, new, place)


def apply(data: dict[str, Any], setting: str, place: Place) -> None:
    """Make one `--set`. KEY is dotted: a number picks an entry of a list, and a name reaches into all its entries."""
    key, equals, text = setting.partition("=")
    names = key.strip().replace("[", ".").replace("]", "").split(".")
    origin = f"--set {setting}" if len(setting) <= 200 else f"--set {setting:.200}..."
    if not equals or len(names) > MAX_DEPTH or not all(0 < len(name) < 100 for name in names):
        raise InputError(f"{origin}: Write KEY=VALUE, as in --set training.length=100.")
    value = parse(text, Place(origin, keys=tuple(names)), numbered=False)

    # A key such as estimators.iterations reaches into the default list, if the config has none.
    part = PARTS.get(names[0])
    if part and len(names) > 1 and isinstance(part.default, list):
        data.setdefault(names[0], list(part.default))
    _assign(data, names, value, place, origin)


def _assign(node: Any, names: list[str], value: Any, place: Place, origin: str) -> Any:
    """Set `value` at the path `names` below `node`, which stands at `place`, and return the changed node."""
    if not names:
        for replaced in [keys for keys in place.origins if keys[: len(place.keys)] == place.keys]:
            del place.origins[replaced]
        place.origins[place.keys] = origin
        return _replace(node, value, place)
    if isinstance(node, list):
        return _assign_in_list(node, names, value, place, origin)

    name, *deeper_names = names
    part = _part_at(place)
    if name == "0":  # A single value counts as a list of one.
        return _assign(node, deeper_names, value, place, origin)
    if part and names == ["kind"]:
        place.origins[(place / name).keys] = origin
        return _with_kind(part, node, {"kind": value}, place)

    if _is_off(node, part):
        node = {}
    elif not isinstance(node, dict):
        node = _as_mapping(node) if part else {}
    if name in _EXCLUDES:
        node.pop(_EXCLUDES[name], None)
    place.origins.setdefault((place / name).keys, origin)
    node[name] = _assign(node.get(name), deeper_names, value, place / name, origin)
    return node


def _assign_in_list(entries: list[Any], names: list[str], value: Any, place: Place, origin: str) -> list[Any]:
    """Apply a `--set` to the entry that its next name numbers, or else to every entry of the list."""
    if names[0].isdecimal():
        index = int(names[0])
        if index >= len(entries):
            raise InputError(f"{origin}: There is no entry {index}. The list has {len(entries)}, numbered from 0.")
        entries[index] = _assign(entries[index], names[1:], value, place / index, origin)
        return entries

    changed = []
    for index, entry in enumerate(entries):
        # In a list that compares a link with and without a component, the entry without it stays so.
        if len(entries) > 1 and _is_off(entry, _part_at(place)):
            changed.append(entry)
        else:
            changed.append(_assign(entry, names, value, place / index, origin))
    return changed


def _with_settings(part: Part, old: Any, settings: dict[str, Any]) -> Any:
    """Return the component `old` with these settings in each of its entries."""
    entries = _as_list(part.default if old is None else old)
    if len(entries) > 1:
        return [entry if _is_off(entry, part) else _merge(_as_mapping(entry), settings) for entry in entries]
    merged = settings
    if entries and not _is_off(entries[0], part):
        merged = _merge(_as_mapping(entries[0]), settings)
    return [merged] if isinstance(old, list) else merged


def _with_kind(part: Part, old: Any, new: dict[str, Any], place: Place) -> Any:
    """Return the component for `new`, which names a kind or a list of kinds, with the settings of `old` that fit."""
    old_entries = _as_list(old)
    if len(old_entries) == 1 and _have_same_kinds(part, old, new):
        return _merge(_as_mapping(old_entries[0]), new)

    old_keys = {key for keys in _keys_by_kind(part, old).values() for key in keys or ()}
    entries = []
    for kind in _as_list(new["kind"]):
        (new_keys,) = _keys_by_kind(part, {"kind": [kind]}).values()
        # A key that the old kind lacks too is misspelt. It stays, so that it is refused.
        dropped = set() if new_keys is None else old_keys.difference(new_keys)
        kept = {key: value for key, value in _shared_settings(part, old).items() if key not in dropped}
        entries.append(_merge(kept, new | {"kind": kind}))

    lost = [key for entry in entries if not _is_off(entry, part) for key in _lost_settings(part, old, entry)]
    if lost:
        _warn_of_lost(place / "kind", lost, "Give each setting only with the kinds that use it.")
    if not entries:
        return new
    if all(entry.keys() == entries[0].keys() for entry in entries):
        return entries[0] | new  # One mapping serves all the kinds.
    return entries


def _replace(old: Any, new: Any, place: Place) -> Any:
    """Return `new`, and warn if it drops some of a component's settings."""
    part = _part_at(place)
    if part and new is not None and not _is_off(new, part):
        lost = _lost_settings(part, old, new)
        if lost:
            _warn_of_lost(place, lost, "Repeat what it should keep, or change only its 'kind'.")
    return new


def _lost_settings(part: Part, old: Any, new: Any) -> list[str]:
    """Return the settings of `old` that `new` does not name. Those of one entry in a list leave with its kind."""
    new_kinds = _keys_by_kind(part, new).keys()
    staying = [entry for entry in _as_list(old) if _keys_by_kind(part, entry).keys() & new_kinds]
    old_settings = [key for entry in (old, *staying) for key in _shared_settings(part, entry)]
    new_settings = {key for entry in _as_list(new) for key in _shared_settings(part, entry)}
    return [key for key in old_settings if key not in new_settings and _EXCLUDES.get(key) not in new_settings]


def _warn_of_lost(place: Place, lost: list[str], advice: str) -> None:
    names = ", ".join(dict.fromkeys(lost))
    warnings.warn(f"{place}: This runs without the config's {names:.200}. {advice}", ModelWarning, stacklevel=3)


def _merge(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in old.items() if _EXCLUDES.get(key) not in new} | new


def _shared_settings(part: Part, component: Any) -> dict[str, Any]:
    """Return what all the entries of a component set alike. A label is no setting: it is another name for its kind."""
    entries = [_settings_of(entry) for entry in _as_list(component) if not _is_off(entry, part)]
    if not entries:
        return {}
    return {
        key: value
        for key, value in entries[0].items()
        if key not in ("kind", "label") and all(key in entry and entry[key] == value for entry in entries)
    }


def _settings_of(entry: Any) -> dict[str, Any]:
    """Return an entry as a mapping, which includes the settings of an instance that stands for its kind."""
    mapping = _as_mapping(entry)
    kind = mapping.get("kind")
    if isinstance(kind, Parameters):
        return kind.model_dump(by_alias=True, exclude_unset=True) | mapping
    return mapping


def _keys_by_kind(part: Part, component: Any) -> dict[str, list[str] | None]:
    """Return the keys of each kind that a component names or implies, and None for a kind that will be refused."""
    keys: dict[str, list[str] | None] = {}
    for entry in _as_list(component):
        for kind in _as_list(_as_mapping(entry).get("kind", part.implied)):
            try:
                model, name = model_of(kind, part)
                keys[name] = keys_of(model)
            except InputError:
                keys[f"{kind!r:.60}"] = None
    return keys


def _have_same_kinds(part: Part, first: Any, second: Any) -> bool:
    return _keys_by_kind(part, first).keys() == _keys_by_kind(part, second).keys()


def _part_at(place: Place) -> Part | None:
    """Return the component whose value, or an entry of whose list, stands at this place."""
    names = [name for name in place.names if name != "cases"]
    return PARTS.get(names[0]) if len(names) == 1 else None


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _as_mapping(entry: Any) -> dict[str, Any]:
    if isinstance(entry, dict):
        return entry
    return {} if entry is None else {"kind": entry}


def _is_off(entry: Any, part: Part | None) -> bool:
    """Whether an entry says `none` for a component that the link lacks by default."""
    kind = _as_mapping(entry).get("kind", "")
    return part is not None and part.default in (None, "none") and normal_name(str(kind)) == "none"
