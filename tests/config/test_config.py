import codecs
import random
import re

import numpy as np
import pytest
import yaml

import mdmsim
from mdmsim.bundled import bundled_configs
from mdmsim.config.loading import read_config
from mdmsim.config.notation import advice_on
from mdmsim.config.parts import PARTS
from mdmsim.config.values import Values
from mdmsim.sweep.plan import make_plan

GOOD = (
    "# Arık's link, 50 µm\nsnr_db: {start: 8, stop: 9, step: 1e-1}\ntarget_ber: 1e-3\nestimators: [admm]\ntrials: 1e2\n"
)
BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.fixture
def plan_of(tmp_path):
    def read(text, *settings):
        (tmp_path / "my.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return make_plan(read_config(tmp_path / "my.yaml", settings))

    return read


def column(plan, name):
    return [plan.layout.labels(row)[name] for row in plan.layout.rows]


def test_numbers_are_numbers_and_ranges_hit_their_decimals(plan_of):
    plan = plan_of(GOOD)
    assert column(plan, "snr_db") == [8, 8.1, 8.2, 8.3, 8.4, 8.5, 8.6, 8.7, 8.8, 8.9, 9]
    assert (plan.layout.target_ber, plan.layout.trials.max) == ([0.001], 100)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.encode("cp1254"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("admm", "ADMM") + "compensation: Digital-Precoder\nchannel: {kind: Haar}",
        f"---\n{GOOD}...\n",
        GOOD.replace("[admm]", "\n  - &a {kind: admm}\n  - {<<: *a, iterations: 5}"),
        GOOD.replace("trials: 1e2", "trials:\t100\t# few"),
    ],
)
def test_files_as_people_save_them(plan_of, saved):
    assert plan_of(saved).layout == plan_of(GOOD).layout


def test_a_guessed_code_page_is_mentioned_only_where_it_matters(plan_of, recwarn):
    text = "snr_db: 1\nestimators: {kind: admm, label: Müller}\n"
    assert column(plan_of(text.encode() + b"# 50 \xb5m"), "estimator") == ["Müller"]
    assert not recwarn
    with pytest.warns(mdmsim.ModelWarning, match="line 2: The line is not UTF-8"):
        assert column(plan_of(text.encode("cp1252")), "estimator") == ["Müller"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modes: 6\nmodes: 4", r"line 3: modes: This key is given twice, first on line 2"),
        ("mode: 6", "line 2: mode: There is no such key; did you mean 'modes'"),
        (
            "estimators:\n  - admm\n  - kind: admm\n    iteration: 3",
            r"line 5: estimators\[1\].iteration: .*'iterations'",
        ),
        ("estimators: [nestrov]", "did you mean 'nesterov'"),
        ("estimators: [{iterations: 3}]", "needs a kind"),
        ("estimators: [{kind: perfect, iterations: 3}]", "perfect takes no parameters"),
        ("estimators: [{kind: admm, label: a}, {kind: nesterov, label: a, iterations: 5}]", "Give one a label"),
        ("compensation: optical_equaliser", "did you mean 'optical_equalizer'"),
        ("modes:", "modes: This key is empty"),
        ("channel:", "channel: This key is empty"),
        ("modes: []", "list is empty"),
        ("modes: -2", "modes: The value must be at least 1, but you gave -2"),
        ("modes: [2, 2.5]", r"modes\[1\]: The value must be a whole number"),
        ("modes: yes", "modes: This key does not take true or false"),
        ("modes: 100000", "at most 512"),
        ("shot_noise: .nan", "shot_noise: The value must be a finite number"),
        ("shot_noise: 0,5", "shot_noise: The value must be a number, but you gave '0,5'"),
        ("shot_noise: [0,5, 1,5]", "comma inside a number"),
        ("channel: {crosstalk_db: .nan, groups: [2, 4]}", "crosstalk_db: The value must be"),
        ("modulation: {extinction_db: .nan}", "extinction_db: The value must be"),
        ("drift: {coherence_time_ms: .nan}", "coherence_time_ms: The value must be"),
        ("drift: fast", "has no kinds"),
        ("trials: 0", "trials: The value must be at least 1"),
        ("trials: [1, 2]", "cannot be swept"),
        ("trials: {max: 100}", "precision: This key is missing"),
        ("target_ber: 0.5", "target_ber: The value must be at most"),
        ("training: {length: 10, length_per_mode: 5}", "You gave both length and length_per_mode"),
        ("training: {length: 1e9}", "at most 1000000"),
        ("modes: 500\ntraining: {length: 1e6}", "over the limit of 40,000"),
        ("modes: 500\ntraining: {length: 40000}\nestimators: interior_point", "up to 40 modes"),
        ("modes: {start: 1, stop: 5, step: 0}", "never gets from 1 to 5"),
        ("shot_noise: {start: 0, stop: 1, step: 1e-12}", "over 100,000 values"),
        ("modes: {start: 1, stop: 400}\nseed: {start: 1, stop: 400}", "160,000 points"),
        ("modes: 4\nchannel: {groups: [2, 4]}", "hold 6 modes, but the link has 4"),
        ("channel: {crosstalk_db: -30}", "between mode groups"),
        ("channel: {groups: [2, 4], crosstalk_db: -1}", "must be below -3.52"),
        ("channel: {kind: measured}", "file: This key is missing"),
        ("channel: {kind: measured, file: gone.npy}", "channel.file: .*gone.npy"),
        ("processing: per_group", "needs mode groups"),
        ("mesh: {phase_bits: 6}", "compensation is digital_precoder"),
        (
            "refinement: decision_directed\ncompensation: [optical_precoder, optical_equalizer]",
            "needs a precoder",
        ),
        ("modes: !!python/object/apply:os.getpid []", "runs no code"),
        ("modes: [2, 4", "not valid YAML"),
        ("training:\n\tlength: 3", "spaces, not tabs"),
        ("modes: &m [*m]", "aliases"),
        pytest.param(BOMB, "aliases", id="alias bomb"),
        pytest.param("modes: " + "[" * 5000, "deep", id="deep"),
        pytest.param("#" * 1_000_001, "at most 1 MB", id="huge"),
    ],
)
def test_bad_configs_name_the_file_the_key_and_the_mend(plan_of, text, message):
    with pytest.raises(mdmsim.InputError, match=f"my.yaml.*{message}") as caught:
        plan_of(f"snr_db: 10\n{text}")
    assert len(str(caught.value).partition("my.yaml")[2]) < 320


