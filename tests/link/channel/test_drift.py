import numpy as np
import pytest

import mdmsim
from mdmsim.kernels.linalg.planes import from_planes
from mdmsim.link.channel.drift import Drift
from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.channel.motion import next_node
from mdmsim.link.pipeline.block import Block
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.ber import crosstalks
from tests.link.blocks import channels_of

ENDS = ["digital_precoder", "optical_precoder", "optical_equalizer"]


def moving(channel, trials, modes, watched=False, **drift):
    block = Block(0, modes, 0, 0, trials)
    return Drift(**drift).start(
        block.rng("drift"),
        channels_of(channel, trials, modes),
        channel.group_slices(modes),
        watched,
        block.rng("drift_rate"),
    )


@pytest.mark.parametrize(("modes", "trials"), [(1, 2000), (3, 300), (9, 40)])
def test_the_correlation_falls_exponentially_and_the_power_spreads_evenly(modes, trials):
    fibre = moving(Haar(), trials, modes, coherence_time_ms=20, update_interval_ms=16, steps=2)
    later = fibre.after(3).after(7)
    path = np.concatenate([fibre.starts, fibre.middles, later.channels[:, None], later.middles], axis=1)
    moves, times = path @ np.linalg.inv(fibre.channels)[:, None], np.array([0, 8, 4, 12, 10, 14, 22]) / 20
    np.testing.assert_allclose(np.linalg.svd(moves, compute_uv=False), 1)
    np.testing.assert_allclose(np.trace(moves, 0, 2, 3).real.mean(axis=0) / modes, np.exp(-times), atol=0.035)
    np.testing.assert_allclose(crosstalks(moves).mean(axis=0), (1 - 1 / modes) * -np.expm1(-2 * times), atol=0.03)


@pytest.mark.parametrize("tau", [1e-5, 2e-3, 0.02, 5, 1e4])
def test_a_smooth_fibre_ages_by_its_law_and_keeps_its_velocity_through_a_setup(tau):
    fibre = moving(Haar(), 400, 3, coherence_time_ms=10, smoothness_ms=tau, update_interval_ms=0.04, steps=2)
    later = fibre.after(0.005).after(0.085)
    path = np.concatenate([fibre.middles, later.channels[:, None], later.middles], axis=1)
    times = np.array([0.01, 0.03, 0.09, 0.1, 0.12])
    found = crosstalks(path @ np.linalg.inv(fibre.channels)[:, None]).mean(axis=0)
    np.testing.assert_allclose(found, 2 / 3 * 2 / 10 * (times + tau * np.expm1(-times / tau)), rtol=0.09)


def test_retraining_on_a_smooth_fibre_leaves_the_crosstalk_of_that_law():
    drift = {"coherence_time_ms": 10, "smoothness_ms": 5, "update_interval_ms": 0.2}
    (row,) = mdmsim.run({"snr_db": 10, "estimators": "perfect", "trials": 128, "drift": drift}).ber
    times = 0.2 * (np.arange(8) + 0.5) / 8
    assert 10 ** (row["crosstalk_db"] / 10) == pytest.approx(np.mean(times + 5 * np.expm1(-times / 5)) / 6, rel=0.05)


def test_a_very_smooth_fibre_is_forgotten_too_and_a_smoother_one_is_refused():
    fibre = moving(Haar(), 100, 2, coherence_time_ms=1, smoothness_ms=30, update_interval_ms=1e9, steps=1)
    assert crosstalks(fibre.middles[:, 0] @ np.linalg.inv(fibre.channels)).mean() == pytest.approx(0.5, abs=0.08)
    with pytest.raises(mdmsim.InputError, match="drift: smoothness_ms is over"):
        mdmsim.run({"snr_db": 10, "drift": {"coherence_time_ms": 1e-9, "smoothness_ms": 5}})


def test_drift_keeps_the_leakage_and_the_loss_and_forgets_the_rest():
    fibre = moving(Haar(groups=(2, 3), crosstalk_db=-15, mdl_db=3), 50, 5, coherence_time_ms=1e-9, steps=1)
    before, after = fibre.channels, fibre.middles[:, 0]
    for part in (np.s_[:], np.s_[:, :2, 2:], np.s_[:, 2:, 2:]):
        np.testing.assert_allclose(*(np.linalg.svd(own[part], compute_uv=False) for own in (before, after)))
    assert abs(np.vdot(before, after)) < 0.2 * 50 * 5


