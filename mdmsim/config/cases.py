"""`cases`: values that change together. Each case is the rest of the config with its own values laid over it."""

from typing import Any

from mdmsim.config.overrides import lay_over
from mdmsim.config.place import Place

DESCRIPTION = "A list of mappings, for values that change together. Each is laid over the rest of the config."


def split_cases(data: dict[str, Any], place: Place, of_the_run: list[str]) -> list[tuple[dict[str, Any], Place]]:
    """Each case's whole data, with a place that knows where each value came from."""
    if "cases" not in data:
        return [(data, place)]
    cases, rest = data["cases"], {key: value for key, value in data.items() if key != "cases"}
    if not isinstance(cases, list) or not cases:
        raise (place / "cases").error("must be a list of mappings, as in [{modes: 2}, {modes: 4, seed: 1}]")
    found = []
    for index, case in enumerate(cases):
        at = place / "cases" / index
        if not isinstance(case, dict):
            raise at.error(f"must be a mapping, as in {{modes: 2, training: {{length: 16}}}}, not {case!r:.60}")
        for key in [*of_the_run, "cases"]:
            if key in case:
                raise (at / key).error("belongs to the whole run; move it out of the case")
        own = {keys[2:]: origin for keys, origin in place.origins.items() if keys[:2] == at.keys and keys[2:]}
        inherited = {keys: origin for keys, origin in place.origins.items() if keys[:1] not in own}
        origins = {keys: f"{origin} (cases[{index}])" for keys, origin in (inherited | own).items()}
        whole = Place(f"{place.source} (cases[{index}])", origins)
        found.append((rest | {key: lay_over(rest.get(key), value, whole / key) for key, value in case.items()}, whole))
    return found


def join_cases(cases: list[dict[str, Any]]) -> dict[str, Any]:
    """The reverse, for filled-in configs: what all the cases share stands once."""
    shared = {key: value for key, value in cases[0].items() if all(own.get(key, ()) == value for own in cases)}
    if len(cases) == 1:
        return shared
    return shared | {"cases": [{key: value for key, value in own.items() if key not in shared} for own in cases]}
