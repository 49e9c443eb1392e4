"""The store's formats. An older one is read as it is, and is upgraded only when a run goes on in it."""

import json
import re
import sqlite3
from typing import Any, NamedTuple

import yaml

from mdmsim.link.pipeline.point import Point
from mdmsim.notes import doubt, info
from mdmsim.store.layout import Layout

APPLICATION_ID = 0x4D444D53  # "MDMS"

# Each step takes a store from the format before to its own.
_STEPS = {
    1: f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE plan (id INTEGER PRIMARY KEY CHECK (id = 1), config TEXT, layout TEXT, checksum INTEGER);
CREATE TABLE runs (id INTEGER PRIMARY KEY, started TEXT, versions TEXT, wall_seconds REAL, work_seconds REAL);
CREATE TABLE blocks (
    point TEXT, block INTEGER, trials INTEGER, ber REAL, spread REAL, worst REAL, crosstalk REAL,
    bits INTEGER, errors INTEGER, survey TEXT, checksum INTEGER, PRIMARY KEY (point, block, trials)
) WITHOUT ROWID;
""",
    # `kept` holds each trial's BER and crosstalk, as little-endian doubles. A block of format 1 has no row here.
    2: """
CREATE TABLE details (
    point TEXT, block INTEGER, trials INTEGER, iterated INTEGER, iterations INTEGER, unconverged INTEGER,
    kept BLOB, checksum INTEGER, PRIMARY KEY (point, block, trials)
);
""",
    # Only for points that change in time: the share of lost slots, and the BERs of each kept trial's slots.
    3: """
CREATE TABLE slots (
    point TEXT, block INTEGER, trials INTEGER, lost REAL, kept_slots BLOB, slots_checksum INTEGER,
    PRIMARY KEY (point, block, trials)
);
""",
    # `control` has rows only for points that change in time, or whose setup fits a model. `costs` holds each `Cost`
    # as JSON, under the number of trials on which it was measured. `ingredients` holds each key's
    # `Ingredients` as JSON.
    4: """
CREATE TABLE control (
    point TEXT, block INTEGER, trials INTEGER, downtime REAL, resets_per_ms REAL, misfit REAL, control_checksum INTEGER,
    PRIMARY KEY (point, block, trials)
);
CREATE TABLE costs (point TEXT, trials INTEGER, cost TEXT, checksum INTEGER, PRIMARY KEY (point, trials));
CREATE TABLE ingredients (point TEXT PRIMARY KEY, ingredients TEXT, checksum INTEGER);
""",
}
FORMAT_VERSION = max(_STEPS)


class BlockTable(NamedTuple):
    """A table that holds some fields of a block's `TrialStatistics`, between the block's place and a checksum."""

    name: str
    since_format: int
    fields: tuple[str, ...]


BLOCK_TABLES = (
    BlockTable("blocks", 1, ("ber", "spread", "worst", "crosstalk", "bits", "errors", "survey")),
    BlockTable("details", 2, ("iterated", "iterations", "unconverged", "kept")),
    BlockTable("slots", 3, ("lost", "kept_slots")),
    BlockTable("control", 4, ("downtime", "resets_per_ms", "misfit")),
)

_TRUE_ROW_PHASES = doubt(
    "stored_before_a_correction",
    "This point was stored by mdmsim 0.1, whose `perfect` kept a measured channel's own row phases, and whose "
    "intervals took a stack's repeats for new matrices. To correct both, run the config again in this folder.",
)
_ONE_SIDED = "This point was stored by a release in which the fibre moved only at its output"
_ONE_SIDED_MOTION = doubt(
    "stored_before_two_sided_drift",
    f"{_ONE_SIDED}, so a precoder's cancellation of leakage or loss never went stale. To correct that, run the config "
    "again in this folder.",
)
_SAME_MOTION = info(
    "stored_with_other_draws",
    f"{_ONE_SIDED}. On this channel that gives the same mean, but an outage of averages over time. A run in this "
    "folder computes the point afresh.",
)
_DRAGGED_CLOCK = doubt(
    "stored_before_main_pulse_clock",
    "This point was stored by a release whose sampling clock followed the mean of all echoes, so a distant echo could "
    "drag it off the pulse. To correct that, run the config again in this folder.",
)
_EARLIER_SETUP = info(
    "stored_with_an_earlier_setup",
    "This point was stored by a release whose setups were told the readings' unit and noise. A run in this folder "
    "computes it afresh.",
)
_EARLIER_WAVEFORM = info(
    "stored_with_an_earlier_waveform",
    "This point was stored by a release with other random data in its waveform, and in which a near echo could drag "
    "the clock. A run in this folder computes it afresh.",
)
_ECHO_WITHOUT_PHASE = doubt(
    "stored_before_shared_echoes",
    "This point was stored by a release that ignored a measured file's frequencies, and the phase of any echo that "
    "all modes share. To correct that, run the config again in this folder.",
)
_LOSSLESS_HAAR = {"kind": "haar", "groups": None, "crosstalk_db": None, "mdl_db": 0.0}
# Format 2 stored a note as its text alone. These are all that it had, by their opening words.
_CODES = {
    "the channel file holds": "matrices_left_out",
    "a few channels may rule": "rare_failures",
    "the training cannot identify": "channel_not_identified",
    "unitary_ml assumes": "biased_by_loss",
}
_OLD_DEFAULT_OUTAGE = 0.01


def upgrade(database: sqlite3.Connection, stored_format: int) -> None:
    """Bring a database to the current format, wholly or not at all. An empty database has format 0."""
    if steps := "".join(script for number, script in _STEPS.items() if number > stored_format):
        database.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")


def layout_of(config: str, text: str, stored_format: int = FORMAT_VERSION) -> Layout:
    """Return a stored layout of any format, with a note on the rows whose numbers have been corrected since."""
    data = json.loads(text)
    if "outage_asked" not in data:
        _complete_layout_before_format_3(data, config)
    if stored_format < 4:
        _add_notes_before_format_4(data, config)
    return Layout.from_dict(data)


def _cases_of(config: str) -> list[dict[str, Any]]:
    """Return each case of a stored config, together with the settings that all cases share."""
    filled = yaml.safe_load(config) or {}
    return [filled | case for case in filled.get("cases") or [{}]]


def _add_notes_before_format_4(data: dict[str, Any], config: str) -> None:
    """Add a note to each row of a parsed layout whose setup or waveform has been revised since."""
    cases = _cases_of(config)
    for row in data["rows"]:
        labels = dict(zip(data["columns"], row["labels"], strict=True))
        if _setting("setup", "kind", labels, cases) in ("probing", "self_configuration", "dithering"):
            row["notes"].append(vars(_EARLIER_SETUP))
        if _setting("waveform", "symbol_rate_gbd", labels, cases) is not None:
            is_measured = _setting("channel", "kind", labels, cases) == "measured"
            row["notes"].append(vars(_ECHO_WITHOUT_PHASE if is_measured else _EARLIER_WAVEFORM))


def _complete_layout_before_format_3(data: dict[str, Any], config: str) -> None:
    """Add to a parsed layout what formats 1 and 2 lack. It is derived from the stored config."""
    data["outage_asked"] = data.get("outage", _OLD_DEFAULT_OUTAGE) != _OLD_DEFAULT_OUTAGE
    measured_in_format_1 = "references" not in data and re.search(r"kind: measured\b", config)
    cases = _cases_of(config)
    lossless_haar = all(case.get("channel") == _LOSSLESS_HAAR for case in cases)
    for row in data["rows"]:
        labels = dict(zip(data["columns"], row["labels"], strict=True))
        notes = [doubt(_code_of(text), text) for text in row.pop("doubts", [])]
        if measured_in_format_1 and labels.get("channel", "measured") == "measured":
            notes.append(_TRUE_ROW_PHASES)
        if row["update_interval_ms"] is not None:
            notes.append(_SAME_MOTION if lossless_haar else _ONE_SIDED_MOTION)
        if _delay_span_in_symbols(labels, cases) > 2:
            notes.append(_DRAGGED_CLOCK)
        row["notes"] = [vars(note) for note in notes]
        row["upkeep"] = _update_method(row["update_interval_ms"], labels, cases)


def downtime_before_format_4(point: Point, survey: dict[str, Any]) -> float:
    """Return the downtime of a point that changes in time, and whose blocks were stored without it.

    Such a point has heaters of unlimited range and a controller that takes no time, so only settling costs any: once
    for each setting that the setup tried, and once for the last.
    """
    if point.tracking:
        return 0.0
    setup_ms = (survey.get("mesh_settings", 0) + 1) * point.mesh.settling_ms
    return setup_ms / (setup_ms + point.drift.update_interval_ms)


def _code_of(text: str) -> str:
    return next((code for words, code in _CODES.items() if text.startswith(words)), "see_its_note")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _setting(key: str, name: str, labels: dict[str, Any], cases: list[dict[str, Any]]) -> Any:
    """Return a row's value of `key.name`. A setting that has no column is the same wherever the config gives it."""
    if name in labels:
        return labels[name]
    for case in cases:
        for component in _listed(case.get(key)):
            if not isinstance(component, dict) or name not in component:
                continue
            if labels.get(key) in (None, component.get("label") or component.get("kind")):
                return component[name]
    return None


def _delay_span_in_symbols(labels: dict[str, Any], cases: list[dict[str, Any]]) -> float:
    """Return the span of a row's modal delays. It is 0 without a fibre or a waveform."""
    length_km = _setting("channel", "length_km", labels, cases)
    delays = _setting("channel", "delays_ps_per_km", labels, cases)
    rate_gbd = _setting("waveform", "symbol_rate_gbd", labels, cases)
    if isinstance(delays, str):
        delays = delays.split()
    try:
        delays = [float(delay) for delay in delays]
        span_ps = (max(delays) - min(delays)) * float(_listed(length_km)[0])
        return 1e-3 * span_ps * float(_listed(rate_gbd)[0])
    except (TypeError, ValueError):  # A setting is missing, or is a plug-in's parameter of the same name.
        return 0.0


def _update_method(interval_ms: float | None, labels: dict[str, Any], cases: list[dict[str, Any]]) -> str | None:
    """Tracking shows in a row of format 2 only where it was swept, and otherwise in the row's case of the config."""

    def has_interval(case: dict[str, Any]) -> bool:
        drifts = _listed(case.get("drift") or {})
        return any(interval_ms in _listed(drift.get("update_interval_ms")) for drift in drifts)

    if interval_ms is None:
        return None
    if "symbols_per_ms" in labels:
        tracked = labels["symbols_per_ms"] is not None
    else:
        matching_cases = [case for case in cases if has_interval(case)] or cases
        tracked = all(case.get("tracking") for case in matching_cases)
    return "tracking" if tracked else "retraining"