@pytest.mark.parametrize("tau", [0, 0.7])
def test_a_tracker_meets_the_very_fibre_that_the_slots_show(tau):
    channel = Haar(groups=(2, 3), crosstalk_db=-9, mdl_db=3)
    fibre = moving(channel, 2, 5, True, coherence_time_ms=4, steps=2, smoothness_ms=tau).after(1)
    walker = fibre.walker(1, np.uint64(0))
    for _ in range(3 * fibre.nodes):
        next_node(walker)
    np.testing.assert_allclose(from_planes(walker.node), fibre.middles[1, 1], atol=1e-12)


def test_tracked_and_retrained_points_see_one_motion():
    config = {"snr_db": 10, "trials": 3, "compensation": "optical_precoder", "drift": {"coherence_time_ms": 5}}
    runs = [mdmsim.simulate(config | extra) for extra in ({}, {"tracking": {"symbols_per_ms": 1e4}, "snr_db": 8})]
    np.testing.assert_allclose(*(run.end_to_end @ np.linalg.inv(run.compensators) for run in runs), atol=1e-12)


@pytest.mark.parametrize("compensation", ENDS)
def test_the_cancellation_of_leakage_goes_stale_at_either_end(compensation):
    """Once the groups' phases are forgotten, the leakage and its stale cancellation add as powers."""
    config = {"snr_db": 10, "estimators": "perfect", "compensation": compensation, "trials": 256}
    config |= {"channel": {"groups": [1, 1, 1], "crosstalk_db": -15}}
    (row,) = mdmsim.run(config | {"drift": {"coherence_time_ms": 1, "update_interval_ms": 100, "steps": 2}}).ber
    assert row["crosstalk_db"] == pytest.approx(-15 + 3, abs=0.4)


def test_a_digital_precoders_cancellation_of_loss_goes_stale():
    config = {"snr_db": 10, "estimators": "perfect", "channel": {"mdl_db": 10}, "modes": 2, "trials": 256}
    trials = mdmsim.simulate(config | {"drift": {"coherence_time_ms": 1, "update_interval_ms": 100, "steps": 1}})
    assert np.median(np.linalg.cond(trials.end_to_end)) > 2  # a fibre that moved only at its output would leave 1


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


def test_pulses_meet_the_delays_between_the_two_moving_ends():
    """H(f, t) = L H(f) R, so every frequency has turned as the carrier has, however far that is."""
    channel = Fibre(length_km=1, delays_ps_per_km=(0, 20, 50), mdl_db=3)
    block = Scene(modes=3, channel=channel).block(0, 2)
    responses = channel.response(block.rng("channel"), 2, 3, [0.0, 7.0, -12.0])
    fibre = moving(channel, 2, 3, coherence_time_ms=0.1, steps=2)
    moved = np.array([[fibre.in_middle(responses[trial], trial, slot) for slot in (0, 1)] for trial in (0, 1)])
    np.testing.assert_allclose(moved[:, :, 0], fibre.middles, atol=1e-12)
    mixed = [np.linalg.svd(own[..., 0, :, :] - 2j * own[..., 1, :, :], compute_uv=False) for own in (moved, responses)]
    np.testing.assert_allclose(mixed[0], np.stack([mixed[1]] * 2, axis=1))


@pytest.mark.parametrize("tau", [0, 0.05])
def test_evolve_follows_the_law_at_uneven_times_and_stays_within_the_groups(rng, tau):
    start = mdmsim.Haar(groups=[1, 3], mdl_db=2).draw(rng, 400, 4)
    times = np.array([0, 0.01, 0.01, 0.08, 0.1])
    moved = mdmsim.Drift(coherence_time_ms=10, smoothness_ms=tau).evolve(rng, start, times, groups=[1, 3])
    np.testing.assert_array_equal(moved[:, 0], start)
    np.testing.assert_array_equal(moved[:, 1], moved[:, 2])
    assert not moved[..., 0, 1:].any()
    np.testing.assert_allclose(np.linalg.svd(moved[:, -1]).S, np.linalg.svd(start).S)
    ages = times + tau * np.expm1(-times / tau) if tau else times
    found = crosstalks((moved @ np.linalg.inv(start)[:, None])[..., 1:, 1:]).mean(axis=0)
    np.testing.assert_allclose(found, 2 / 3 * 2 / 10 * ages, rtol=0.1, atol=1e-20)


@pytest.mark.parametrize(
    ("channels", "times", "groups", "words"),
    [
        (np.eye(2), [1], None, r"channels \(B, D, D\)"),
        (np.eye(2)[None], [2, 1], None, "never fall"),
        (np.eye(2)[None], [np.nan], None, "never fall"),
        (np.eye(2)[None], [1], [1, 2], "hold 3 modes"),
    ],
)
def test_evolve_refuses_what_it_cannot_take(rng, channels, times, groups, words):
    with pytest.raises(mdmsim.InputError, match=words):
        mdmsim.Drift(coherence_time_ms=1).evolve(rng, channels, times, groups)
