import numpy as np
import pytest
from scipy.io import savemat

import mdmsim
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.channel.measured import Measured
from tests.oracles import enumerated_ber, gaussian


@pytest.mark.parametrize("groups", [None, (2, 4)])
def test_mode_dependent_loss_has_the_stated_spread_and_unit_gain(rng, groups):
    gains = np.linalg.svd(Haar(mdl_db=3, groups=groups).draw(rng, 20, 6), compute_uv=False) ** 2
    np.testing.assert_allclose(10 * np.log10(gains[:, 0] / gains[:, -1]), 3)
    np.testing.assert_allclose(gains.sum(axis=1), 6)


@pytest.mark.parametrize("crosstalk_db", [-40, -15, -5])
def test_groups_leak_the_stated_power_and_stay_unitary(rng, crosstalk_db):
    channels = Haar(groups=(2, 4), crosstalk_db=crosstalk_db).draw(rng, 1500, 6)
    np.testing.assert_allclose(np.linalg.svd(channels, compute_uv=False), 1)
    power = np.mean(abs(channels) ** 2, axis=0)
    assert 10 * np.log10((power[:2, 2:].sum() + power[2:, :2].sum()) / 6) == pytest.approx(crosstalk_db, abs=0.15)
    np.testing.assert_allclose(power[2:, 2:], power[2:, 2:].mean(), rtol=0.1)


def test_per_group_processing_pays_only_while_groups_are_apart():
    config = {
        "snr_db": 11,
        "channel": {"groups": [2, 4], "crosstalk_db": [-50, -22]},
        "processing": ["full", "per_group"],
    }
    rows = mdmsim.run(config | {"compensation": ["digital_precoder", "optical_equalizer"], "trials": 128}).ber
    for apart_full, apart_alone, mixed_full, mixed_alone in (rows[:4], rows[4:]):
        assert apart_alone["ber_high"] < apart_full["ber_low"]
        assert mixed_alone["ber_low"] > mixed_full["ber_high"]


@pytest.mark.parametrize(
    "zero",
    [
        {"channel": {"mdl_db": 0}},
        {"channel": {"groups": [6], "crosstalk_db": -np.inf}, "processing": "per_group"},
        {"channel": {"mdl_db": 1e-9}},
        {"mesh": {"phase_error_rad": 1e-12, "phase_bits": 48}},
        {"drift": {"coherence_time_ms": 5, "update_interval_ms": 0}},
        {"drift": {"coherence_time_ms": 1e24}},
        {"shot_noise": 1e-12},
        {"modulation": {"extinction_db": 300}},
    ],
)
def test_zero_settings_give_the_papers_link(zero):
    paper = {"snr_db": 10, "trials": 8, "compensation": "optical_precoder"}
    assert mdmsim.run(paper | zero).ber[0]["ber"] == pytest.approx(mdmsim.run(paper).ber[0]["ber"], rel=1e-7)


def test_a_measured_stack_is_scaled_selected_and_used_in_turn(rng, tmp_path):
    stack = np.eye(4) + 0.1 * gaussian(rng, 3, 4, 4)
    savemat(tmp_path / "tm.mat", {"T": 1e-5 * stack.transpose(1, 2, 0), "other": 1.0})
    channel = {"kind": "measured", "file": tmp_path / "tm.mat", "key": "T", "select": [3, 0]}
    (row,) = mdmsim.run({"snr_db": 8, "channel": channel, "compensation": "none", "trials": 300}).ber
    chosen = [matrix[np.ix_([3, 0], [3, 0])] for matrix in stack]
    expected = [enumerated_ber(matrix * 2**0.5 / np.linalg.norm(matrix), [0, 2], 10**-0.4) for matrix in chosen]
    assert (row["modes"], row["ber"]) == (2, pytest.approx(np.mean(expected)))
    assert not Measured(matrices=stack).is_lossless(4)
    with pytest.warns(mdmsim.ModelWarning, match="3 matrices, but a point may use only the first 2"):
        mdmsim.run({"snr_db": 8, "channel": channel, "compensation": "none", "trials": 2})
