"""A whole config, validated: every axis with its choices."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mdmsim.bundled import locate
from mdmsim.config import overrides
from mdmsim.config.axes import Choice, Component, build, expand, plain, spread
from mdmsim.config.baseline import Baseline, read_baseline
from mdmsim.config.cases import join_cases, split_cases
from mdmsim.config.hints import describe_stray_key, meant_key
from mdmsim.config.measured import MeasuredFile, resolve
from mdmsim.config.notation import as_yaml
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.config.place import Place, Problems
from mdmsim.config.trials import Trials
from mdmsim.config.values import AUTO, KEYS, RUN_DEFAULTS, RUN_KEYS, STRENGTHS, VALUE_AXES, Values
from mdmsim.config.yaml_text import read_file
from mdmsim.errors import InputError, ModelWarning
from mdmsim.parameters import normal_name

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Case:
    """A grid: the run covers every combination of its values and choices."""

    place: Place
    values: dict[str, list[Any]]  # A key that follows from others, as `modes` may from a channel, has [None].
    listed: set[str]  # The keys of `values` that were given as a list or a range.
    components: dict[str, Component]

    @property
    def strength(self) -> str:
        """The key that states the signal's strength."""
        return next(key for key in STRENGTHS if self.values[key] != [None])

    def filled(self) -> dict[str, Any]:
        """Return the case as a config with every default spelt out."""
        filled = {key: values if key in self.listed else values[0] for key, values in self.values.items()}
        for key, component in self.components.items():
            is_list = "kind" in component.listed or len(component.filled) > 1
            filled[key] = component.filled if is_list else component.filled[0]
        return {key: value for key, value in filled.items() if value is not None}


@dataclass(frozen=True)
class Config:
    """A validated config. One without `cases` has a single case."""

    name: str
    place: Place
    cases: list[Case]
    target_ber: list[float]
    outage: float
    trials: Trials
    outage_asked: bool = False  # Only if the config sets `outage` does an empty outage get a note.
    baseline: Baseline | None = None

    @property
    def filled(self) -> dict[str, Any]:
        """The config with every default spelt out. Running it gives the same tables."""
        filled = join_cases([case.filled() for case in self.cases])
        filled["target_ber"] = self.target_ber
        if self.outage_asked:
            filled["outage"] = self.outage
        filled["trials"] = dict(self.trials) if self.trials.precision else self.trials.max
        if self.baseline:
            filled["baseline"] = self.baseline.spelt_out()
        return filled


def read_config(config: ConfigSource, settings: Sequence[str] = ()) -> Config:
    """Read a file, a bundled config or a dict, apply `--set` settings, and validate every value.

    One InputError lists all that is wrong.
    """
    problems = Problems()
    if isinstance(config, Mapping):
        name, folders = "run", [Path.cwd()]
        data, place = plain(config, keep_code=True), Place("config")
    elif isinstance(config, str | os.PathLike):
        path = locate(os.fspath(config))
        name, folders = path.stem, [path.parent]
        data, place = read_file(path, problems)
    else:
        raise InputError(f"The config must be a path or a dict, but it is of type {type(config).__name__}.")
    if data is None:
        data = {}
    if not isinstance(data, dict):
        raise place.error("A config is lines of `key: value`, with a space after the colon, as in `snr_db: 10`.")

    for setting in settings:
        with problems.collect():
            overrides.apply(data, setting, place)
    if any("file" in setting for setting in settings):
        folders.append(Path.cwd())  # A path that is typed in a terminal is usually meant from there.

    with problems.collect():
        validated = _validate(name, data, place, folders)
    problems.report(place.source)
    _warn_of_overridden_settings(settings, data.get("cases", []))
    return validated


def _validate(name: str, data: dict[str, Any], place: Place, folders: list[Path]) -> Config:
    """Turn parsed YAML into a `Config`. All its problems are collected, so that one error can list them."""
    problems = Problems()
    cases = []
    for case_data, case_place in split_cases(data, place, RUN_KEYS, problems):
        with problems.collect():
            cases.append(_read_case(case_data, case_place, folders))
    has_all_cases = not problems

    with problems.collect():
        _check_one_strength(cases)
    with problems.collect():
        trials = _read_trials(data.get("trials", RUN_DEFAULTS["trials"]), place / "trials")
    with problems.collect():
        targets = _read_values("target_ber", data.get("target_ber", RUN_DEFAULTS["target_ber"]), place / "target_ber")
    with problems.collect():
        outage = _read_outage(data.get("outage", Values().outage), place / "outage")
    baseline = None
    if "baseline" in data and has_all_cases:
        estimators = [choice for case in cases for choice in case.components["estimators"].choices]
        with problems.collect():
            baseline = read_baseline(data["baseline"], estimators, place / "baseline")
    problems.pass_on()
    return Config(name, place, cases, targets, outage, trials, "outage" in data, baseline)


def _warn_of_overridden_settings(settings: Sequence[str], cases: list[dict[str, Any]]) -> None:
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if any(key in case for case in cases):
            message = f"--set {setting}: The cases override {key}. To change it in them, use --set cases.{key}={value}."
            warnings.warn(message, ModelWarning, 3)


def _check_one_strength(cases: list[Case]) -> None:
    for case in cases[1:]:
        if case.strength != cases[0].strength:
            raise (case.place / case.strength).error(
                f"A case with {case.strength} cannot share a table with one that has {cases[0].strength}. "
                "Give all cases the same key, or make two runs and compare them with mdmsim report."
            )


