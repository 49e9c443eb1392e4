"""The names of the tables' columns, and which of them a sweep needs."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from mdmsim.config.axes import Choice
from mdmsim.config.loading import Config
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.link.compensation.chips import MESH_COLUMNS
from mdmsim.parameters import keys_of

# The columns of the first releases. A plug-in's parameter that has one of these names gets a prefix.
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
# These names mean a stage's setting even in a table that does not show it, so a plug-in's parameter of such a name gets
# a prefix in every table. Any other name gets one only in a table that holds both. Adding a name here would rename
# users' columns.
_RESERVED = {
    *("channel", "coherence_time_ms", "compensation", "crosstalk_db", "extinction_db", "file", "groups", "key"),
    *("length", "length_per_mode", "mdl_db", "modulation", "patterns", "phase_bits", "phase_error_rad", "phased"),
    *("processing", "refinement", "rounds", "seed", "select", "shot_noise", "stack_axis", "steps", "symbols"),
    *("tally", "training", "update_interval_ms"),
}

# The order of the columns, and of the rows, in which the first key changes most slowly. Other keys go in between.
_FIRST_KEYS = ["estimators", "compensation", "modes", "training", "channel", "processing", "modulation", "shot_noise"]
_LAST_KEYS = ["seed", "snr_db", "power_dbm"]

Cells = dict[str, Any]
Axis = list[tuple[Any, Cells]]  # Each value or choice of a config key stands with its cells, by column.


class _ShownSettings(NamedTuple):
    """A component's choices in all the cases, and for each the values of those settings that get a column."""

    choices: list[Choice]
    cells: list[Cells]


def along_a_curve(columns: Sequence[str]) -> list[str]:
    """Return the columns that change from point to point of a curve. The one that the config sweeps comes first.

    The received power stands just ahead of its SNR. Anywhere else, `power_dbm` is a plug-in's own parameter.
    """
    if ("power_dbm", "snr_db") in pairwise(columns):
        return ["power_dbm", "snr_db"]
    return ["snr_db"]


def labelled_axes(config: Config) -> list[dict[str, Axis]]:
    """Return each case's axes, by config key. A setting has a column if it is swept, or differs between choices."""
    first_case = config.cases[0]
    middle_keys = [key for key in [*first_case.components, *first_case.values] if key not in _LAST_KEYS]
    order = list(dict.fromkeys([*_FIRST_KEYS, *middle_keys, *_LAST_KEYS]))
    axes_by_case: list[dict[str, Axis]] = [{key: [] for key in order} for _ in config.cases]

    # A plain key, such as `modes`, is its own column.
    plain_columns = {key for key in first_case.values if _has_column(config, key)}
    for key in first_case.values:
        for axes, case in zip(axes_by_case, config.cases, strict=True):
            for value in case.values[key]:
                cells = {key: value} if key in plain_columns else {}
                axes[key].append((value, cells))

    # A component, such as `channel`, has a column for each of its settings that is shown.
    shown = {key: _shown_settings(config, key) for key in first_case.components}
    names = _column_names(shown, plain_columns)
    for key, settings in shown.items():
        # A choice is looked up by its id, since its settings need not be hashable.
        by_choice = dict(zip(map(id, settings.choices), settings.cells, strict=True))
        for axes, case in zip(axes_by_case, config.cases, strict=True):
            for choice in case.components[key].choices:
                cells = {names[key, setting]: cell for setting, cell in by_choice[id(choice)].items()}
                axes[key].append((choice, cells))
    return axes_by_case


def _has_column(config: Config, key: str) -> bool:
    """Return whether a plain key is always shown, is written as a list, or differs between the cases."""
    if key in KEY_COLUMNS or key == config.cases[0].strength:
        return True
    values = {value for case in config.cases for value in case.values[key]}
    return len(values) > 1 or any(key in case.listed for case in config.cases)


def _shown_settings(config: Config, key: str) -> _ShownSettings:
    """Return a component's choices in all the cases, each with the cells of the settings that need a column."""
    choices = [choice for case in config.cases for choice in case.components[key].choices]
    all_cells = [_cells_of(choice) for choice in choices]
    cells_with_files = [cells for cells, choice in zip(all_cells, choices, strict=True) if choice.model in FROM_FILE]
    _shorten_files_in_place(cells_with_files)
    listed = {setting for case in config.cases for setting in case.components[key].listed}

    def is_shown(setting: str) -> bool:
        values = {cells[setting] for cells in all_cells if setting in cells}
        if setting == "length_per_mode":  # It is None where a length is given, and that has its column anyway.
            values.discard(None)
        return setting in listed or len(values) > 1 or _built_in_column(key, setting) in KEY_COLUMNS

    settings = dict.fromkeys(setting for cells in all_cells for setting in cells)
    shown = [setting for setting in settings if is_shown(setting)]
    return _ShownSettings(choices, [{setting: cells.get(setting) for setting in shown} for cells in all_cells])


def _cells_of(choice: Choice) -> Cells:
    """Return a choice's kind and settings. A list, such as `groups`, becomes its entries with spaces between them."""
    cells: Cells = {}
    if choice.kind:
        cells["kind"] = choice.label or choice.kind
    for setting, value in choice.settings.items():
        cells[setting] = " ".join(map(str, value)) if isinstance(value, list | dict) else value
    return cells


def _built_in_column(key: str, setting: str) -> str | None:
    """Return the column of a kind or of a built-in stage's setting. Estimators' and plug-ins' parameters give None."""
    part = PARTS[key]
    if setting == "kind":
        return part.registry.noun
    if key == "estimators":
        return setting if setting == "iterations" else None
    for model in part.built_in.values():
        if setting in keys_of(model):
            usual = f"{key}_{setting}" if setting in _FIXED else setting
            return getattr(model, "columns", {}).get(setting, usual)
    return None


def _column_names(shown: dict[str, _ShownSettings], plain_columns: set[str]) -> dict[tuple[str, str], str]:
    """Return the column of each (component, setting).

    The built-in stages name their columns first, then the estimators, and then other plug-ins. A name that is already
    taken gets its component as a prefix.
    """
    names, unnamed = {}, []
    for key, settings in shown.items():
        for setting in settings.cells[0]:
            if name := _built_in_column(key, setting):
                names[key, setting] = name
            else:
                unnamed.append((key, setting))

    taken = plain_columns | _FIXED | _RESERVED | set(names.values())
    estimators_first = sorted(unnamed, key=lambda pair: (pair[0] != "estimators", pair))
    for key, setting in estimators_first:
        name = setting
        while name in taken:
            name = f"{PARTS[key].registry.noun}_{name}"
        names[key, setting] = name
        taken.add(name)
    return names


def _shorten_files_in_place(all_cells: list[Cells]) -> None:
    """Overwrite each `file` with the shortest ending that tells the files apart, to hide the working folder."""
    paths = [PureWindowsPath(cells["file"]).parts for cells in all_cells]
    part_count = 1
    while len({path[-part_count:] for path in paths}) < len(set(paths)):
        part_count += 1
    for cells, path in zip(all_cells, paths, strict=True):
        cells["file"] = "/".join(path[-part_count:])
