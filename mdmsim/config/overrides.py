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
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import normal_name

_RIVALS = {"length": "length_per_mode", "length_per_mode": "length", "snr_db": "power_dbm", "power_dbm": "snr_db"}
_RANGE = {"start", "stop", "step"}


def lay_over(base: Any, own: Any, place: Place) -> Any:
    """What a case's value `own` makes of the config's value `base`, which is None if the config is silent."""
    part = _part_at(place)
    if not part or not isinstance(own, dict) or own.keys() & _RANGE:
        return _replace(base, own, place)
    entries = _listed(part.default if base is None else base)
    if "kind" not in own and len(entries) > 1:
        return [entry if _is_off(entry, part) else _merge(_mapping(entry), own) for entry in entries]
    if "kind" not in own:
        merged = _merge(_mapping(entries[0]), own) if entries and not _is_off(entries[0], part) else own
        return [merged] if isinstance(base, list) else merged
    if part.implied is None and (isinstance(base, list) or _kinds(part, base).keys() != _kinds(part, own).keys()):
        return _replace(base, own, place)  # an estimator's settings are its own: 5 iterations suit ADMM alone
    return _with_kind(part, base, own, place)


def apply(data: dict[str, Any], setting: str, place: Place) -> None:
    """Make one `--set`. KEY is dotted: a number picks an entry of a list, and a name reaches into all its entries."""
    key, equals, text = setting.partition("=")
    names = key.strip().replace("[", ".").replace("]", "").split(".")
    origin = f"--set {setting:.200}" + ("..." if setting[200:] else "")
    if not equals or len(names) > MAX_DEPTH or not all(0 < len(name) < 100 for name in names):
        raise InputError(f"{origin}: write KEY=VALUE, as in --set training.length=100")
    value = parse(text, Place(origin, keys=tuple(names)), numbered=False)
    if names[1:] and names[0] in PARTS and isinstance(default := PARTS[names[0]].default, list):
        data.setdefault(names[0], list(default))
    _assign(data, names, value, place, origin)


def _assign(node: Any, names: list[str], value: Any, place: Place, origin: str) -> Any:
    if not names:
        for stale in [keys for keys in place.origins if keys[: len(place.keys)] == place.keys]:
            del place.origins[stale]
        place.origins[place.keys] = origin
        return _replace(node, value, place)
    name, rest, part = names[0], names[1:], _part_at(place)
    if isinstance(node, list):
        if not name.isdecimal():
            return [
                item if _is_off(item, part) and len(node) > 1 else _assign(item, names, value, place / index, origin)
                for index, item in enumerate(node)
            ]
        if int(name) >= len(node):
            raise InputError(f"{origin}: the list has {len(node)} entries, numbered from 0")
        node[int(name)] = _assign(node[int(name)], rest, value, place / int(name), origin)
        return node
    if name == "0":  # a single value is a list of one
        return _assign(node, rest, value, place, origin)
    if names == ["kind"] and part:
        place.origins[(place / name).keys] = origin
        return _with_kind(part, node, {"kind": value}, place)
    if not isinstance(node, dict) or _is_off(node, part):
        node = _mapping(node) if part and not _is_off(node, part) else {}
    node.pop(_RIVALS.get(name, ""), None)
    place.origins.setdefault((place / name).keys, origin)
    node[name] = _assign(node.get(name), rest, value, place / name, origin)
    return node


def _with_kind(part: Part, base: Any, own: dict[str, Any], place: Place) -> Any:
    """`own` names a kind, or a list of them. Each keeps those settings of `base` that it can take."""
    old = _kinds(part, base)
    if len(entries := _listed(base)) == 1 and old.keys() == _kinds(part, own).keys():
        return _merge(_mapping(entries[0]), own)
    merged = []
    for kind in _listed(own["kind"]):
        (new,) = _kinds(part, {"kind": [kind]}).values()
        # A key that the old kind lacks too is a slip, and stays to be refused.
        foreign = {key for keys in old.values() for key in keys or () if new is not None and key not in new}
        kept = {key: value for key, value in _settings(part, base).items() if key not in foreign}
        merged.append(_merge(kept, own | {"kind": kind}))
    if lost := [key for entry in merged if not _is_off(entry, part) for key in _lost(part, base, entry)]:
        _warn(place / "kind", lost, "Give each setting only with the kinds that use it")
    alike = all(entry.keys() == merged[0].keys() for entry in merged)
    return next(iter(merged), {}) | own if alike else merged


def _replace(base: Any, own: Any, place: Place) -> Any:
    if (part := _part_at(place)) and own is not None and not _is_off(own, part) and (lost := _lost(part, base, own)):
        _warn(place, lost, "Repeat what it should keep, or change only its 'kind'")
    return own


def _lost(part: Part, base: Any, own: Any) -> list[str]:
    """The settings of `base` that `own` does not name. Those of one entry in a list leave with its kind."""
    staying = [entry for entry in _listed(base) if _kinds(part, entry).keys() & _kinds(part, own).keys()]
    named = {key for entry in _listed(own) for key in _settings(part, entry)}
    given = [key for entry in (base, *staying) for key in _settings(part, entry)]
    return [key for key in given if key not in named and _RIVALS.get(key) not in named]


def _warn(place: Place, lost: list[str], mend: str) -> None:
    problem = f"runs without the config's {', '.join(dict.fromkeys(lost)):.200}. {mend}"
    warnings.warn(str(place.error(problem)), ModelWarning, stacklevel=3)


def _merge(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in base.items() if _RIVALS.get(key) not in own} | own


def _settings(part: Part, component: Any) -> dict[str, Any]:
    """What all the entries of a component set alike. A label is no setting: it is another name for its kind."""
    found = []
    for entry in (_mapping(entry) for entry in _listed(component) if not _is_off(entry, part)):
        kind = entry.get("kind")
        found.append(
            kind.model_dump(by_alias=True, exclude_unset=True) | entry if isinstance(kind, Parameters) else entry
        )
    alike = [key for key in (found[0] if found else ()) if all(own.get(key, ()) == found[0][key] for own in found)]
    return {key: found[0][key] for key in alike if key not in ("kind", "label")}


def _kinds(part: Part, component: Any) -> dict[str, list[str] | None]:
    """The kinds that a component names or implies, each with its keys; None for one that will be refused."""
    found: dict[str, list[str] | None] = {}
    for entry in _listed(component):
        for kind in _listed(_mapping(entry).get("kind", part.implied)):
            try:
                model, name = model_of(kind, part)
                found[name] = keys_of(model)
            except InputError:
                found[f"{kind!r:.60}"] = None
    return found


def _part_at(place: Place) -> Part | None:
    names = [key for key in place.keys if isinstance(key, str) and key != "cases"]
    return PARTS.get(names[0]) if len(names) == 1 else None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _mapping(entry: Any) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {} if entry is None else {"kind": entry}


def _is_off(entry: Any, part: Part | None) -> bool:
    """Whether an entry says only what silence would: that the link lacks this component."""
    kind = _mapping(entry).get("kind", "")
    return part is not None and part.default in (None, "none") and normal_name(str(kind)) == "none"
