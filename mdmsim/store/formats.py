"""The store's formats. An older one is read as it is, and is upgraded only when a run goes on in it."""

import json
import re
import sqlite3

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
}
FORMAT_VERSION = max(_STEPS)

_UNCORRECTED = (
    "stored by mdmsim 0.1, whose `perfect` kept a measured channel's own row phases and whose intervals took a "
    "stack's repeats for new matrices: run the config again in this folder to correct both"
)


def upgrade(database: sqlite3.Connection, found: int) -> None:
    """All or nothing. An empty database has format 0."""
    if steps := "".join(script for number, script in _STEPS.items() if number > found):
        database.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")


def layout_of(config: str, text: str) -> Layout:
    """A stored layout, with a doubt on the rows whose numbers have been corrected since."""
    layout = Layout.from_json(text)
    if "references" not in json.loads(text) and re.search(r"kind: measured\b", config):
        for row in layout.rows:
            if layout.labels(row).get("channel", "measured") == "measured":
                row.doubts.append(_UNCORRECTED)
    return layout
