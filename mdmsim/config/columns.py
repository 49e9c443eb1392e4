"""The names of the tables' columns, and which of them a sweep needs."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import Any

from mdmsim.config.axes import Choice
from mdmsim.config.loading import Config
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.link.compensation.chips import MESH_COLUMNS
from mdmsim.parameters import keys_of

KEY_COLUMNS = ["estimator", "iterations", "compensation", "modes", "training_length", "snr_db"]
BER_COLUMNS = [
    *("trials", "ber", "ber_low", "ber_high", "ber_ideal", "bits", "errors", "crosstalk_db"),
    *("bound_free_db", "bound_unitary_db", "convergence_gap_db", "operations_per_second", "stop_reason"),
    *("iterations_used", "unconverged", "operations_per_estimate", "note"),
]
PENALTY_COLUMNS = [
    *("target_ber", "penalty_db", "penalty_low", "penalty_high", "status"),
    *("outage_penalty_db", "difference_db", "difference_low", "difference_high", "note"),
]
_FIXED = {*KEY_COLUMNS, *BER_COLUMNS, *PENALTY_COLUMNS, *MESH_COLUMNS}
# These mean a stage's setting even in a table that does not show it, so a plug-in's parameter of such a name gets a
# prefix in every table. Any other gets one only in a table that holds both. Adding a name would rename users' columns.
_RESERVED = {
    *("channel", "coherence_time_ms", "compensation", "crosstalk_db", "extinction_db", "file", "groups", "key"),
    *("length", "length_per_mode", "mdl_db", "modulation", "patterns", "phase_bits", "phase_error_rad", "phased"),
    *("processing", "refinement", "rounds", "seed", "select", "shot_noise", "stack_axis", "steps", "symbols"),
    *("tally", "training", "update_interval_ms"),
}

# The order of the rows, slowest first, and of the columns.
_ORDER = ["estimators", "compensation", "modes", "training", "channel", "processing", "modulation", "shot_noise"]
_LAST = ["seed", "snr_db", "power_dbm"]

Axis = list[tuple[Any, dict[str, Any]]]  # each value or choice, with its cells by column


def along_a_curve(columns: Sequence[str]) -> list[str]:
    """Those of a table's columns that change from point to point of a curve, the one that the config gave first.

    The received power stands just ahead of its SNR. Anywhere else, `power_dbm` is a plug-in's own parameter.
    """
    return ["power_dbm", "snr_db"] if ("power_dbm", "snr_db") in pairwise(columns) else ["snr_db"]


def labelled_axes(config: Config) -> list[dict[str, Axis]]:
    """Each case's axes. A setting has a column if it is swept, or differs between choices or cases."""
    first = config.cases[0]
    order = list(dict.fromkeys([*_ORDER, *first.components, *(k for k in first.values if k not in _LAST), *_LAST]))
    axes: list[dict[str, Axis]] = [{key: [] for key in order} for _ in config.cases]
    taken = set[str]()
    for key in first.values:
        values = {value for case in config.cases for value in case.values[key]}
        shown = (
            key in (*KEY_COLUMNS, first.strength) or len(values) > 1 or any(key in case.listed for case in config.cases)
        )
        taken |= {key} if shown else set()
        for own, case in zip(axes, config.cases, strict=True):
            own[key] = [(value, {key: value} if shown else {}) for value in case.values[key]]

    settings = {key: _shown_settings(config, key) for key in first.components}
    names = _names(settings, taken)
    for key, (choices, cells) in settings.items():
        by_choice = {id(choice): own for choice, own in zip(choices, cells, strict=True)}
        for own, case in zip(axes, config.cases, strict=True):
            own[key] = [
                (choice, {names[key, setting]: cell for setting, cell in by_choice[id(choice)].items()})
                for choice in case.components[key].choices
            ]
    return axes


def _shown_settings(config: Config, key: str) -> tuple[list[Choice], list[dict[str, Any]]]:
    """A component's choices in all the cases, and the cells of each by setting."""
    choices = [choice for case in config.cases for choice in case.components[key].choices]
    cells = [_cells(choice) for choice in choices]
    _shorten_files([own for own, choice in zip(cells, choices, strict=True) if choice.model in FROM_FILE])
    listed = {setting for case in config.cases for setting in case.components[key].listed}

    def shown(setting: str) -> bool:
        # A length and a length per mode exclude each other, and the first has its column anyway.
        values = {own[setting] for own in cells if setting in own} - ({None} if setting == "length_per_mode" else set())
        return setting in listed or len(values) > 1 or _stated(key, setting) in KEY_COLUMNS

    wanted = list(filter(shown, dict.fromkeys(setting for own in cells for setting in own)))
    return choices, [{setting: own.get(setting) for setting in wanted} for own in cells]


def _cells(choice: Choice) -> dict[str, Any]:
    """A list, such as groups, becomes its entries with spaces between."""
    settings = ({"kind": choice.label or choice.kind} if choice.kind else {}) | choice.settings
    return {key: " ".join(map(str, cell)) if isinstance(cell, list | dict) else cell for key, cell in settings.items()}


def _stated(key: str, setting: str) -> str | None:
    """The column of a kind, or of a built-in stage's setting; None for an estimator's or a plug-in's own."""
    part = PARTS[key]
    if setting == "kind":
        return part.registry.noun
    if key == "estimators":
        return setting if setting == "iterations" else None
    for model in part.built_in.values():
        if setting in keys_of(model):
            return getattr(model, "columns", {}).get(setting, f"{key}_{setting}" if setting in _FIXED else setting)
    return None


def _names(settings: dict[str, tuple[Any, list[dict[str, Any]]]], taken: set[str]) -> dict[tuple[str, str], str]:
    """The stages name their columns first, then estimators, then other plug-ins. Where a name could mean something
    else too, the component goes in front."""
    wanted = [(key, setting) for key, (_, cells) in settings.items() for setting in cells[0]]
    names = {pair: name for pair in wanted if (name := _stated(*pair))}
    taken = taken | _FIXED | _RESERVED | set(names.values())
    for key, setting in sorted(set(wanted) - set(names), key=lambda pair: (pair[0] != "estimators", pair)):
        name = setting
        while name in taken:
            name = f"{PARTS[key].registry.noun}_{name}"
        names[key, setting] = name
        taken.add(name)
    return names


def _shorten_files(cells: list[dict[str, Any]]) -> None:
    """Keep the shortest ends of the paths that tell the files apart, so that it does not matter from which
    folder they were named."""
    parts = [PureWindowsPath(own["file"]).parts for own in cells]
    kept = 1
    while len({own[-kept:] for own in parts}) < len(set(parts)):
        kept += 1
    for own, own_parts in zip(cells, parts, strict=True):
        own["file"] = "/".join(own_parts[-kept:])
