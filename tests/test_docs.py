import doctest
import importlib
import inspect
import pydoc
import re
import shlex
import sys
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import numpy as np
import pytest
import yaml

import mdmsim
from docs.tools import reference
from mdmsim import cli
from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.config.columns import BER_COLUMNS, PENALTY_COLUMNS
from mdmsim.config.loading import read_config
from mdmsim.config.parts import PARTS
from mdmsim.config.reference import component_key, kinds_of, plain_keys
from mdmsim.config.values import KEYS
from mdmsim.link.pipeline.run import run_link
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import make_plan

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
SOURCES = sorted(ROOT.glob("mdmsim/**/*.py"))
NOT_INSTALLED = "dask_jobqueue|ofiber|pyMMF"  # an example that imports one of these is not run


def test_the_architecture_shows_the_pipeline_as_it_is():
    assert inspect.getsource(run_link) in PAGES["architecture.md"]


def test_every_key_and_kind_has_a_meaning():
    kinds = [kind for component in PARTS for kind in kinds_of(component)]
    keys = [*plain_keys(), *map(component_key, PARTS), *(key for kind in kinds for key in kind.parameters)]
    assert set(KEYS) <= {key.name for key in keys}
    assert [key.name for key in keys if not key.meaning] + [kind.name for kind in kinds if not kind.text] == []


def test_the_defaults_that_the_reference_shows_are_those_of_a_run():
    shown = {key.name: key.default for key in [*plain_keys(), *map(component_key, PARTS)] if key.name in KEYS}
    spelt = {name: yaml.safe_load(default) for name, default in shown.items() if default != "unset"}
    assert make_plan(read_config({"snr_db": 9} | spelt)).points == make_plan(read_config({"snr_db": 9})).points
    assert read_config({"snr_db": 9} | spelt).filled.items() >= read_config({"snr_db": 9}).filled.items()


@pytest.mark.parametrize(("name", "text"), reference.pages().items(), ids=["keys", "api"])
def test_the_reference_is_up_to_date(name, text):
    assert PAGES[name].splitlines() == text.splitlines(), "`make docs` writes it again"


def test_every_column_is_in_the_manual():
    assert not {*BER_COLUMNS, *PENALTY_COLUMNS} - set(re.findall(r"\w+", PAGES["outputs.md"]))


@pytest.mark.parametrize("name", mdmsim.__all__)
def test_a_public_name_has_an_example_and_a_short_help(name):
    thing = getattr(mdmsim, name)
    assert ">>>" in thing.__doc__
    assert len(pydoc.render_doc(thing).splitlines()) < 100


@pytest.mark.parametrize("path", [path for path in SOURCES if ">>>" in path.read_text("utf-8")], ids=lambda p: p.stem)
def test_the_examples_in_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module, extraglobs={"np": np}).failed == 0


def test_the_code_that_the_model_names_exists():
    named = re.findall(r"\[`([\w.]+)`\]\(\.\./(mdmsim/[\w/]+)\.py\)", PAGES["model.md"])
    assert len(named) > 10
    for name, path in named:
        attrgetter(name)(importlib.import_module(path.replace("/", ".")))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?s)```.*?```", "", PAGES[name])):
        assert (folder / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[Path(target).name or name])
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def blocks(name, language):
    return [code for own, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[name]) if own == language]


def run_a_point(config, settings=()):
    """Every point is checked, and the first gets a trial."""
    point = next(iter(make_plan(read_config(config, settings)).points.values()))
    (outcome,) = run_block([point], 0, 1)
    assert isinstance(outcome, TrialStatistics), outcome


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
@pytest.mark.parametrize("name", PAGES)
def test_the_examples_of_a_page(name, tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    np.savez("tm.npz", T=rng.normal(size=(110, 110, 2)) @ [1, 1j])
    np.save("sweep.npy", np.tile(np.linalg.qr(rng.normal(size=(2, 2, 2)) @ [1, 1j])[0], (201, 1, 1)))

    monkeypatch.setitem(sys.modules, "example", script := ModuleType("example"))
    for code in blocks(name, "python") if name != "architecture.md" else []:  # it shows fragments of the source
        if not re.search(NOT_INSTALLED, code):
            exec(code, vars(script))
    plt.close("all")
    if name == "tutorial.md":
        assert capsys.readouterr().out == "".join(blocks(name, ""))
        assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"tutorial/(\w+\.png)", PAGES[name]))

    for text in blocks(name, "yaml"):
        config, title = yaml.safe_load(text), re.match(r"# (\S+\.yaml)|", text)[1] or "example.yaml"
        if title.startswith("configs/"):
            assert config == yaml.safe_load((ROOT / title).read_text("utf-8"))
        Path(Path(title).name).write_text(
            text + "snr_db: 11" * config.keys().isdisjoint(["snr_db", "power_dbm"]), "utf-8"
        )
        run_a_point(Path(title).name)

    for line in re.findall(r"(?m)^(?:python -m )?mdmsim ([^#>\n]*)", "".join(blocks(name, "sh")).replace("\\\n", "")):
        options = cli._parser().parse_args(shlex.split(line))
        if options.command == "run" and not options.config.startswith("runs/"):
            run_a_point(options.config, options.set)
        elif options.command == "list":
            assert cli.main(shlex.split(line)) == 0


def test_the_first_run_prints_what_the_manual_shows(capsys, tmp_path):
    assert cli.main(["run", "quickstart", "--no-plots", "--workers", "1", "--out", str(tmp_path)]) == 0
    assert [capsys.readouterr().out] == blocks("getting-started.md", "")
