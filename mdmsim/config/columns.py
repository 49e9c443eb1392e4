"""The names of the tables' columns, and which of them a sweep needs."""

from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

from mdmsim.config.axes import Choice, Component
from mdmsim.link.mesh import MESH_COLUMNS
from mdmsim.link.training import DEFAULT_PER_MODE

KEY_COLUMNS = ["estimator", "iterations", "compensation", "modes", "training_length", "snr_db"]
BER_COLUMNS = [
    *("trials", "ber", "ber_low", "ber_high", "ber_ideal", "bits", "errors", "crosstalk_db"),
    *("bound_free_db", "bound_unitary_db", "convergence_gap_db", "operations_per_second", "stop_reason"),
]
PENALTY_COLUMNS = ["target_ber", "penalty_db", "penalty_low", "penalty_high", "status"]

# A setting's column has its bare name, unless that could mean something else too.
_AMBIGUOUS = {*KEY_COLUMNS, *BER_COLUMNS, *PENALTY_COLUMNS, *MESH_COLUMNS, "symbols"} - {"iterations"}
_LINK_COLUMNS = {
    *("seed", "processing", "shot_noise", "channel", "training", "modulation", "refinement", "tally"),
    *(
        "groups",
        "mdl_db",
        "file",
        "key",
        "select",
        "stack_axis",
        "length",
        "length_per_mode",
        "extinction_db",
    ),
    *(
        "phase_error_rad",
        "phase_bits",
        "coherence_time_ms",
        "update_interval_ms",
        "steps",
        "rounds",
        "patterns",
    ),
}


def column_name(component: str, setting: str) -> str:
    owner = "estimator" if component == "estimators" else component
    if setting == "kind":
        return owner
    if (owner, setting) == ("training", "length"):
        return "training_length"
    taken = setting in _AMBIGUOUS or (owner == "estimator" and setting in _LINK_COLUMNS)
    return f"{owner}_{setting}" if taken else setting


def labels_of(component: str, choice: Choice) -> dict[str, Any]:
    """A choice's cells. A list, such as groups, becomes its entries with spaces between."""
    settings = ({"kind": choice.label or choice.kind} if choice.kind else {}) | choice.settings
    return {
        column_name(component, setting): " ".join(map(str, value)) if isinstance(value, list | dict) else value
        for setting, value in settings.items()
    }


def component_labels(name: str, component: Component) -> list[dict[str, Any]]:
    """Each choice's cells in those columns that are swept, or that differ between the choices."""
    labels = [labels_of(name, choice) for choice in component.choices]
    _shorten_files([own for own in labels if name == "channel" and "file" in own])
    listed = {column_name(name, setting) for setting in component.listed} | set(KEY_COLUMNS)
    columns = dict.fromkeys(column for own in labels for column in own)
    shown = [c for c in columns if c in listed or _differ(own[c] for own in labels if c in own)]
    if "length_per_mode" not in listed and name == "training":
        per_mode = (own["length_per_mode"] or DEFAULT_PER_MODE for own in labels if not own["training_length"])
        shown = shown if _differ(per_mode) else [c for c in shown if c != "length_per_mode"]
    return [{column: own.get(column) for column in shown} for own in labels]


def _differ(values: Iterable[Any]) -> bool:
    return len(set(values)) > 1


def _shorten_files(labels: list[dict[str, Any]]) -> None:
    """Keep the shortest ends of the paths that tell the files apart, so that it does not matter from which
    folder they were named."""
    parts = [PureWindowsPath(own["file"]).parts for own in labels]
    kept = 1
    while len({own[-kept:] for own in parts}) < len(set(parts)):
        kept += 1
    for own, own_parts in zip(labels, parts, strict=True):
        own["file"] = "/".join(own_parts[-kept:])
