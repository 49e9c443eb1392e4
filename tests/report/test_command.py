import os
import re
import shutil
import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import mdmsim
from mdmsim.report.page import page
from mdmsim.report.plots.figure import plot
from mdmsim.report.tables.csv_files import stream_csv
from tests.report.test_plots import grid, legend, made_up

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
SMALL = {"snr_db": [9, 11], "modes": 2, "trials": 4, "target_ber": 1e-3}
NO_PLOTS = ["run", "quickstart", "--out", "a", "--workers", 1, "--no-plots", "--set", "estimators=admm", "--set"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_page_is_whole_in_order_and_keeps_labels_as_text(tmp_path):
    label = "<script>Arık & Kahn</script>"
    with pytest.warns(mdmsim.ModelWarning) as caught:
        mdmsim.run(SMALL | {"estimators": [{"kind": "nesterov", "iterations": 5, "label": label}]}, tmp_path)
    found = Page(tmp_path / "report.html")
    parts = [
        str(caught.pop(mdmsim.ModelWarning).message),
        "Summary",
        "penalty_db",
        "Plots",
        "Config",
        "kind: nesterov",
        "Versions",
        "numba",
    ]
    places = [found.text.index(part) for part in parts]
    assert places == sorted(places)
    assert label in found.text
    assert all(words in found.text for words in ("Bit-error ratio against SNR (dB)", "The share of bits that are"))
    assert "script" not in found.tags
    assert [link[:22] for link in found.links] == ["data:image/png;base64,"] * len(list(tmp_path.glob("*.png")))


def test_the_page_stays_small_for_thousands_of_curves():
    text = page(made_up(grid(modes=range(100), mdl_db=range(50)))._source, None)
    assert len(text) < 100_000
    assert "500 of 5000" in text


def test_without_plots_the_old_ones_stay_only_while_they_are_true(cli):
    cli(*NO_PLOTS, "trials=2")
    assert (Page("a/report.html").links, list(Path("a").glob("*.png"))) == ([], [])
    cli("report", "a", "--trials")
    cli(*NO_PLOTS, "trials=2")
    assert {"ber.png", "trials.csv"} < set(files("a"))
    cli(*NO_PLOTS, "trials=3")
    assert not {"ber.png", "ber.pdf", "trials.csv"} & set(files("a"))


def test_several_runs_are_laid_over_each_other_and_left_alone(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "mdmsim.report.folder.write_plots", lambda tables, *_: figures.append(plot(tables, "ber")) or []
    )
    first = mdmsim.run(SMALL | {"channel": {"mdl_db": [0, 1]}}, "x/run")
    second = mdmsim.run(SMALL | {"channel": {"mdl_db": 0.5}, "target_ber": 2e-3, "shot_noise": [0, 0.1]}, "y/run")
    before = files("x/run"), files("y/run")
    code, text, said = cli("report", "x/run", "y/run", "x/run/", "--trials")
    out = Path("reports", "x_run+y_run")
    assert (code, str(out) in said, (files("x/run"), files("y/run"))) == (0, True, before)
    assert re.search("penalty_db at 0.001 +penalty_db at 0.002", text)
    ber, trials = pd.read_csv(out / "ber.csv"), pd.read_csv(out / "trials.csv")
    assert list(ber.ber) == pytest.approx([row["ber"] for row in first.ber + second.ber])
    assert ber[["run", "mdl_db", "shot_noise"]].drop_duplicates().values.tolist() == [
        *(["x/run", 0, 0], ["x/run", 1, 0]),
        *(["y/run", 0.5, 0], ["y/run", 0.5, 0.1]),
    ]
    assert list(trials.groupby(["run", "mdl_db", "shot_noise", "snr_db"]).ber.mean()) == pytest.approx(list(ber.ber))
    assert trials["penalty_db_at_0.002"].notna().groupby(trials.run).any().tolist() == [False, True]
    assert all(any(name in entry for entry in legend(figures[-1])) for name in ("x/run", "y/run"))
    code, _, said = cli("report", "x/run", "y/run", "--out", "y/run")
    assert (code, "holds a run" in said, files("y/run")) == (2, True, before[1])


def test_a_long_table_is_not_held_in_memory(tmp_path):
    tracemalloc.start()
    path = stream_csv(tmp_path / "long.csv", ({"trial": k, "label": "x" * 200} for k in range(20_000)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < path.stat().st_size / 4
    assert list(pd.read_csv(path).trial) == list(range(20_000))


@pytest.mark.skipif(os.name != "posix", reason="needs a folder's rights")
def test_a_read_only_folder_of_format_1_is_reported_elsewhere(tmp_path):
    bound = [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override"]  # root heeds rights without it
    if bound and (not shutil.which("setpriv") or subprocess.run([*bound, "true"]).returncode):
        pytest.skip("root cannot be held to a folder's rights here")
    old = shutil.copytree(Path(__file__).parents[1] / "store" / "format_1", tmp_path / "old")
    before = files(old)
    for path in [*old.iterdir(), old]:
        path.chmod(0o555)
    command = [*bound, sys.executable, "-m", "mdmsim", "report", "old", "--trials"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    old.chmod(0o755)
    assert (done.returncode, "penalty_db" in done.stdout, files(old)) == (0, True, before)
    assert "are in reports/old" in done.stderr
    assert "There is no trials.csv: mdmsim 0.1 did not store" in done.stderr
    assert {"ber.csv", "ber.png", "report.html"} < set(files(tmp_path / "reports" / "old"))
