import pytest
import yaml

import mdmsim
from mdmsim.config.loading import load
from mdmsim.sweep.plan import make_plan

TEXT = """snr_db: [9, 12]
training: {kind: phase_only, length_per_mode: 30}
estimators: [admm, nesterov]
trials: 4
cases:
  - {modes: 3, training: {length: 36}}
  - modes: 4
    training: {kind: sparse, length: 64}
    estimators: {iterations: 40}
  - {modes: 3, snr_db: 10, estimators: perfect, channel: {mdl_db: 1}}
"""
SEPARATELY = [
    {"modes": 3, "training": {"kind": "phase_only", "length": 36}, "estimators": ["admm", "nesterov"]},
    {
        "modes": 4,
        "training": {"kind": "sparse", "length": 64},
        "estimators": {"kind": ["admm", "nesterov"], "iterations": 40},
    },
    {
        "modes": 3,
        "snr_db": 10,
        "training": {"kind": "phase_only", "length": 90},
        "estimators": "perfect",
        "channel": {"mdl_db": 1},
    },
]
pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")


def test_cases_give_the_rows_of_separate_runs(tmp_path, no_plots):
    results = mdmsim.run(yaml.safe_load(TEXT), tmp_path)
    apart = [row for own in SEPARATELY for row in mdmsim.run({"snr_db": [9, 12], "trials": 4} | own).ber]
    assert [{key: row[key] for key in own} for row, own in zip(results.ber, apart, strict=True)] == apart
    assert [(row["training"], row["mdl_db"]) for row in results.ber[3:]] == [
        ("phase_only", 0),
        *[("sparse", 0)] * 4,
        ("phase_only", 1),
    ]
    assert mdmsim.run(tmp_path / "config.yaml") == results == mdmsim.load(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length: 64", "lenght: 64", r"line 8 \(cases\[1\]\): training.lenght: .*'length'"),
        ("modes: 4", "mode: 4", r"line 7 \(cases\[1\]\): mode: unknown key"),
        ("modes: 4", "trials: 4", r"line 7: cases\[1\].trials: belongs to the whole run"),
        ("{mdl_db: 1}", "{groups: [2, 2]}", r"line 10 \(cases\[2\]\): channel: groups .* add up to 4"),
        ("{modes: 3, training: {length: 36}}", "3", r"cases\[0\]: must be a mapping"),
        (TEXT[TEXT.index("cases") :], "cases: {modes: 2}", "cases: must be a list"),
    ],
)
def test_an_error_names_the_case_and_its_line(tmp_path, old, new, message):
    (tmp_path / "my.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(mdmsim.InputError, match=message):
        make_plan(load(tmp_path / "my.yaml"))


def test_settings_reach_into_cases_and_say_when_they_are_overridden(tmp_path):
    (tmp_path / "my.yaml").write_text(TEXT)
    assert [case.values["modes"] for case in load(tmp_path / "my.yaml", ["cases.1.modes=5"]).cases] == [[3], [5], [3]]
    with pytest.warns(mdmsim.ModelWarning, match="the cases override modes"):
        load(tmp_path / "my.yaml", ["modes=5"])
