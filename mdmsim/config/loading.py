"""A whole config, validated: every axis with its choices."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pydantic import Field

from mdmsim.analysis.statistics import KEPT_TRIALS, TAIL_CHANNELS
from mdmsim.bundled import locate
from mdmsim.config import overrides
from mdmsim.config.axes import Component, build, expand, plain, spread
from mdmsim.config.baseline import Baseline, read_baseline
from mdmsim.config.cases import join_cases, split_cases
from mdmsim.config.hints import UnknownKey
from mdmsim.config.measured import resolve
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.config.place import Place
from mdmsim.config.trials import Trials, read_trials
from mdmsim.config.yaml_text import read_file
from mdmsim.errors import InputError, ModelWarning, suggest
from mdmsim.link.pipeline.point import Processing
from mdmsim.link.receiver.receiver import Threshold
from mdmsim.parameters import Parameters, keys_of
from mdmsim.registry import normal_name

MAX_MODES = 512
DEFAULT_MODES = 6
LOWEST_SNR_DB, HIGHEST_SNR_DB = -100, 200
AUTO = "auto"  # in place of the SNRs or the powers

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


class Values(Parameters):
    """The keys that take a plain value, with the limits on one value."""

    snr_db: float = Field(
        default=0.0,
        ge=LOWEST_SNR_DB,
        le=HIGHEST_SNR_DB,
        description="The electrical SNR in dB: 20 log₁₀ of a mode's mean photocurrent over the thermal noise's "
        "deviation σ. `auto` finds the values around each target BER.",
    )
    power_dbm: float = Field(
        default=0.0,
        ge=-150,
        le=60,
        description="In place of `snr_db`, with a `receiver`: the mean received optical power per mode, in dBm. "
        "`auto` finds the values around each target BER.",
    )
    seed: int = Field(default=0, ge=0, lt=2**128, description="The seed of all random draws.")
    modes: int = Field(
        default=DEFAULT_MODES,
        ge=1,
        le=MAX_MODES,
        description="The number of modes D, each with its own data and detector. A file or mode groups may settle it.",
    )
    processing: Processing = Field(
        default="full", description="Whether all modes are estimated and compensated together, or each group apart."
    )
    shot_noise: float = Field(
        default=0.0,
        ge=0,
        le=1e6,
        description="The shot noise's variance over the thermal noise's, at a mode's mean power and at every `snr_db`.",
    )
    training_snr_db: float | None = Field(
        default=None,
        ge=LOWEST_SNR_DB,
        le=HIGHEST_SNR_DB,
        description="The SNR in dB during the training, if it is not that of the data. With a `receiver`, the training "
        "arrives at the power that gives this SNR, and has that power's shot noise.",
    )
    threshold: Threshold = Field(
        default="mean",
        description="The decision thresholds: fixed shares of the mean intensity, or those with the fewest errors.",
    )
    target_ber: float = Field(
        default=1e-3, ge=1e-100, le=0.25, description="The BER, or a list of them, at which penalties are read."
    )
    outage: float = Field(
        default=0.01,
        ge=TAIL_CHANNELS / KEPT_TRIALS,
        le=0.5,
        description="The share of channels that may need more than the outage penalty.",
    )


STRENGTHS = {"snr_db": "SNRs", "power_dbm": "powers"}  # a config gives one of the two
RUN_DEFAULTS = {"target_ber": [1e-3, 1e-4], "trials": 256}
_OF_THE_RUN = ["target_ber", "outage", "trials", "baseline"]
_AXES = [key for key in keys_of(Values) if key not in _OF_THE_RUN]
KEYS = [*_AXES, *PARTS, *_OF_THE_RUN, "cases"]


@dataclass(frozen=True)
class Case:
    """A grid: the run covers every combination of its values and choices."""

    place: Place
    values: dict[str, list[Any]]  # [None] for a key that others settle, as a channel may `modes`
    listed: set[str]  # the keys of `values` that were given as a list or a range
    components: dict[str, Component]

    @property
    def strength(self) -> str:
        """The key that states the signal's strength."""
        return next(key for key in STRENGTHS if self.values[key] != [None])

    def filled(self) -> dict[str, Any]:
        filled = {key: found if key in self.listed else found[0] for key, found in self.values.items()}
        for key, component in self.components.items():
            many = "kind" in component.listed or len(component.filled) > 1
            filled[key] = component.filled if many else component.filled[0]
        return {key: value for key, value in filled.items() if value is not None}


@dataclass(frozen=True)
class Config:
    name: str
    place: Place
    cases: list[Case]
    target_ber: list[float]
    outage: float
    trials: Trials
    outage_asked: bool = False  # only then is an empty outage worth a note
    baseline: Baseline | None = None

    @property
    def filled(self) -> dict[str, Any]:
        """With every default: running it gives the same tables."""
        trials = dict(self.trials) if self.trials.precision else self.trials.max
        outage = {"outage": self.outage} if self.outage_asked else {}
        of_the_run = {"target_ber": self.target_ber, **outage, "trials": trials}
        if self.baseline:
            of_the_run["baseline"] = self.baseline.spelt_out()
        return join_cases([case.filled() for case in self.cases]) | of_the_run


