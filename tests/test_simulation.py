import numpy as np
import pytest

import mdmsim
from tests.oracles import enumerated_ber, row_error

GROUPS = {"channel": {"groups": [1, 2], "crosstalk_db": -30}, "processing": "per_group"}


@pytest.mark.parametrize(
    "extra",
    [
        {"modes": 6, "trials": 70},
        {"modes": 3, "compensation": "optical_equalizer", "mesh": {"phase_bits": 6}, "training_snr_db": 5},
        {"modes": 2, "refinement": {"symbols": 64}, "drift": {"coherence_time_ms": 500, "steps": 2}},
        {"modes": 2, "tally": {"kind": "counted", "symbols": 500}, "estimators": "perfect"},
        {"modes": 6, "trials": {"precision": 0.01, "max": 900}},
        {"modes": 2, "compensation": "none"},
        GROUPS | {"compensation": "optical_equalizer"},
    ],
)
def test_the_trials_are_those_that_a_run_tallies(extra):
    config = {"snr_db": 9, "trials": 5} | extra
    trials, (row,) = mdmsim.simulate(config), mdmsim.run(config).ber
    assert (len(trials.ber), trials.ber.mean()) == (row["trials"], pytest.approx(row["ber"], rel=1e-12))
    power = abs(trials.end_to_end) ** 2
    stray = 1 - power.trace(axis1=-2, axis2=-1) / power.sum(axis=(-2, -1))
    assert stray.mean() == pytest.approx(10 ** (row["crosstalk_db"] / 10), abs=1e-12)


def test_each_array_follows_from_the_one_before():
    trials = mdmsim.simulate({"snr_db": 12, "training_snr_db": 20, "modes": 3, "trials": 30, "channel": {"mdl_db": 2}})
    noise = trials.intensities - abs(trials.inputs @ trials.channels.swapaxes(1, 2)) ** 2
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.003)
    assert row_error(trials.estimates, trials.channels).max() < 0.1
    undone = trials.estimates @ trials.compensators
    np.testing.assert_allclose(undone / undone[:, :1, :1], np.tile(np.eye(3), (30, 1, 1)), atol=1e-12)
    np.testing.assert_allclose(trials.end_to_end, trials.channels @ trials.compensators)
    assert trials.ber[:3] == pytest.approx([enumerated_ber(own, [0, 2], 10**-0.6) for own in trials.end_to_end[:3]])


def test_the_shapes_with_an_equalizer_groups_and_drift():
    moving = {"compensation": "optical_equalizer", "drift": {"coherence_time_ms": 1e4, "steps": 4}}
    trials = mdmsim.simulate({"snr_db": 30, "trials": 2, "training": {"length": 50}} | GROUPS | moving)
    assert (trials.intensities.shape, trials.estimates.shape) == ((2, 50, 5), (2, 5, 3))
    assert trials.compensators.shape == trials.end_to_end.shape == (2, 4, 3, 3)
    assert not trials.estimates[:, [0, 3], 1:].any()
    assert "ber: (2,)" in repr(trials)


@pytest.mark.filterwarnings("ignore:.*too far apart:mdmsim.ModelWarning")
def test_the_training_snr_sets_the_crosstalk_and_the_data_snr_does_not():
    config = {"snr_db": [8, 14], "training_snr_db": [10, 20], "estimators": "maximum_likelihood", "trials": 16}
    rows = mdmsim.run(config).ber
    assert [(row["training_snr_db"], row["snr_db"]) for row in rows] == [(10, 8), (10, 14), (20, 8), (20, 14)]
    assert rows[0]["crosstalk_db"] == rows[1]["crosstalk_db"] == pytest.approx(rows[2]["crosstalk_db"] + 10, abs=0.1)
    assert rows[0]["bound_free_db"] == pytest.approx(rows[3]["bound_free_db"] + 10)
    assert mdmsim.run({"snr_db": 8, "training_snr_db": 8, "trials": 2}) == mdmsim.run({"snr_db": 8, "trials": 2})


def test_refinement_trusts_clean_training_more_than_noisy_data():
    config = {"snr_db": 9, "training_snr_db": 40, "modes": 3, "estimators": "maximum_likelihood", "trials": 16}
    plain, refined = mdmsim.run(config | {"refinement": ["none", "decision_directed"]}).ber
    assert refined["crosstalk_db"] == pytest.approx(plain["crosstalk_db"], abs=0.2)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"snr_db": [9, 10], "modes": 2}, "one point, but this config has 2. Give one value of snr_db"),
        ({"snr_db": 9, "trials": 10**9}, "trials: The arrays of .* need .* GiB"),
        (7, "a path or a dict"),
    ],
)
def test_what_cannot_be_simulated(config, message):
    with pytest.raises(mdmsim.InputError, match=message):
        mdmsim.simulate(config)
