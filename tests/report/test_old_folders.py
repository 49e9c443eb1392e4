"""The notes and the update method of rows that earlier formats stored."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from mdmsim.config.loading import read_config
from mdmsim.store.formats import layout_of
from mdmsim.store.revisions import revisions_of
from mdmsim.sweep.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
DRIFT = {"coherence_time_ms": 10, "update_interval_ms": 1}
LONG = DRIFT | {"update_interval_ms": 5}
# Format 2 stored each note as its text alone. These are the opening words that it had.
OLD_TEXTS = {
    "channel_not_identified": "the training cannot identify the channel",
    "biased_by_loss": "unitary_ml assumes a lossless channel",
    "rare_failures": "a few channels may rule the mean",
}


def without_texts(layout):
    rows = [replace(row, notes=[replace(note, text="") for note in row.notes]) for row in layout.rows]
    return replace(layout, rows=rows)


@pytest.mark.parametrize(
    "config",
    [
        {"modes": 2, "training": "phase_only", "estimators": "unitary_ml", "channel": {"mdl_db": [0, 1]}},
        {"training": {"length": [6, 20]}, "refinement": {"symbols": 64}, "outage": 0.1},
        {"drift": DRIFT},
        {"drift": DRIFT, "tracking": {"symbols_per_ms": 1000}},
        {"cases": [{"drift": DRIFT}, {"drift": DRIFT, "tracking": {"symbols_per_ms": [1000, 2000]}}]},
        {"cases": [{"drift": DRIFT}, {"drift": LONG, "tracking": {"symbols_per_ms": 1000}}, {}]},
    ],
)
def test_a_layout_of_format_2_gets_the_notes_and_update_method_of_a_new_one(config):
    config = read_config({"snr_db": 10, "compensation": "optical_precoder"} | config)
    layout = make_plan(config).layout
    stored = json.loads(layout.to_json())
    del stored["outage_asked"]
    for row in stored["rows"]:
        row["doubts"] = [OLD_TEXTS[note["code"]] for note in row.pop("notes")]
        del row["upkeep"]
    assert any(row.notes or row.update_method for row in layout.rows)
    old = layout_of(yaml.safe_dump(config.filled), json.dumps(stored))
    assert {row.notes.pop().code for row in old.rows if row.update_method} <= {"stored_with_other_draws"}
    assert without_texts(old) == without_texts(layout)
    assert layout_of("", layout.to_json()) == layout


FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 100]}


@pytest.mark.parametrize(
    ("config", "doubted"),
    [
        ({"channel": FIBRE, "waveform": {"symbol_rate_gbd": 25}}, [True]),
        ({"channel": FIBRE}, [False]),
        ({"channel": FIBRE | {"length_km": [0.5, 1]}, "waveform": [{"symbol_rate_gbd": 25}, "none"]}, [0, 0, 1, 0]),
        ({"channel": ["haar", FIBRE], "modes": 2, "waveform": {"symbol_rate_gbd": [10, 25]}}, [0, 0, 0, 1]),
        (
            {
                "waveform": {"symbol_rate_gbd": 25},
                "cases": [{"channel": FIBRE | {"delays_ps_per_km": [5, 60]}}, {"channel": FIBRE}],
            },
            [False, True],
        ),
    ],
)
def test_rows_of_format_2_that_the_clock_changes_are_in_doubt(config, doubted):
    config = read_config({"snr_db": 10} | config)
    stored = json.loads(make_plan(config).layout.to_json())
    del stored["outage_asked"]
    old = layout_of(yaml.safe_dump(config.filled), json.dumps(stored))
    assert [any("clock" in note.code for note in row.notes) for row in old.rows] == doubted


def test_the_rows_of_format_3_that_are_computed_afresh_say_so():
    folder = Path(__file__).parents[1] / "store" / "format_3"
    config = read_config(folder / "my.yaml")
    plan = make_plan(config)
    old = layout_of(yaml.safe_dump(config.filled), plan.layout.to_json(), stored_format=3)
    noted = [any(note.code.startswith("stored_") for note in row.notes) for row in old.rows]
    revised = [any(entry.release == "0.4" for entry in revisions_of(plan.points[row.key])) for row in old.rows]
    assert noted == revised
    assert 0 < sum(noted) < len(noted)
