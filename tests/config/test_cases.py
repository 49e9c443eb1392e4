import pytest
import yaml

import mdmsim
from mdmsim.config.loading import read_config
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
        ("modes: 4", "mode: 4", r"line 7 \(cases\[1\]\): mode: There is no such key"),
        ("modes: 4", "trials: 4", r"line 7: cases\[1\].trials: This key belongs to the whole run"),
        ("{mdl_db: 1}", "{groups: [2, 2]}", r"line 10 \(cases\[2\]\): channel: The groups .* hold 4 modes"),
        ("{modes: 3, training: {length: 36}}", "3", r"cases\[0\]: A case must be a mapping"),
        (TEXT[TEXT.index("cases") :], "cases: {modes: 2}", "cases: The cases must be a list"),
    ],
)
def test_an_error_names_the_case_and_its_line(tmp_path, old, new, message):
    (tmp_path / "my.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(mdmsim.InputError, match=message):
        make_plan(read_config(tmp_path / "my.yaml"))


def test_settings_reach_into_cases_and_say_when_they_are_overridden(tmp_path):
    (tmp_path / "my.yaml").write_text(TEXT)
    assert [case.values["modes"] for case in read_config(tmp_path / "my.yaml", ["cases.1.modes=5"]).cases] == [
        [3],
        [5],
        [3],
    ]
    with pytest.warns(mdmsim.ModelWarning, match="The cases override modes"):
        read_config(tmp_path / "my.yaml", ["modes=5"])


FIBRE = {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 1]}


def changed(key, base, own, by):
    """The choices of a component, once a case or --set has changed it."""
    config = {"snr_db": 1} | ({} if base is None else {key: base})
    if by == "case":
        loaded = read_config(config | {"cases": [{key: own}]})
    elif isinstance(own, dict):
        loaded = read_config(config, [f"{key}.{name}={value}" for name, value in own.items()])
    else:
        loaded = read_config(config, [f"{key}={own}"])
    return [choice.value for choice in loaded.cases[0].components[key].choices]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("by", ["case", "set"])
@pytest.mark.parametrize(
    ("key", "bases", "own", "meant"),
    [
        ("channel", [{"mdl_db": 3}, {"kind": "Haar", "mdl_db": 3}, [{"mdl_db": 3}]], FIBRE, FIBRE | {"mdl_db": 3}),
        ("channel", [{"length_km": 1}], {"kind": "fibre", "delays_ps_per_km": [0, 1]}, FIBRE),
        (
            "training",
            [{"length": 9}, {"kind": "gaussian", "length": 9}, {"kind": ["gaussian", "phase_only"], "length": 9}],
            {"kind": "sparse"},
            {"kind": "sparse", "length": 9},
        ),
        (
            "modulation",
            [{"extinction_db": 9}, {"kind": "ook", "extinction_db": 9}],
            {"kind": "pam4"},
            {"kind": "pam4", "extinction_db": 9},
        ),
        ("estimators", [None, "admm", ["admm"]], {"iterations": 3}, {"kind": "admm", "iterations": 3}),
        ("refinement", [None, "none", {"kind": "none"}], {"rounds": 2}, {"rounds": 2}),
        ("refinement", [{"rounds": 2}, {"kind": "decision_directed", "rounds": 2}], {"kind": "none"}, "none"),
        ("refinement", [["none", "decision_directed"]], {"rounds": 2}, ["none", {"rounds": 2}]),
        ("compensation", ["none", {"kind": "none"}], {"label": "bare"}, "none"),
        ("tracking", [None, "none"], {"symbols_per_ms": 9}, {"symbols_per_ms": 9}),
        ("tracking", [{"symbols_per_ms": 9}], "none", "none"),
        ("estimators", [[{"kind": "admm", "rho": 2}, "nesterov"]], "perfect", "perfect"),
    ],
)
def test_spellings_of_one_config_are_changed_alike(by, key, bases, own, meant):
    for base in bases:
        assert changed(key, base, own, by) == changed(key, None, meant, "case")


@pytest.mark.parametrize("by", ["case", "set"])
@pytest.mark.parametrize(
    ("key", "base", "own", "meant", "lost"),
    [
        ("tally", {"patterns": 8}, {"kind": "counted"}, "counted", "patterns"),
        ("tally", {"kind": "analytic", "patterns": 8}, {"kind": "counted"}, "counted", "patterns"),
        ("channel", FIBRE | {"mdl_db": 3}, {"kind": "haar"}, {"mdl_db": 3}, "length_km, delays_ps_per_km"),
        ("channel", {"mdl_db": 3}, "haar", "haar", "mdl_db"),
        ("training", {"length": 9}, ["sparse", "gaussian"], ["sparse", "gaussian"], "length"),
        ("estimators", [{"kind": "admm", "rho": 2}, "nesterov"], "admm", "admm", "rho"),
    ],
)
def test_a_setting_that_is_left_out_is_named(by, key, base, own, meant, lost):
    with pytest.warns(mdmsim.ModelWarning, match=f"{key}.*: This runs without the config's {lost}\\."):
        assert changed(key, base, own, by) == changed(key, None, meant, "case")


@pytest.mark.parametrize("by", ["case", "set"])
def test_another_kind_does_not_hide_a_misspelt_key(by):
    with pytest.raises(mdmsim.InputError, match="did you mean 'mdl_db'"):
        changed("channel", {"kind": "haar", "mdl_bd": 3}, FIBRE, by)


@pytest.mark.parametrize(("by", "nesterov"), [("case", "nesterov"), ("set", {"kind": "nesterov", "iterations": 3})])
def test_a_cases_estimator_starts_from_its_own_defaults_while_set_changes_only_the_kind(by, nesterov):
    base = {"kind": "admm", "iterations": 3, "label": "mine"}
    with pytest.warns(mdmsim.ModelWarning, match="runs without the config's iterations"):
        found = changed("estimators", base, {"kind": ["nesterov", "perfect"]}, by)
    assert found == changed("estimators", None, [nesterov, "perfect"], "case")


@pytest.mark.parametrize(
    ("key", "shared", "own"),
    [("waveform", {"symbol_rate_gbd": 50}, {"ffe_taps": 5}), ("refinement", {"symbols": 64}, {"rounds": 3})],
)
def test_a_case_keeps_the_other_settings_of_a_component_that_is_off_by_default(key, shared, own):
    filled = read_config({"snr_db": 9, key: shared, "cases": [{key: own}]}).filled
    assert filled[key].items() >= (shared | own).items()
