import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import yaml

import mdmsim

pytestmark = [pytest.mark.usefixtures("no_plots"), pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")]
BASE = {"snr_db": [9, 11], "modes": [6], "estimators": ["admm", "perfect"], "trials": 100}


def test_extending_computes_only_what_is_missing_and_matches_a_fresh_run(tmp_path, computed):
    mdmsim.run(BASE, tmp_path / "a")
    steps = [
        ({}, 0),
        ({"snr_db": [11, 9.0], "estimators": ["perfect", {"kind": "admm", "iterations": 5, "label": "x"}]}, 0),
        ({"training": {"length": 300}, "target_ber": 0.01}, 0),
        ({"snr_db": [9, 10, 11]}, 2 * 2),
        ({"modes": [2, 6]}, 4),
        ({"estimators": ["nesterov", "admm"]}, 2 * 2),
        ({"trials": 192}, 4 * 2),  # the short second block is run again in full
        ({"trials": 64}, 0),
        ({"channel": {"mdl_db": 1}}, 4 * 2),
        ({"seed": 1}, 4 * 2),
        ({}, 0),
    ]
    for change, blocks in steps:
        computed.clear()
        extended = mdmsim.run(BASE | change, tmp_path / "a")
        assert len(computed) == blocks, change
        assert extended == mdmsim.run(BASE | change)


def test_the_saved_config_gives_the_same_tables_and_a_users_own_is_kept(tmp_path):
    mdmsim.run("measured", tmp_path / "a")
    mdmsim.run(tmp_path / "a" / "config.yaml", tmp_path / "b")
    for name in ("ber.csv", "penalty.csv", "config.yaml"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    (tmp_path / "config.yaml").write_text("snr_db: 3  # mine\ntrials: 1")
    mdmsim.run(tmp_path / "config.yaml", tmp_path)
    assert "# mine" in (tmp_path / "config.yaml").read_text()


def newer(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


def one_bit_flipped(path):
    with closing(sqlite3.connect(path)) as database:
        number = struct.pack(">d", database.execute("SELECT max(ber) FROM blocks").fetchone()[0])
    path.write_bytes(path.read_bytes().replace(number, number[:7] + bytes([number[7] ^ 1])))


def one_trial_changed(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE details SET kept = zeroblob(length(kept))")


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (one_trial_changed, "checksum"),
        (newer, "format 99, newer"),
        (one_bit_flipped, "checksum"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_text("some notes " * 99), "damaged"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_left_alone(tmp_path, cli, harm, message):
    mdmsim.run(BASE, tmp_path)
    harm(tmp_path / "run.sqlite")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (["run", "config.yaml", "--out", "."], ["report", "."]):
        code, _, said = cli(*command)
        assert (code, "run.sqlite" in said, message in said) == (2, True, True), said
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_of_format_1_opens_whole(tmp_path, cli, computed):
    stored = Path(__file__).parent / "format_1"
    for name in ("run.sqlite", "config.yaml"):
        shutil.copy(stored / name, tmp_path)
    assert cli("report", ".")[0] == 0
    for name in ("ber.csv", "penalty.csv", "mesh.csv"):
        expected = pd.read_csv(stored / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[expected.columns], expected, rtol=1e-8)
    mdmsim.run(tmp_path / "config.yaml", tmp_path)
    assert {point.timed for point, _ in computed} == {True}
    # If this fails, the model's numbers have changed, and store/revisions.py needs a row.
    fresh = [row["ber"] for row in mdmsim.run(tmp_path / "config.yaml").ber[:4]]
    assert fresh == pytest.approx(list(pd.read_csv(stored / "ber.csv").ber)[:4], rel=1e-6)


def test_format_1_is_read_unchanged_and_upgraded_by_a_run(tmp_path, computed):
    for name in ("run.sqlite", "config.yaml"):
        shutil.copy(Path(__file__).parent / "format_1" / name, tmp_path)
    before, old = (tmp_path / "run.sqlite").read_bytes(), mdmsim.load(tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == before
    assert {(row["outage_penalty_db"], "mdmsim 0.1 did not store" in row["note"]) for row in old.penalty} == {
        (None, True)
    }

    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    more = config | {"estimators": ["admm", "nesterov"], "trials": 768}
    extended, fresh = mdmsim.run(more, tmp_path), mdmsim.run(more)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (4,)
    assert [row["ber"] for row in extended.ber] == pytest.approx([row["ber"] for row in fresh.ber], rel=1e-6)
    assert extended.ber[8:] == fresh.ber[8:]
    # The old blocks leave a gap, so the trials after it are not taken for the first ones.
    assert {row["difference_db"] for row in extended.penalty if not row["update_interval_ms"]} == {None}
    assert extended.penalty[8]["outage_penalty_db"] == fresh.penalty[8]["outage_penalty_db"] > 0
    assert fresh.penalty[8]["difference_db"] is not None


def test_a_folder_of_format_1_computes_again_only_what_was_corrected(tmp_path, computed):
    shutil.copytree(Path(__file__).parent / "format_1_measured", tmp_path, dirs_exist_ok=True)
    with pytest.warns(mdmsim.ModelWarning, match="row phases.*run the config again"):
        old = mdmsim.load(tmp_path)
    assert [row["ber"] for row in old.ber] == pytest.approx(list(pd.read_csv(tmp_path / "ber.csv").ber))
    new = mdmsim.run(tmp_path / "my.yaml", tmp_path)
    redone = {(point.estimator.kind, point.compensation.kind, point.scene.channel.kind) for point, _ in computed}
    assert redone == {("perfect", "digital_precoder", "measured")}
    assert [row["ber"] for row in new.ber] == pytest.approx(
        [row["ber"] for row in mdmsim.run(tmp_path / "my.yaml").ber]
    )
    stack = next(row for row in new.ber if row["channel"] == "measured")
    assert "that of 3 matrices" in stack["note"]
