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

_UNCORRECTED = (
    "stored by mdmsim 0.1, whose `perfect` kept a measured channel's own row phases and whose intervals took a "
    "stack's repeats for new matrices: run the config again in this folder to correct both"
)
_ONE_SIDED = "stored by a release in which the fibre moved only at its output"
_ONE_SIDED_MOTION = doubt(
    "stored_before_two_sided_drift",
    f"{_ONE_SIDED}, so a precoder's cancellation of leakage or loss never went stale: run the config again in this "
    "folder to correct it",
)
_SAME_MOTION = info(
    "stored_with_other_draws",
    f"{_ONE_SIDED}. That has the same mean on this channel, but its outage is one of time averages: a run in this "
    "folder computes it afresh",
)
_DRAGGED_CLOCK = doubt(
    "stored_before_main_pulse_clock",
    "stored by a release whose sampling clock followed the mean of all echoes, so a distant one could drag it off the "
    "pulse: run the config again in this folder to correct it",
)
_LOSSLESS_HAAR = {"kind": "haar", "groups": None, "crosstalk_db": None, "mdl_db": 0.0}
# Format 2 stored a note as its text alone. These are all that it had, by their opening words.
_CODES = {
    "the channel file holds": "matrices_left_out",
    "a few channels may rule": "rare_failures",
    "the training cannot identify": "channel_not_identified",
    "unitary_ml assumes": "biased_by_loss",
    "stored by mdmsim 0.1": "stored_before_a_correction",
}
_OLD_DEFAULT_OUTAGE = 0.01


def upgrade(database: sqlite3.Connection, found: int) -> None:
    """All or nothing. An empty database has format 0."""
    if steps := "".join(script for number, script in _STEPS.items() if number > found):
        database.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")


def layout_of(config: str, text: str) -> Layout:
    """A stored layout of any format, with a doubt on the rows whose numbers have been corrected since."""
    data = json.loads(text)
    if "outage_asked" not in data:  # formats 1 and 2 did not tell a default from a wish
        data["outage_asked"] = data.get("outage", _OLD_DEFAULT_OUTAGE) != _OLD_DEFAULT_OUTAGE
        uncorrected = "references" not in data and re.search(r"kind: measured\b", config)
        filled = yaml.safe_load(config) or {}
        cases = [filled | case for case in filled.get("cases") or [{}]]
        plain_fibre = all(case.get("channel") == _LOSSLESS_HAAR for case in cases)
        for row in data["rows"]:
            labels, texts = dict(zip(data["columns"], row["labels"], strict=True)), row.pop("doubts", [])
            if uncorrected and labels.get("channel", "measured") == "measured":
                texts.append(_UNCORRECTED)
            row["notes"] = [vars(doubt(_code_of(own), own)) for own in texts]
            if row["update_interval_ms"] is not None:
                row["notes"].append(vars(_SAME_MOTION if plain_fibre else _ONE_SIDED_MOTION))
            if _delay_span(labels, cases) > 2:
                row["notes"].append(vars(_DRAGGED_CLOCK))
            row["upkeep"] = _upkeep_of(row["update_interval_ms"], labels, cases)
    return Layout.from_dict(data)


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


def _delay_span(labels: dict[str, Any], cases: list[dict[str, Any]]) -> float:
    """In symbols; 0 without a fibre or a waveform. A setting that has no column is the same wherever it stands."""

    def setting(key: str, name: str) -> Any:
        choices = (own for case in cases for own in _listed(case.get(key)) if isinstance(own, dict))
        chosen = (own for own in choices if labels.get(key) in (None, own.get("label") or own.get("kind")))
        return labels.get(name, next((own[name] for own in chosen if name in own), None))

    length, delays = (setting("channel", name) for name in ("length_km", "delays_ps_per_km"))
    rate = setting("waveform", "symbol_rate_gbd")
    try:
        delays = [float(delay) for delay in (delays.split() if isinstance(delays, str) else delays)]
        return 1e-3 * ((max(delays) - min(delays)) * float(_listed(length)[0])) * float(_listed(rate)[0])
    except (TypeError, ValueError):  # one is missing, or is a plug-in's parameter of the same name
        return 0.0


def _upkeep_of(interval_ms: float | None, labels: dict[str, Any], cases: list[dict[str, Any]]) -> str | None:
    """Tracking shows in a row of format 2 only where it was swept, and otherwise in the row's case of the config."""

    def has_interval(case: dict[str, Any]) -> bool:
        return any(interval_ms in _listed(own.get("update_interval_ms")) for own in _listed(case.get("drift") or {}))

    if interval_ms is None:
        return None
    if "symbols_per_ms" in labels:
        tracked = labels["symbols_per_ms"] is not None
    else:
        tracked = all(case.get("tracking") for case in list(filter(has_interval, cases)) or cases)
    return "tracking" if tracked else "retraining"
