import platform
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.config.plugins import load_plugin
from mdmsim.store.database import Store
from mdmsim.store.revisions import REVISIONS, revisions_of
from mdmsim.sweep.plan import make_plan

pytestmark = [pytest.mark.usefixtures("no_plots"), pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")]
HERE = Path(__file__).parent


def test_the_manual_shows_the_table():
    lines = (HERE.parents[1] / "docs/upgrading.md").read_text(encoding="utf-8").splitlines()
    shown = [line for line in lines if line.startswith("| 0.")]
    assert sorted(shown) == sorted(f"| {row.release} | {row.points} | {row.reason} |" for row in REVISIONS)


@pytest.mark.parametrize(
    ("config", "revised"),
    [
        ({"estimators": ["maximum_likelihood", "unitary_ml"], "modes": 10}, False),
        ({"estimators": ["maximum_likelihood", "unitary_ml"], "modes": 11}, True),
        ({"estimators": "unitary_ml", "modes": 12, "channel": {"groups": [2, 10]}, "processing": "per_group"}, False),
        ({"estimators": ["perfect", "unitary_ml"], "modes": 11, "compensation": "none"}, False),
        ({"estimators": ["perfect", "admm"], "modes": 11}, False),
        ({"estimators": "perfect", "channel": {"mdl_db": 1}}, True),
        ({"estimators": "perfect", "channel": {"mdl_db": 1}, "compensation": "optical_equalizer"}, False),
        ({"estimators": "perfect", "mesh": {"phase_bits": 5}, "compensation": "optical_equalizer"}, True),
    ],
)
def test_the_rows_of_release_0_2_stay_as_they_were(config, revised):
    points = make_plan(read_config({"snr_db": 10} | config)).points.values()
    assert {sum(row.release == "0.2" for row in revisions_of(point)) for point in points} == {int(revised)}


@pytest.mark.parametrize(
    ("kind", "modes", "length", "refinement", "revised"),
    [
        ("unitary_ml", 7, 300, "none", False),
        ("unitary_ml", 8, 30, "none", True),
        ("unitary_ml", 11, 300, "none", False),
        ("maximum_likelihood", 10, 99, "none", False),
        ("maximum_likelihood", 10, 99, "decision_directed", True),
        ("maximum_likelihood", 10, 100, "none", True),
        ("admm", 10, 100, "decision_directed", False),
    ],
)
def test_likelihood_fits_are_computed_again_where_their_path_changed(kind, modes, length, refinement, revised):
    config = {"snr_db": 10, "estimators": kind, "modes": modes, "training": {"length": length}}
    (point,) = make_plan(read_config(config | {"refinement": refinement})).points.values()
    assert any(row.release == "0.3" for row in revisions_of(point)) == revised


def test_a_folder_of_format_2_computes_again_only_what_the_table_names(tmp_path, computed):
    shutil.copytree(HERE / "format_2", tmp_path, dirs_exist_ok=True)
    stored = pd.read_csv(tmp_path / "ber.csv")
    with pytest.warns(mdmsim.ModelWarning, match="moved only at its output.*run the config again"):
        old = mdmsim.load(tmp_path).ber
    assert [row["ber"] for row in old] == pytest.approx(list(stored.ber), rel=1e-8)
    assert [n for n, row in enumerate(old) if "at its output" in (row["note"] or "")] == [len(old) - 3, len(old) - 2]
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
    with Store(tmp_path) as store:  # a plug-in's digest is that of its bytecode
        same_python = store.versions()[0]["python"].split(".")[:2] == [*platform.python_version_tuple()[:2]]

    load_plugin(tmp_path / "parts.txt")
    resumed = mdmsim.run(tmp_path / "my.yaml", tmp_path)
    redone = [point for point, _ in computed]
    points = list(make_plan(read_config(tmp_path / "my.yaml")).points.values())
    revised = [any(row.release > "0.2" for row in revisions_of(point)) for point in points]
    revised[-1] |= not same_python
    assert [point in redone for point in points] == revised
    assert [point.timed for point in points[-4:]] == [False, True, True, False]
    assert revised[-4:-1] == [False, True, True]

    assert not any("stored by" in (row["note"] or "") for row in resumed.ber)

    # If this fails, the model's numbers have changed, and store/revisions.py needs a row.
    fresh = mdmsim.run(tmp_path / "my.yaml")
    assert [row["ber"] for row in resumed.ber] == pytest.approx([row["ber"] for row in fresh.ber], rel=1e-4)