@pytest.mark.parametrize(
    ("text", "message"), [("", "snr_db: This key is missing"), ("- 3", "key: value"), (b"\x00\x01\x02\xff", "")]
)
def test_files_that_are_no_config(plan_of, text, message):
    with pytest.raises(mdmsim.InputError, match=f"my.yaml.*{message}"):
        plan_of(text)


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_mangled_configs_never_crash(plan_of):
    dice, refused = random.Random(1), 0
    texts = [bundled_configs()[name].read_text() for name in ("mesh", "drift", "mode_groups", "training_kinds")]
    for _ in range(300):
        text = dice.choice(texts)
        cut = dice.randrange(text.index("\n"), len(text))
        try:
            plan_of(
                text[:cut] + dice.choice(["", *"[]{}:,-~&*!'\n#", "true", "[]", "{}"]) + text[cut + dice.randrange(6) :]
            )
        except mdmsim.InputError:
            refused += 1
    assert 100 < refused < 300


def test_settings_reach_into_mappings_and_lists(plan_of):
    text = "snr_db: 10\ntraining: {length_per_mode: 20}\nestimators: [admm, {kind: nesterov}]"
    plan = plan_of(text, "training.length=1e2", "estimators.iterations=3", "estimators.0.rho=[5, 6]")
    assert column(plan, "training_length") == [100] * 3
    assert (column(plan, "iterations"), column(plan, "rho")) == ([3, 3, 3], [5, 6, None])
    for setting, message in [
        ("modes", "KEY=VALUE"),
        ("mode=3", "--set mode=3: mode: There is no such key"),
        ("estimators.7.rho=1", "The list has 2"),
    ]:
        with pytest.raises(mdmsim.InputError, match=message):
            plan_of(text, setting)


def test_only_swept_settings_get_columns(plan_of):
    plan = plan_of(
        "snr_db: 1\nchannel: {groups: [[2, 4], [1, 2]], crosstalk_db: [-30], mdl_db: 1}\ntally: [analytic, counted]"
    )
    assert plan.layout.columns[6:] == ["groups", "channel_crosstalk_db", "tally"]
    assert (column(plan, "groups"), column(plan, "modes")) == (["2 4"] * 2 + ["1 2"] * 2, [6, 6, 3, 3])


