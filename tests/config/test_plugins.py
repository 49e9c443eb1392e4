import re
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

import mdmsim
from mdmsim.store.fingerprint import Fingerprint
from tests.sweep.slow_link import stored_blocks

pytestmark = pytest.mark.usefixtures("no_plots")
MANUAL = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
EXAMPLE, OTHER_PARTS = re.findall("```python\n(.*?)```", MANUAL, re.DOTALL)
COMMAND = re.search("```sh\n(.*?)```", MANUAL, re.DOTALL)[1]
NOTEBOOK = """
import numpy as np, mdmsim
GAIN, TABLE = 1.0, np.ones(3)
def helper(x, power=2): return GAIN * x**power
class Mine(mdmsim.Estimator):
    def estimate(self, inputs, intensities):
        return [helper(x) + TABLE for x in inputs]
"""


@pytest.mark.filterwarnings("ignore:.*few trials dominate:mdmsim.ModelWarning")
def test_the_manuals_example(tmp_path, cli):
    (tmp_path / "mine.py").write_text(EXAMPLE)
    assert cli(*shlex.split(COMMAND)[1:], "--set", "trials=32", "--workers", 2)[0] == 0
    assert pd.read_csv(tmp_path / "runs/ridge/ber.csv").operations_per_estimate.min() > 0
    exec(OTHER_PARTS, script := {"__name__": "script"})
    matched, inverse = (row["ber"] for row in script["results"].ber)
    assert matched > 10 * inverse
    table = pd.read_csv(tmp_path / "runs/ridge/penalty.csv").query("target_ber == 1e-3")
    assert list(table.weight.fillna(0)) == [0, 0, 0, 1, 100]
    *_, admm, light, heavy = table.penalty_db
    assert light == pytest.approx(admm, abs=0.04)
    assert heavy > light + 0.05
    code, _, message = cli("run", "quickstart", "--plugin", "mine.py", "--set", "estimators={kind: ridge, weight: -1}")
    assert (code, "weight: The value must be above 0" in message) == (2, True)


def test_an_installed_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_methods.py").write_text(EXAMPLE.replace('@mdmsim.register("ridge")', ""))
    (info := tmp_path / "lab_methods-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab_methods\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[mdmsim.estimators]\nlab = lab_methods:Ridge\nbroken = missing:Thing\n")
    monkeypatch.syspath_prepend(tmp_path)
    config = {"snr_db": 10, "estimators": ["lab"], "trials": 4}
    assert mdmsim.run(config, workers=2) == mdmsim.run(config)
    with pytest.raises(mdmsim.InputError, match=r"'broken' .* does not load"):
        mdmsim.run(config | {"estimators": ["broken"]})


def test_a_change_in_a_neighbouring_file_is_seen(tmp_path, cli, computed, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "ridge.py").write_text("import neighbour\n" + EXAMPLE.replace("self.weight", "neighbour.WEIGHT"))
    counts = []
    for text in ("WEIGHT = 1", "# a remark\nWEIGHT = 1", "WEIGHT = 2"):
        (tmp_path / "neighbour.py").write_text(text)
        sys.modules.pop("neighbour", None)
        settings = "--set", "estimators=ridge", "--set", "trials=2", "--set", "snr_db=9"
        assert cli("run", "quickstart", "--plugin", "ridge.py", "--workers", 1, *settings)[0] == 0
        counts.append(len(computed))
    assert counts == [1, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("class Mine", "# a remark\nunrelated = 3\nclass Mine", True),
        ("1.0", "1.5", False),
        ("ones(3)", "ones(4)", False),
        ("power=2", "power=3", False),
        ("GAIN * x", "GAIN / x", False),
        ("+ TABLE", "- TABLE", False),
    ],
)
def test_a_class_without_a_file_is_known_by_its_code(old, new, same):
    digests = []
    for source in (NOTEBOOK, NOTEBOOK.replace(old, new)):
        exec(source, cell := {"__name__": "__main__"})
        digests.append(Fingerprint(cell["Mine"]).digest)
    assert (digests[0] == digests[1]) == same


@pytest.mark.parametrize(("body", "message"), [("1 / 0", "ZeroDivisionError"), ("inputs", r"must be \(B, L, D\)")])
def test_an_estimator_that_raises_is_reported_and_not_stored(tmp_path, cli, body, message):
    failing = f"        if inputs.shape[2] == 3: return {body}\n        trials,"
    (tmp_path / "ridge.py").write_text(EXAMPLE.replace("        trials,", failing))
    (tmp_path / "my.yaml").write_text("snr_db: 10\nmodes: [2, 3]\nestimators: [ridge, admm]\ntrials: 4")
    code, _, said = cli("run", "my.yaml", "--plugin", "ridge.py", "--workers", 1, "--out", "out")
    assert code == 1
    assert re.search(f"1 of 4 points failed.*\n.*estimator=ridge.*modes=3.*{message}", said)
    assert list(pd.read_csv(tmp_path / "out/ber.csv").ber.isna()) == [False, True, False, False]
    assert stored_blocks(tmp_path / "out") == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "registers no estimator"),
        ("x = 1\nimport nothing_like_it", "line 2: ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        (EXAMPLE.replace('"ridge"', '"admm"'), "is built in"),
        (EXAMPLE.replace("def estimate", "def fit"), "needs a method estimate"),
    ],
)
def test_a_bad_plugin_file(tmp_path, cli, source, message):
    (tmp_path / "mine.py").write_text(source)
    code, _, said = cli("list", "--plugin", "mine.py")
    assert (code, "mine.py" in said, message in said) == (2, True, True)
