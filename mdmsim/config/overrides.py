"""`--set KEY=VALUE`: one change to a config's data."""

from typing import Any

from mdmsim.config.place import Place
from mdmsim.config.yaml_text import MAX_DEPTH, parse
from mdmsim.errors import InputError

RIVALS = {"length": "length_per_mode", "length_per_mode": "length"}


def apply(data: dict[str, Any], setting: str, place: Place) -> None:
    """KEY is dotted. A number picks an entry of a list; a name reaches into all its entries."""
    key, equals, text = setting.partition("=")
    names = key.strip().replace("[", ".").replace("]", "").split(".")
    origin = f"--set {setting:.200}" + ("..." if setting[200:] else "")
    if not equals or len(names) > MAX_DEPTH or not all(0 < len(name) < 100 for name in names):
        raise InputError(f"{origin}: write KEY=VALUE, as in --set training.length=100")
    value = parse(text, Place(origin, keys=tuple(names)), numbered=False)
    _assign(data, names, value, place, origin)


def _assign(node: Any, names: list[str], value: Any, place: Place, origin: str) -> Any:
    if not names:
        for stale in [keys for keys in place.origins if keys[: len(place.keys)] == place.keys]:
            del place.origins[stale]
        place.origins[place.keys] = origin
        return value
    name, rest = names[0], names[1:]
    if isinstance(node, list):
        if not name.isdecimal():
            return [_assign(item, names, value, place / index, origin) for index, item in enumerate(node)]
        if int(name) >= len(node):
            raise InputError(f"{origin}: the list has {len(node)} entries, numbered from 0")
        node[int(name)] = _assign(node[int(name)], rest, value, place / int(name), origin)
        return node
    if name == "0":  # a single value is a list of one
        return _assign(node, rest, value, place, origin)
    if not isinstance(node, dict):
        node = {"kind": node} if isinstance(node, str) else {}
    node.pop(RIVALS.get(name, ""), None)
    place.origins.setdefault((place / name).keys, origin)
    node[name] = _assign(node.get(name), rest, value, place / name, origin)
    return node