def test_a_dict_may_hold_numpy_values_and_pyyamls_text_numbers(plan_of):
    data = yaml.safe_load(GOOD) | {"snr_db": np.arange(80, 91) / 10, "modes": np.int64(6), "seed": 0}
    assert make_plan(read_config(data)).layout.rows == plan_of(GOOD).layout.rows


def test_unitary_ml_warns_of_a_lossy_channel():
    with pytest.warns(mdmsim.ModelWarning, match="mode-dependent loss"):
        make_plan(read_config({"snr_db": 1, "estimators": "unitary_ml", "channel": {"mdl_db": [0, 1]}}))


@pytest.mark.filterwarnings("ignore:.*refinement fails:mdmsim.ModelWarning")
@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_mean_the_same_once_filled_in(plan_of, name):
    config = read_config(name)
    again, original = plan_of(yaml.safe_dump(config.filled, sort_keys=False)).layout, make_plan(config).layout
    assert (again.columns, again.rows, again.trials) == (original.columns, original.rows, original.trials)


def test_paths_are_found_from_the_config_or_from_where_they_were_typed(plan_of, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "H.npy", np.eye(3))
    monkeypatch.chdir(tmp_path / "data")
    assert column(plan_of("snr_db: 1\nchannel: {kind: measured, file: data\\H.npy}"), "modes") == [3]
    assert set(column(make_plan(read_config("measured", ["channel.file=H.npy"])), "modes")) == {3}


def test_all_errors_come_at_once_in_the_order_of_their_lines(plan_of):
    text = """trials: 10k
snr: 9
modes: {start: -50, stop: 3}
estimators: [nestrov, {kind: admm, iterations: 0, rh: 1}]
channel: {kind: measured, file: gone.npy}
shot_noise: [-1,5, -2,5]
cases: [{seed: 1}, {seed: 2}]
"""
    with pytest.raises(mdmsim.InputError) as caught:
        plan_of(text, "outage=7")
    heading, *lines = str(caught.value).splitlines()
    assert heading.endswith("my.yaml: There are 9 errors.")
    assert [line.split(": ")[1] for line in lines] == [
        *("trials", "snr", "modes", "estimators[0]", "estimators[1].rh", "estimators[1].iterations"),
        *("channel.file", "shot_noise", "outage"),
    ]


def test_all_the_rules_that_a_sweep_breaks_are_named_once(plan_of):
    text = "snr_db: [9, 10]\nmodes: [2, 3]\nmesh: {phase_bits: [4, 5]}\nwaveform: {symbol_rate_gbd: 25}\nrefinement: {}"
    with pytest.raises(mdmsim.InputError, match=r"2 errors.\n.*line 3: mesh: .*\n.*line 5: refinement: .*$"):
        plan_of(text)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("[-20,5, -19,5]", "[-20.5, -19.5]"),
        ("[-20,5, -19]", "[-20.5, -19]"),
        ("[-21, -20,5]", "[-21, -20.5]"),
        ("[-20.5, -19,5]", "[-20.5, -19.5]"),
        ("[−20,5, −19,5]", "[−20.5, −19.5]"),
        ("[-20,5; -19,5]", "[-20.5, -19.5]"),
        ("[-20,5 -19,5]", "[-20.5, -19.5]"),
        ("[-20,05]", "[-20.05]"),
        ("{start: -20,5, stop: -19}", "-20.5"),
        ("-20,5", "-20.5"),
        ("-2,05e1", "-2.05e1."),
        ("[-21,5,-20,5, -19]", "[-21.5, -20.5, -19]"),
    ],
)
def test_a_decimal_comma_is_refused_in_a_file_and_in_a_setting(plan_of, typed, meant):
    for arguments in ([f"receiver: {{}}\npower_dbm: {typed}"], ["receiver: {}\npower_dbm: -9", f"power_dbm={typed}"]):
        with pytest.raises(mdmsim.InputError, match=f"^[^\n]*power_dbm.*Write {re.escape(meant)}"):
            plan_of(*arguments)


