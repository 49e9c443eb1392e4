import codecs
import random

import numpy as np
import pytest
import yaml

import mdmsim
from mdmsim.bundled import bundled_configs
from mdmsim.config.loading import read_config
from mdmsim.sweep.plan import make_plan

GOOD = (
    "# Arık's link, 50 µm\nsnr_db: {start: 8, stop: 9, step: 1e-1}\ntarget_ber: 1e-3\nestimators: [admm]\ntrials: 1e2\n"
)
BOMB = "a: &a [1,1,1,1,1,1,1,1]\n" + "".join(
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
    with pytest.warns(mdmsim.ModelWarning, match="line 2: not UTF-8"):
        assert column(plan_of(text.encode("cp1252")), "estimator") == ["Müller"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modes: 6\nmodes: 4", r"line 3: modes: is given twice \(first on line 2\)"),
        ("mode: 6", "line 2: mode: unknown key; did you mean 'modes'"),
        (
            "estimators:\n  - admm\n  - kind: admm\n    iteration: 3",
            r"line 5: estimators\[1\].iteration: .*'iterations'",
        ),
        ("estimators: [nestrov]", "did you mean 'nesterov'"),
        ("estimators: [{iterations: 3}]", "needs a kind"),
        ("estimators: [{kind: perfect, iterations: 3}]", "perfect takes no parameters"),
        ("estimators: [{kind: admm, label: a}, {kind: nesterov, label: a, iterations: 5}]", "change its label"),
        ("compensation: optical_equaliser", "did you mean 'optical_equalizer'"),
        ("modes:", "modes: is empty"),
        ("channel:", "channel: is empty"),
        ("modes: []", "empty list"),
        ("modes: -2", "modes: should be greater than or equal to 1, not -2"),
        ("modes: [2, 2.5]", r"modes\[1\]: should be a valid integer"),
        ("modes: yes", "modes: true or false"),
        ("modes: 100000", "less than or equal to 512"),
        ("shot_noise: .nan", "shot_noise: should be a finite number"),
        ("shot_noise: 0,5", "shot_noise: should be a valid number, not '0,5'"),
        ("shot_noise: [0,5, 1,5]", "comma inside a number"),
        ("channel: {crosstalk_db: .nan, groups: [2, 4]}", "crosstalk_db: should be"),
        ("modulation: {extinction_db: .nan}", "extinction_db: should be"),
        ("drift: {coherence_time_ms: .nan}", "coherence_time_ms: should be"),
        ("drift: fast", "has no kinds"),
        ("trials: 0", "trials: should be greater"),
        ("trials: [1, 2]", "cannot be swept"),
        ("trials: {max: 100}", "precision: is missing"),
        ("target_ber: 0.5", "target_ber: should be less"),
        ("training: {length: 10, length_per_mode: 5}", "not both"),
        ("training: {length: 1e9}", "less than or equal to 1000000"),
        ("modes: 500\ntraining: {length: 1e6}", "over the limit of 40,000"),
        ("modes: 500\ntraining: {length: 40000}\nestimators: interior_point", "up to 40 modes"),
        ("modes: {start: 1, stop: 5, step: 0}", "never gets from start to stop"),
        ("shot_noise: {start: 0, stop: 1, step: 1e-12}", "over 100,000 values"),
        ("modes: {start: 1, stop: 400}\nseed: {start: 1, stop: 400}", "160,000 points"),
        ("modes: 4\nchannel: {groups: [2, 4]}", "add up to 6, but modes is 4"),
        ("channel: {crosstalk_db: -30}", "between mode groups"),
        ("channel: {groups: [2, 4], crosstalk_db: -1}", "must be below -3.52"),
        ("channel: {kind: measured}", "file: is missing"),
        ("channel: {kind: measured, file: gone.npy}", "channel.file: .*gone.npy"),
        ("processing: per_group", "needs mode groups"),
        ("mesh: {phase_bits: 6}", "digital_precoder lacks"),
        (
            "refinement: decision_directed\ncompensation: [optical_precoder, optical_equalizer]",
            "cannot serve optical_eq",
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
    ("text", "message"), [("", "snr_db: is missing"), ("- 3", "key: value"), (b"\x00\x01\x02\xff", "")]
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
        ("mode=3", "--set mode=3: mode: unknown"),
        ("estimators.7.rho=1", "2 entries"),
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
