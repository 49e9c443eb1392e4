"""A run uses the stored points that are still right, and says what changed for the others."""

import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.report.folder import stored_run
from mdmsim.store import revisions
from mdmsim.store.database import Store
from mdmsim.store.identity import Identities
from mdmsim.sweep import plan

pytestmark = pytest.mark.usefixtures("no_plots")
FORMAT_3 = Path(__file__).parent / "format_3"
BASE = {"snr_db": 10, "modes": 2, "compensation": "none", "trials": 2}
NOTEBOOK = """
import numpy as np, mdmsim
SCALE, scale = 1, 7
def leak():
    with open("leak.txt") as file: return float(next(file))
class Leaky(mdmsim.Channel):
    scale: float = 1.0
    def draw(self, rng, trials, modes): return np.tile(np.eye(modes) + SCALE * self.scale * leak(), (trials, 1, 1))
"""


@pytest.fixture
def run_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("leak.txt").write_text("0")

    def run(old="", new=""):
        monkeypatch.setitem(sys.modules, "__main__", notebook := ModuleType("__main__"))
        exec(NOTEBOOK.replace(old, new), vars(notebook))
        return mdmsim.run(BASE | {"channel": notebook.Leaky()}, "out").ber[0]["ber"]

    return run


def test_a_file_that_is_read_with_open_is_named_when_it_changes(run_notebook):
    tight = run_notebook()
    Path("leak.txt").write_text("0.5")
    with pytest.warns(mdmsim.ModelWarning, match=r"1 stored point is kept.*What changed: the file leak.txt\.$"):
        assert run_notebook() > 10 * tight
    run_notebook()  # Nothing is computed again, so there is no warning.


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [("= 1, 7", "= 2, 7", "SCALE"), ("return float", "return 2 * float", "leak"), ("+ SCALE", "- SCALE", "Leaky.draw")],
)
def test_changed_code_is_named(run_notebook, old, new, name):
    run_notebook()
    with pytest.warns(mdmsim.ModelWarning, match=f"What changed: `{name}`.$"):
        run_notebook(old, new)


def test_a_point_whose_released_key_held_a_namesake_of_an_attribute_is_kept(run_notebook, monkeypatch, computed):
    with monkeypatch.context() as released:
        released.setattr(plan, "Identities", lambda: Identities(as_released=True))
        run_notebook()
    (released_key,) = stored_run(Path("out")).running_totals
    run_notebook()
    with Store(Path("out")) as store:
        (key,) = store.keys()
    assert key != released_key
    run_notebook("1, 7", "1, 8")
    assert len(computed) == 1


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 1}, "in the config: seed."),
        ({"snr_db": [8, 9], "channel": {"mdl_db": 1}}, "in the config: channel.mdl_db, snr_db."),
        ({"modulation": "pam4"}, "in the config: modulation."),
        ({"cases": [{"seed": 1}, {"modes": 3}]}, "leaves out that combination"),
    ],
)
@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_changed_settings_are_named(tmp_path, capsys, change, said):
    mdmsim.run(BASE, tmp_path)
    mdmsim.run(BASE | change, tmp_path, progress=True)
    assert said in capsys.readouterr().err


def test_a_changed_channel_file_is_named_and_not_mixed_with_the_old(tmp_path):
    config = BASE | {"channel": {"kind": "measured", "file": tmp_path / "H.npy"}}
    np.save(tmp_path / "H.npy", np.eye(2))
    before = mdmsim.run(config, tmp_path).ber[0]["ber"]
    np.save(tmp_path / "H.npy", np.eye(2) + 0.2)
    with pytest.warns(mdmsim.ModelWarning, match="What changed: the matrices read for `channel`"):
        after = mdmsim.run(config, tmp_path).ber[0]["ber"]
    assert after == mdmsim.run(config).ber[0]["ber"] > 1.5 * before


def test_a_revision_is_named(tmp_path, monkeypatch):
    mdmsim.run(BASE, tmp_path)
    monkeypatch.setattr(revisions, "REVISIONS", [revisions.Revision("9.9", bool, "All points", "They were wrong.")])
    with pytest.warns(mdmsim.ModelWarning, match="Release 9.9 changed.*all points.*They were wrong"):
        mdmsim.run(BASE, tmp_path)


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_a_folder_of_format_3_opens_whole(tmp_path, cli):
    shutil.copy(FORMAT_3 / "run.sqlite", tmp_path)
    assert cli("report", ".")[0] == 0
    assert (tmp_path / "run.sqlite").read_bytes() == (FORMAT_3 / "run.sqlite").read_bytes()
    for name in ("ber.csv", "penalty.csv"):
        expected = pd.read_csv(FORMAT_3 / name).drop(columns="note")
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[expected.columns], expected, rtol=1e-8)
    assert "eye" in list(stored_run(tmp_path).running_totals.values())[-1].total.survey


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_a_folder_of_format_3_gains_costs_and_downtimes_and_computes_only_what_was_revised(tmp_path, computed):
    shutil.copytree(FORMAT_3, tmp_path / "old")
    config = FORMAT_3 / "my.yaml"
    points = list(plan.make_plan(read_config(config)).points.values())
    revised = [point for point in points if any(row.release > "0.3" for row in revisions.revisions_of(point))]
    with pytest.warns(mdmsim.ModelWarning, match="Release 0.4 changed") if revised else nullcontext():
        mdmsim.run(config, tmp_path / "old")
    redone = [point for point, _ in computed]
    assert [point for point in points if point in redone] == revised
    assert len(revised) <= 4

    # If this fails, the model's numbers have changed, and store/revisions.py needs a row.
    mdmsim.run(config, tmp_path / "fresh")
    resumed, fresh = (
        [each.total for each in stored_run(tmp_path / name).running_totals.values()] for name in ("old", "fresh")
    )
    assert [total.ber for total in resumed] == pytest.approx([total.ber for total in fresh], rel=1e-4)
    assert [total.downtime for total in resumed] == pytest.approx([total.downtime for total in fresh])
    assert resumed[5].downtime == pytest.approx(0.01 / (0.01 + 0.09))
    for name in ("solve_operations", "solve_seconds"):
        assert [bool(total.survey.get(name)) for total in resumed] == [1, 1, 1, 0, 0, 1, 0, 1, 1]