@pytest.mark.parametrize("typed", ["[-20,5,-19,5]", "[-20,5]", "[8,5,9,5]", "[0,5]", "[8,25,8,75]"])
def test_commas_that_may_be_decimal_are_pointed_out(typed):
    with pytest.warns(mdmsim.ModelWarning, match="Each comma in this list is taken to separate two values"):
        read_config({}, [f"snr_db={typed}"])


@pytest.mark.parametrize(
    "setting",
    [
        "snr_db=[8,9,10]",
        "snr_db=[-5,0,5]",
        "snr_db=[-20,-19, -18]",
        "snr_db=[9.5, 10,11,12]",
        "snr_db=[0,20,20]",
        "modes=[6,5]",
    ],
)
def test_commas_that_plainly_separate_values_pass(setting):
    read_config({"snr_db": 1}, [setting])


def test_every_fixed_choice_takes_any_letter_case(plan_of):
    text = "compensation: optical_precoder\nmesh: {layout: [%s], shifters: %s}\nthreshold: %s\nsnr_db: 9"
    assert plan_of(text % ("Triangular", "One-Arm", "OPTIMAL")).layout == (
        plan_of(text % ("triangular", "one_arm", "optimal")).layout
    )
    models = [Values, *(model for part in PARTS.values() for model in part.built_in.values())]
    fields = [(model, name, field) for model in models for name, field in model.model_fields.items()]
    for model, name, field in fields:
        for word in re.findall(r"'(\w+)'", "".join(re.findall(r"Literal\[.*?\]", str(field.annotation)))):
            assert getattr(model(**{name: word.upper()}), name) == word


@pytest.mark.parametrize("infinity", [".inf", ".Inf", "inf"])
def test_infinity_can_be_swept_and_saved(plan_of, tmp_path, infinity):
    link = "snr_db: 9\ncompensation: optical_precoder\nsetup: probing\ntraining_snr_db: 40\n"
    link += "drift: {coherence_time_ms: 500}\n"
    plan = plan_of(f"{link}mesh: {{range_rad: [7, {infinity}]}}", f"controller.gflops=[1, {infinity}]")
    assert column(plan, "range_rad") == [7, 7, np.inf, np.inf]
    assert column(plan, "gflops") == [1, np.inf, 1, np.inf]
    saved = yaml.safe_dump(read_config(tmp_path / "my.yaml", ["controller.gflops=[1, .inf]"]).filled, sort_keys=False)
    assert plan_of(saved).layout == plan.layout
    assert plan_of(link).layout.rows[0].key == plan.layout.rows[-1].key


COMPARED = "snr_db: 9\nestimators: [{kind: admm, iterations: [3, 30]}, {kind: nesterov, label: Fast}]\n"


@pytest.mark.parametrize(
    ("baseline", "cells"),
    [
        ("ADMM", {"estimator": "admm"}),
        ("Fast", {"estimator": "Fast"}),
        ("nesterov", {"estimator": "Fast"}),
        ("{kind: admm, iterations: 30}", {"estimator": "admm", "iterations": 30}),
    ],
)
def test_a_baseline_names_its_rows_and_changes_no_key(plan_of, tmp_path, baseline, cells):
    layout = plan_of(f"{COMPARED}baseline: {baseline}").layout
    assert layout.baseline == cells
    assert plan_of(yaml.safe_dump(read_config(tmp_path / "my.yaml").filled, sort_keys=False)).layout == layout
    assert plan_of(COMPARED).layout.rows == layout.rows


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ("perfect", "not among this config's estimators. Choose from admm, Fast"),
        ("[admm]", "must be one estimator"),
        ("{kind: admm, iterations: 7}", "Choose one of 3, 30"),
        ("{kind: admm, tau: 1}", "no such setting"),
    ],
)
def test_a_baseline_must_be_in_the_run(plan_of, baseline, message):
    with pytest.raises(mdmsim.InputError, match=f"line 3: baseline.*{message}"):
        plan_of(f"{COMPARED}baseline: {baseline}")


def test_a_negative_time_is_not_taken_for_a_power_of_ten():
    complaint = {"input": -3, "type": "greater_than_equal", "ctx": {"ge": 1e-9}, "loc": ()}
    assert advice_on("coherence_time_ms", complaint) is None
    assert advice_on("target_ber", complaint) == "For a power of ten, write 1e-3."
