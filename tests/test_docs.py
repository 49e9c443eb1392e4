import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mdmsim.config.columns import BER_COLUMNS, PENALTY_COLUMNS
from mdmsim.config.loading import KEYS
from mdmsim.config.parts import PARTS
from mdmsim.link.pipeline import run_link
from mdmsim.parameters import keys_of

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def test_the_architecture_shows_the_pipeline_as_it_is():
    assert inspect.getsource(run_link) in PAGES["architecture.md"]


def test_every_key_kind_parameter_and_column_is_in_the_manual():
    models = [model for part in PARTS.values() for model in part.built_in.values()]
    names = {*KEYS, *(name for model in models for name in (model.kind, *keys_of(model)) if name)}
    assert not names - set(re.findall(r"\w+", PAGES["config.md"] + PAGES["estimators.md"]))
    assert not {*BER_COLUMNS, *PENALTY_COLUMNS} - set(re.findall(r"\w+", PAGES["outputs.md"]))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?s)```.*?```", "", PAGES[name])):
        assert (folder / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[Path(target).name or name])
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    page = PAGES["tutorial.md"]
    steps, (shown,) = (re.findall(f"(?s)\n\n```{language}\n(.*?)```", page) for language in ("python", ""))
    done = subprocess.run([sys.executable, "-c", "\n".join(steps)], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.endswith(shown)) == (0, True), done.stdout + done.stderr
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"tutorial/(\w+\.png)", page))
