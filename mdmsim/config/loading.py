"""A whole config, validated: every axis with its choices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pydantic import Field

from mdmsim.bundled import locate
from mdmsim.config import overrides
from mdmsim.config.axes import Choice, Component, Finder, among, build, expand, plain, spread
from mdmsim.config.measured import MeasuredFile, resolve
from mdmsim.config.place import Place
from mdmsim.config.trials import Trials
from mdmsim.config.yaml_text import read_file
from mdmsim.errors import InputError, suggest
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.ber import TALLIES
from mdmsim.link.channel import Haar
from mdmsim.link.compensation import Compensation
from mdmsim.link.drift import Drift
from mdmsim.link.mesh import Mesh
from mdmsim.link.modulation import MODULATIONS
from mdmsim.link.point import Perfect, Processing
from mdmsim.link.refinement import REFINEMENTS
from mdmsim.link.training import DEFAULT_PER_MODE, TRAININGS
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import normal_name

MAX_MODES = 512
CHANNELS: dict[str, type[Parameters]] = {"haar": Haar, "measured": MeasuredFile}


class _Values(Parameters):
    """The keys that take a plain value, with the limits on one value."""

    snr_db: float = Field(default=0.0, ge=-100, le=200)
    seed: int = Field(default=0, ge=0, lt=2**128)
    modes: int = Field(default=6, ge=1, le=MAX_MODES)
    compensation: Compensation = "digital_precoder"
    processing: Processing = "full"
    shot_noise: float = Field(default=0.0, ge=0, le=1e6)
    target_ber: float = Field(default=1e-3, ge=1e-100, le=0.25)


def _estimator(kind: str) -> type[Parameters]:
    return Perfect if kind == Perfect.kind else ESTIMATORS.find(kind, also=(Perfect.kind,))


def _only(model: type[Parameters]) -> Finder:
    def find(kind: str) -> type[Parameters]:
        if kind:
            raise InputError(f"has no kinds; give a mapping with {' or '.join(keys_of(model))}")
        return model

    return find


# key: (how to find a kind, the kind that a mapping has if it names none, the default)
COMPONENTS: dict[str, tuple[Finder, str | None, Any]] = {
    "channel": (among(CHANNELS), "haar", "haar"),
    "training": (among(TRAININGS), "gaussian", "gaussian"),
    "estimators": (_estimator, None, ["admm"]),
    "modulation": (among(MODULATIONS), "ook", "ook"),
    "mesh": (_only(Mesh), "", {}),
    "drift": (_only(Drift), "", {}),
    "refinement": (among(REFINEMENTS), "decision_directed", "none"),
    "tally": (among(TALLIES), "analytic", "analytic"),
}
KEYS = [*keys_of(_Values), *COMPONENTS, "trials"]


@dataclass(frozen=True)
class Config:
    name: str
    place: Place
    values: dict[str, list[Any]]  # `modes` is absent where it is left to the channel
    listed: set[str]  # the keys of `values` that were given as a list or a range
    components: dict[str, Component]
    trials: Trials
    filled: dict[str, Any]  # with every default: running it gives the same tables


def load(config: str | Path | Mapping[str, Any], settings: Sequence[str] = ()) -> Config:
    """Read a file, a bundled config or a dict, apply `--set` settings, and validate every value."""
    if isinstance(config, Mapping):
        data, place, name, folders = plain(config), Place("config"), "run", [Path.cwd()]
    else:
        path = locate(config)
        (data, place), name, folders = read_file(path), path.stem, [path.parent]
    data = {} if data is None else data
    if not isinstance(data, dict):
        raise place.error("a config is lines of `key: value`, with a space after the colon, as in `snr_db: 10`")
    for setting in settings:
        if setting.startswith("estimators."):
            data.setdefault("estimators", ["admm"])
        overrides.apply(data, setting, place)
        if setting.startswith("channel") and "file" in setting:
            folders.append(Path.cwd())  # a path typed in a terminal is usually meant from there
    for key in data:
        if key not in KEYS:
            raise (place / key).error(f"unknown key; {suggest(key, KEYS)}")
    if "snr_db" not in data:
        raise (place / "snr_db").error("is missing; add a line such as `snr_db: {start: 8, stop: 14, step: 0.5}`")

    given = dict(_Values()) | {"target_ber": [1e-3, 1e-4]} | data
    values = {key: _plain_values(key, given[key], place / key) for key in keys_of(_Values)}
    listed = {key for key in values if isinstance(given[key], list | dict)}
    components = {
        key: expand(data.get(key, default), place / key, find, kind, labelled=key == "estimators")
        for key, (find, kind, default) in COMPONENTS.items()
    }
    _load_channels(components["channel"], folders)
    if "modes" not in data and any(choice.value.own_modes for choice in components["channel"].choices):
        del values["modes"]
    trials = _trials(data.get("trials", 256), place / "trials")

    filled = {key: found if key in listed else found[0] for key, found in values.items()}
    for entry in components["training"].filled:
        entry["length_per_mode"] = None if entry["length"] else entry["length_per_mode"] or DEFAULT_PER_MODE
    for key, component in components.items():
        many = "kind" in component.listed or len(component.filled) > 1
        filled[key] = component.filled if many else component.filled[0]
    filled["trials"] = dict(trials) if trials.precision else trials.max
    return Config(name, place, values, listed, components, trials, filled)


def _plain_values(key: str, given: Any, place: Place) -> list[Any]:
    found = []
    names = get_args(_Values.model_fields[key].annotation)
    for value, at in spread(given, place):
        if names and isinstance(value, str) and (value := normal_name(value)) not in names:
            raise at.error(f"unknown kind '{value:.60}'; {suggest(value, names)}")
        found.append(getattr(build(_Values, {key: value}, at, {key: at}), key))
    return list(dict.fromkeys(found))


def _trials(given: Any, place: Place) -> Trials:
    if isinstance(given, list):
        raise place.error("cannot be swept; give one number, or {precision: 0.05, max: 100000}")
    if not isinstance(given, dict):
        return build(Trials, {"max": given}, place, {"max": place})
    trials = build(Trials, given, place)
    if not trials.precision:
        raise (place / "precision").error("is missing; add it, or give trials as a plain number")
    if "min" in given and trials.min > trials.max:
        raise (place / "min").error(f"is above max ({trials.max}); lower it")
    return trials.model_copy(update={"min": max(2, min(trials.min, trials.max))}) if trials.max > 1 else Trials(max=1)


def _load_channels(component: Component, folders: list[Path]) -> None:
    def loaded(choice: Choice) -> Choice:
        is_file = isinstance(choice.value, MeasuredFile)
        return replace(choice, value=choice.value.load(folders, choice.place)) if is_file else choice

    component.choices = [loaded(choice) for choice in component.choices]
    for entry in component.filled:
        if isinstance(files := entry.get("file"), list):
            entry["file"] = [resolve(file, folders) for file in files]
        elif files:
            entry["file"] = resolve(files, folders)