def _read_trials(given: Any, place: Place) -> Trials:
    """Read the key `trials`, which is either a fixed number or a mapping with a precision."""
    if isinstance(given, list):
        raise place.error(f"The trials cannot be swept. Give one number{_such_as(given)}, or a precision.")
    if not isinstance(given, dict):
        return build(Trials, {"max": given}, place, {"max": place})
    trials = build(Trials, given, place)
    if not trials.precision:
        raise (place / "precision").error(f"This key is missing. Add it, or write `trials: {trials.max}`.")
    if "min" in given and trials.min > trials.max:
        raise (place / "min").error(f"The minimum of {trials.min} is above the maximum of {trials.max}. Lower it.")
    if trials.max == 1:
        return Trials(max=1)
    return trials.model_copy(update={"min": min(trials.min, trials.max)})


def _read_outage(given: Any, place: Place) -> float:
    if isinstance(given, list | dict):
        raise place.error(f"The outage cannot be swept. Give one share{_such_as(given)}.")
    (outage,) = _read_values("outage", given, place)
    return float(outage)


def _such_as(given: Any) -> str:
    """Return words that offer the first value of the user's list."""
    return f", such as {as_yaml(given[0])}" if isinstance(given, list) and given else ""


def _read_case(data: dict[str, Any], place: Place, folders: list[Path]) -> Case:
    """Read one case: the values of each plain key, the choices of each component, and the files that they name."""
    problems = Problems()
    strays = [key for key in data if key not in KEYS]
    for key in strays:
        problems.add((place / key).error(describe_stray_key(place / key, data, KEYS)))
    # A misspelt key is also a missing one, and one error is enough for both.
    has_strength = any(key in STRENGTHS for key in [*data, *(meant_key(key, KEYS) for key in strays)])
    if not has_strength:
        problems.add(_missing_strength(data, place))

    derived = ["snr_db", "shot_noise"] if "power_dbm" in data else ["power_dbm"]
    given = dict(Values()) | data
    values: dict[str, list[Any]] = {key: [None] for key in VALUE_AXES}
    for key in VALUE_AXES:
        with problems.collect():
            if key not in derived:
                values[key] = _read_values(key, given[key], place / key)
            elif data.get(key) is not None:
                raise (place / key).error("This value follows from power_dbm and the receiver. Remove it.")

    components = {}
    for key, part in PARTS.items():
        with problems.collect():
            components[key] = expand(data.get(key, part.default), place / key, part)
    if "receiver" in components and not STRENGTHS.keys().isdisjoint(data):
        with problems.collect():
            _check_receivers(components["receiver"], "power_dbm" in data, place)
    has_waveform = "waveform" not in components or any(choice.value for choice in components["waveform"].choices)
    for component in components.values():
        with problems.collect():
            _load_files(component, folders, has_waveform)
    problems.pass_on()

    channels_and_trainings = components["channel"].choices + components["training"].choices
    if "modes" not in data and any(choice.value.own_modes for choice in channels_and_trainings):
        values["modes"] = [None]
    listed = {key for key in values if isinstance(given[key], list | dict)}
    return Case(place, values, listed, components)


def _missing_strength(data: dict[str, Any], place: Place) -> InputError:
    key, span = "snr_db", "{start: 8, stop: 14}"
    if normal_name(str(data.get("receiver"))) != "none":
        key, span = "power_dbm", "{start: -22, stop: -18}"
    return (place / key).error(f"This key is missing. Add a line such as `{key}: auto` or `{key}: {span}`.")


def _check_receivers(receivers: Component, has_power: bool, place: Place) -> None:
    for choice in receivers.choices:
        if has_power and not choice.value:
            example = "receiver: {noise_pa_per_rthz: 18, bandwidth_ghz: 25, responsivity_a_per_w: 1}"
            raise (place / "power_dbm").error(
                f"A power needs a receiver, which sets the noise. Add a line such as `{example}`."
            )
        if choice.value and not has_power:
            raise choice.place.error(
                "A receiver goes with power_dbm. Write that in place of snr_db, or write `receiver: none`."
            )


def _read_values(key: str, given: Any, place: Place) -> list[Any]:
    """Return the distinct values of a top-level key, which may be given as one value, a list or a range."""
    problems = Problems()
    values = []
    for value, value_place in spread(given, place):
        if key in STRENGTHS and isinstance(value, str) and normal_name(value) == AUTO:
            if isinstance(given, list):
                raise value_place.error(
                    f"`auto` finds all the {STRENGTHS[key]} itself. Write `{key}: auto`, without the list."
                )
            return [AUTO]
        with problems.collect():
            validated = build(Values, {key: value}, value_place, {key: value_place})
            values.append(getattr(validated, key))
    problems.pass_on()
    return list(dict.fromkeys(values))


def _load_files(component: Component, folders: list[Path], has_waveform: bool) -> None:
    """Replace each choice that names a file by what the file holds, and make the paths in `filled` absolute."""
    problems = Problems()
    kinds_with_files = set()
    for index, choice in enumerate(component.choices):
        if isinstance(choice.value, FROM_FILE):
            kinds_with_files.add(choice.kind)
            with problems.collect():
                component.choices[index] = _loaded(choice, folders, has_waveform)
    problems.pass_on()

    for entry in component.filled:
        if entry and entry.get("kind") in kinds_with_files:
            if isinstance(entry["file"], list):
                entry["file"] = [resolve(file, folders) for file in entry["file"]]
            else:
                entry["file"] = resolve(entry["file"], folders)


def _loaded(choice: Choice, folders: list[Path], has_waveform: bool) -> Choice:
    if isinstance(choice.value, MeasuredFile):
        return replace(choice, value=choice.value.read_files(folders, choice.place, has_waveform))
    return replace(choice, value=choice.value.read_files(folders, choice.place))
