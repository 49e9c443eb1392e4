"""`cases`: values that change together. Each case is the rest of the config with its own values laid over it."""

from typing import Any

from mdmsim.config.notation import as_yaml
from mdmsim.config.overrides import lay_over
from mdmsim.config.place import Place, Problems

DESCRIPTION = "A list of mappings, for values that change together. Each is laid over the rest of the config."


def split_cases(
    data: dict[str, Any], place: Place, run_keys: list[str], problems: Problems
) -> list[tuple[dict[str, Any], Place]]:
    """Return each case as a whole config, with a place that knows where each of its values came from.

    A case must not set any of the `run_keys`. What is wrong with the cases is added to `problems`.
    """
    if "cases" not in data:
        return [(data, place)]
    cases = data["cases"]
    shared = {key: value for key, value in data.items() if key != "cases"}
    if not isinstance(cases, list) or not cases:
        example = as_yaml([cases]) if isinstance(cases, dict) else "[{modes: 2}, {modes: 4, seed: 1}]"
        problems.add((place / "cases").error(f"The cases must be a list of mappings, as in {example}."))
        return []

    configs = []
    for index, case in enumerate(cases):
        if not isinstance(case, dict):
            problem = f"A case must be a mapping of keys to values, but you gave {as_yaml(case)}."
            problems.add((place / "cases" / index).error(problem))
            continue
        case_place = _place_of_case(place, index)
        config = dict(shared)
        for key, value in case.items():
            if key in (*run_keys, "cases"):
                problem = "This key belongs to the whole run. Move it out of the case."
                problems.add((place / "cases" / index / key).error(problem))
            else:
                config[key] = lay_over(shared.get(key), value, case_place / key)
        configs.append((config, case_place))
    return configs


def _place_of_case(place: Place, index: int) -> Place:
    """Return the place at which the keys of a case stand at the top level, and every origin names the case."""
    in_case = {
        keys[2:]: origin for keys, origin in place.origins.items() if keys[:2] == ("cases", index) and len(keys) > 2
    }
    inherited = {keys: origin for keys, origin in place.origins.items() if keys[:1] not in in_case}
    origins = {keys: f"{origin} (cases[{index}])" for keys, origin in (inherited | in_case).items()}
    return Place(f"{place.source} (cases[{index}])", origins)


def join_cases(cases: list[dict[str, Any]]) -> dict[str, Any]:
    """Join filled-in cases into one config, in which what they all share stands once."""
    shared = {
        key: value for key, value in cases[0].items() if all(key in case and case[key] == value for case in cases)
    }
    if len(cases) == 1:
        return shared
    differences = [{key: value for key, value in case.items() if key not in shared} for case in cases]
    return shared | {"cases": differences}
