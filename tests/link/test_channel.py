import numpy as np
import pytest
from scipy.io import savemat

import mdmsim
from mdmsim.kernels.linalg.packing import pack
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.matrices import Haar, Measured
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse
from tests.oracles import enumerated_ber, gaussian

TRAININGS = {model.kind: model for model in (Gaussian, PhaseOnly, Sparse)}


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


def test_drift_decorrelates_exponentially(rng):
    start = Haar().draw(rng, 600, 4)
    slots = Drift(coherence_time_ms=20, update_interval_ms=16, steps=2).slots(
        Block(0, 4, 0, 0, 600), start, [slice(0, 4)]
    )
    for milliseconds, now in zip([0, 8, 4, 12], np.concatenate(slots, axis=1).swapaxes(0, 1), strict=True):
        assert np.vdot(start, now).real / (600 * 4) == pytest.approx(np.exp(-milliseconds / 20), abs=0.015)
        np.testing.assert_allclose(np.linalg.svd(now, compute_uv=False), 1)


def test_an_estimate_ages_as_theory_says_and_tracking_slows_that():
    config = {"snr_db": 11, "trials": 64, "drift": {"coherence_time_ms": 1000, "update_interval_ms": 10, "steps": 4}}
    aged, _, plain, tracked = mdmsim.run(
        config
        | {"estimators": ["perfect", "admm"], "refinement": ["none", {"rounds": 1}], "compensation": "optical_precoder"}
    ).ber
    assert aged["crosstalk_db"] == pytest.approx(10 * np.log10(5 / 6 * 2 * 5 / 1000), abs=0.25)
    assert tracked["ber_high"] < plain["ber_low"] / 2
    assert aged["operations_per_second"] is None
    assert 0.5e8 < plain["operations_per_second"] < 2e8 < tracked["operations_per_second"]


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
    with pytest.warns(mdmsim.ModelWarning, match="3 matrices and a point may use only the first 2"):
        mdmsim.run({"snr_db": 8, "channel": channel, "compensation": "none", "trials": 2})


@pytest.mark.parametrize("kind", TRAININGS)
@pytest.mark.parametrize("modes", [1, 2, 5, 6])
def test_training_has_unit_power_on_every_mode(rng, kind, modes):
    inputs = TRAININGS[kind](length_per_mode=70).for_block(Block(0, modes, 0, 0, 100))
    assert inputs.shape == (100, 70 * modes, modes)
    np.testing.assert_allclose(np.mean(abs(inputs) ** 2, axis=(0, 1)), 1, atol=0.04)


@pytest.mark.parametrize(("kind", "rank", "peak"), [("phase_only", 31, 1), ("sparse", 36, 6)])
def test_what_training_can_identify_and_its_peak_power(rng, kind, rank, peak):
    (inputs,) = TRAININGS[kind]().draw(rng, 1, 42, 6)
    assert np.linalg.matrix_rank(pack(inputs[:, :, None] * inputs[:, None, :].conj())) == rank
    assert np.max(abs(inputs) ** 2) == pytest.approx(peak)


def test_sparse_training_lights_one_or_two_modes(rng):
    assert set(np.count_nonzero(Sparse().draw(rng, 1, 250, 5)[0], axis=1)) == {1, 2}
