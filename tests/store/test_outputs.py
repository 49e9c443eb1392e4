"""No command replaces or deletes a user's own file."""

import shutil

import pytest

import mdmsim
from mdmsim.store.outputs import write_output

RUN = "run", "quickstart", "--set", "trials=2", "--set", "estimators=perfect", "--workers", 1, "--out"
NAMES = "ber.csv", "penalty.csv", "mesh.csv", "trials.csv", "report.html", "ber.png", "ber.pdf", "config.filled.yaml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_with_our_names_are_kept_and_ours_go_beside_them(cli, tmp_path):
    (mine := tmp_path / "mine").mkdir()
    for name in (*NAMES, "config.yaml"):
        (mine / name).write_text(f"my {name}, on mdmsim\n1,2\n")
    before = contents(mine)
    code, _, said = cli(*RUN, mine)
    assert (code, "ber.new.csv" in said) == (0, True)
    assert (mine / "ber.new.csv").read_text().startswith("estimator,")
    assert cli("report", mine, "--trials")[0] == 0
    after = contents(mine)
    assert before.items() <= after.items()
    assert {"ber.new.png", "ber.new.pdf", "trials.new.csv"} <= set(after)
    assert not [name for name in after if ".new2" in name]


def test_copies_of_earlier_results_are_kept(cli, tmp_path):
    assert cli(*RUN, "old")[0] == 0
    for name in ("penalty.csv", "ber.png"):
        (copies := tmp_path / f"only_{name}").mkdir()
        shutil.copy(tmp_path / "old" / name, copies)
        for command in (RUN, ("report", "old", "--out")):
            code, _, said = cli(*command, copies)
            assert (code, name in said, contents(copies)) == (2, True, {name: (tmp_path / "old" / name).read_bytes()})
    shutil.copy(tmp_path / "old/ber.png", tmp_path / "old/ber_vs_snr_final.png")
    assert cli(*RUN, "old", "--set", "seed=1", "--no-plots")[0] == 0
    assert [path.name for path in (tmp_path / "old").glob("*.png")] == ["ber_vs_snr_final.png"]


def test_an_edited_config_keeps_its_remarks(tmp_path, no_plots):
    config = tmp_path / "config.yaml"
    for trials in (1, 2):
        mdmsim.run({"snr_db": 9, "estimators": "perfect", "trials": trials}, tmp_path)
    assert not (tmp_path / "config.filled.yaml").exists()
    config.write_text(edited := config.read_text() + "# why I chose this\n")
    mdmsim.run(config, tmp_path)
    assert config.read_text() == edited


def test_the_next_free_name_is_taken(tmp_path):
    for name in ("t.txt", "t.new.txt"):
        (tmp_path / name).write_text("mine")
    for text in (b"ours 1", b"ours 2"):
        with pytest.warns(mdmsim.ModelWarning, match="kept"):
            write_output(tmp_path / "t.txt", text, b"ours")
    assert contents(tmp_path) == {"t.txt": b"mine", "t.new.txt": b"mine", "t.new2.txt": b"ours 2"}