def read_config(config: ConfigSource, settings: Sequence[str] = ()) -> Config:
    """Read a file, a bundled config or a dict, apply `--set` settings, and validate every value."""
    if isinstance(config, Mapping):
        data, place, name, folders = plain(config, keep_code=True), Place("config"), "run", [Path.cwd()]
    elif isinstance(config, str | os.PathLike):
        path = locate(os.fspath(config))
        (data, place), name, folders = read_file(path), path.stem, [path.parent]
    else:
        raise InputError(f"config must be a path or a dict, not {type(config).__name__}")
    data = {} if data is None else data
    if not isinstance(data, dict):
        raise place.error("a config is lines of `key: value`, with a space after the colon, as in `snr_db: 10`")
    for setting in settings:
        overrides.apply(data, setting, place)
        if "file" in setting:
            folders.append(Path.cwd())  # a path typed in a terminal is usually meant from there
    try:
        cases = [_case(own, at, folders) for own, at in split_cases(data, place, _OF_THE_RUN)]
        trials = read_trials(data.get("trials", RUN_DEFAULTS["trials"]), place / "trials")
    except UnknownKey as error:
        ranged = "power_dbm" if "power_dbm" in data else "snr_db"
        raise error.located(KEYS, {"trials": keys_of(Trials), ranged: ["start", "stop", "step"]}) from None
    if other := next((case for case in cases if case.strength != cases[0].strength), None):
        problem = f"cannot share a table with the {cases[0].strength} of cases[0]; give all cases the same key"
        raise (other.place / other.strength).error(f"{problem}, or make two runs and compare them with mdmsim report")
    for setting in settings:
        key = setting.partition("=")[0].strip()
        if any(key in case for case in data.get("cases", [])):
            warnings.warn(f"--set {setting}: the cases override {key}; use cases.{key}=…", ModelWarning, 2)
    targets = _plain_values("target_ber", data.get("target_ber", RUN_DEFAULTS["target_ber"]), place / "target_ber")
    if isinstance(outage := data.get("outage", Values().outage), list | dict):
        raise (place / "outage").error("cannot be swept; give one share, such as 0.01")
    (outage,) = _plain_values("outage", outage, place / "outage")
    baseline = None
    if "baseline" in data:
        estimators = [choice for case in cases for choice in case.components["estimators"].choices]
        baseline = read_baseline(data["baseline"], estimators, place / "baseline")
    return Config(name, place, cases, targets, outage, trials, "outage" in data, baseline)


def _case(data: dict[str, Any], place: Place, folders: list[Path]) -> Case:
    for key in data:
        if key not in KEYS:
            raise UnknownKey(place / key, KEYS)
    settled, given = _settled_keys(data, place), dict(Values()) | data
    values = {key: [None] if key in settled else _plain_values(key, given[key], place / key) for key in _AXES}
    components = {key: expand(data.get(key, part.default), place / key, part) for key, part in PARTS.items()}
    _check_receivers(components["receiver"], "power_dbm" in data, place)
    for component in components.values():
        _load_files(component, folders, any(choice.value for choice in components["waveform"].choices))
    settling = (choice.value.own_modes for key in ("channel", "training") for choice in components[key].choices)
    if "modes" not in data and any(settling):
        values["modes"] = [None]
    return Case(place, values, {key for key in values if isinstance(given[key], list | dict)}, components)


def _settled_keys(data: dict[str, Any], place: Place) -> list[str]:
    """The keys that the way of stating the signal's strength leaves no room for."""
    if "power_dbm" not in data:
        if "snr_db" not in data:
            key = "power_dbm" if data.get("receiver") not in (None, "none") else "snr_db"
            span = "{start: -22, stop: -18}" if key == "power_dbm" else "{start: 8, stop: 14}"
            raise (place / key).error(f"is missing; add a line such as `{key}: auto` or `{key}: {span}`")
        return ["power_dbm"]
    for key in (settled := ["snr_db", "shot_noise"]):
        if data.get(key) is not None:
            raise (place / key).error("follows from power_dbm and the receiver, so it cannot be given too; remove it")
    return settled


def _check_receivers(receivers: Component, powered: bool, place: Place) -> None:
    for choice in receivers.choices:
        if powered and not choice.value:
            example = "receiver: {noise_pa_per_rthz: 18, bandwidth_ghz: 25, responsivity_a_per_w: 1}"
            raise (place / "power_dbm").error(f"needs a receiver, to set the noise; add a line such as `{example}`")
        if choice.value and not powered:
            raise choice.place.error("goes with power_dbm; write that in place of snr_db, or write `receiver: none`")


def _plain_values(key: str, given: Any, place: Place) -> list[Any]:
    found = []
    names = [name for name in get_args(Values.model_fields[key].annotation) if isinstance(name, str)]
    for value, at in spread(given, place):
        if key in STRENGTHS and isinstance(value, str) and normal_name(value) == AUTO:
            if isinstance(given, list):
                raise at.error(f"auto finds all the {STRENGTHS[key]} itself; write `{key}: auto`, without the list")
            return [AUTO]
        if names and isinstance(value, str) and (value := normal_name(value)) not in names:
            raise at.error(f"unknown kind '{value:.60}'; {suggest(value, names)}")
        found.append(getattr(build(Values, {key: value}, at, {key: at}), key))
    return list(dict.fromkeys(found))


def _load_files(component: Component, folders: list[Path], has_waveform: bool) -> None:
    kinds = {choice.kind for choice in component.choices if isinstance(choice.value, FROM_FILE)}
    component.choices = [
        replace(choice, value=choice.value.load(folders, choice.place, has_waveform))
        if choice.kind in kinds
        else choice
        for choice in component.choices
    ]
    for entry in component.filled:
        if entry and entry.get("kind") in kinds:
            files = entry["file"]
            entry["file"] = (
                [resolve(own, folders) for own in files] if isinstance(files, list) else resolve(files, folders)
            )
