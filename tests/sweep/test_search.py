"""`snr_db: auto`."""

import pytest

import mdmsim
from mdmsim.sweep import tasks

pytestmark = pytest.mark.usefixtures("no_plots")
LOSSY = {"modes": 3, "channel": {"mdl_db": [0, 5]}, "compensation": "optical_precoder", "trials": 64, "outage": 0.1}


@pytest.mark.filterwarnings("ignore:.*few trials dominate:mdmsim.ModelWarning")
def test_it_finds_the_penalties_of_the_whole_lattice_with_few_points():
    auto, whole = (mdmsim.run(LOSSY | {"snr_db": snr_db}) for snr_db in ("auto", {"start": 5, "stop": 30, "step": 0.5}))
    for found, expected in zip(auto.penalty, whole.penalty, strict=True):
        for column, slack in (
            ("penalty_db", 1e-9),
            ("outage_penalty_db", 1e-9),
            ("penalty_low", 0.1),
            ("penalty_high", 0.1),
        ):
            assert found[column] == pytest.approx(expected[column], abs=slack)
    assert len(auto.ber) < len(whole.ber) / 3
    assert [row for row in whole.ber if row in auto.ber] == auto.ber


@pytest.mark.filterwarnings("ignore:.*few trials dominate:mdmsim.ModelWarning")
def test_it_resumes_to_the_same_bytes_and_on_workers(tmp_path, computed, monkeypatch):
    config = LOSSY | {"snr_db": "auto", "trials": {"precision": 0.1, "max": 600}}
    mdmsim.run(config, tmp_path / "whole")
    blocks, spy = len(computed), tasks.run_block

    def interrupted(*arguments):
        if len(computed) > 1.6 * blocks:
            raise KeyboardInterrupt
        return spy(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tasks, "run_block", interrupted)
        mdmsim.run(config, tmp_path / "parts")
    assert "unfinished" in {row["status"] for row in mdmsim.load(tmp_path / "parts").penalty}
    mdmsim.run(config, tmp_path / "parts", workers=2)
    computed.clear()
    assert mdmsim.run(tmp_path / "parts/config.yaml", tmp_path / "parts") == mdmsim.load(tmp_path / "whole")
    assert computed == []
    for name in ("ber.csv", "penalty.csv"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ({"compensation": "none"}, "levels off"),
        ({"tally": {"kind": "counted", "symbols": 5}}, "No error is seen|below the"),
    ],
)
def test_it_gives_up_on_a_curve_that_cannot_cross(extra, note):
    results = mdmsim.run({"snr_db": "auto", "modes": 2, "trials": 4, "target_ber": 1e-6} | extra)
    (row,) = results.penalty
    assert (row["penalty_db"], row["status"], len(results.ber) < 25) == (None, "finished", True)
    assert any(words in row["note"] for words in note.split("|"))


def test_a_failed_point_ends_its_search_alone():
    class Broken(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            raise ValueError("no")

    with pytest.raises(mdmsim.RunError) as caught:
        mdmsim.run({"snr_db": "auto", "estimators": [Broken(), "admm"], "trials": 4, "target_ber": 1e-4})
    assert [row["penalty_db"] is None for row in caught.value.results.penalty] == [True, False]


def test_auto_stands_alone():
    with pytest.raises(mdmsim.InputError, match=r"snr_db\[1\]: `auto` finds all"):
        mdmsim.run({"snr_db": [3, "auto"]})
