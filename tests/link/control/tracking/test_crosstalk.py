"""How well the tracker holds the link: against theory, and against plain trackers."""

import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.control.tracking.design import LoopDesign
from mdmsim.link.pipeline.block import Block
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Ook, Pam4
from tests.link.blocks import chips_of
from tests.link.control.tracking import oracle
from tests.link.control.tracking.oracle import crosstalk
from tests.link.control.tracking.tracked import (
    DIGITAL,
    EQUALIZER,
    KINDS,
    PRECODER,
    SIGMA,
    fibres,
    leaky,
    penalty_db,
    track,
)

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
optical = pytest.mark.parametrize("kind", [PRECODER, EQUALIZER], ids=["precoder", "equalizer"])


def predicted(modes, rate, symbols, variance=SIGMA**2):
    """The steady-state prior of a scalar Kalman filter, times the D − 1 entries of a row."""
    drift, noise = 2 * symbols / rate / modes, variance / (2 * symbols)
    return (modes - 1) * (drift / 2 + np.sqrt(drift**2 / 4 + drift * noise))


@pytest.mark.parametrize(
    ("kind", "rate", "most"),
    [(PRECODER, 1e5, 0.23), (EQUALIZER, 1e5, 0.24), (DIGITAL, 1e5, 0.24), (PRECODER, 1e6, 0.08)],
)
def test_the_penalty_holds_over_ten_coherence_times(kind, rate, most):
    transfers = track(kind, fibres(2), rate, 10, steps=1000)[0]
    assert 0.85 * most < penalty_db(transfers[:, :500]) < most
    assert 0.85 * most < penalty_db(transfers[:, 500:]) < most


def test_a_tenth_of_a_decibel_takes_under_five_gflops_on_a_ten_millisecond_fibre():
    drift = Drift(coherence_time_ms=10, update_interval_ms=100, steps=1000)
    transfers, tracked = track(PRECODER, fibres(1), 55_000, drift=drift)
    assert penalty_db(transfers) < 0.1
    assert 4e9 < tracked.operations_per_second < 5e9


@pytest.mark.parametrize("kind", [PRECODER, DIGITAL], ids=["optical", "digital"])
def test_a_start_trained_by_admm_does_as_well_as_an_exact_one(kind, rng):
    channels, inputs = fibres(4), (rng.normal(size=(4, 300, 6)) + 1j * rng.normal(size=(4, 300, 6))) / np.sqrt(2)
    readings = abs(inputs @ channels.swapaxes(1, 2)) ** 2 + rng.normal(0, SIGMA, inputs.shape)
    estimates = mdmsim.estimate(inputs, readings, "admm")
    trained = track(kind, channels, estimates=estimates, start_variance=5 * SIGMA**2 / 300)[0]
    assert crosstalk(trained).mean() == pytest.approx(crosstalk(track(kind, channels)[0]).mean(), rel=0.03)


@every_kind
@pytest.mark.parametrize(("modes", "symbols"), [(2, 100), (3, 13), (6, 64), (12, 40)])
def test_the_crosstalk_is_what_a_kalman_filter_predicts(kind, modes, symbols):
    found = crosstalk(track(kind, fibres(24 // modes, modes), 4e5, 0.5, symbols=symbols, steps=500)[0]).mean()
    assert found == pytest.approx(1.04 * predicted(modes, 4e5, symbols), rel=0.06)


def test_no_tracker_could_do_much_better(rng):
    found = crosstalk(track(PRECODER, fibres(4), span=2, steps=500)[0]).mean()
    assert 1 < found / oracle.kalman_bound(rng, 6, 1e5, SIGMA, 3000) < 1.08


def test_the_precoder_matches_a_plain_one(rng):
    found = crosstalk(track(PRECODER, fibres(16, 4), 3e4, 2, symbols=32)[0]).mean()
    assert found == pytest.approx(oracle.precoder(rng, 4, 4, 3e4, 32, 1000, SIGMA).mean(), rel=0.05)


def test_the_equalizer_is_close_to_a_full_extended_kalman_filter_that_follows_the_output_phases(rng):
    found = crosstalk(track(EQUALIZER, fibres(16, 4), 1e4, 5, symbols=64)[0]).mean()
    full, blind = (oracle.equalizer(rng, 6, 4, 1e4, 64, 780, SIGMA, follow).mean() for follow in (True, False))
    assert full < found < 1.08 * full < blind


def test_the_agreed_phases_hold_a_lock_that_real_data_lose(rng):
    held = crosstalk(track(PRECODER, fibres(2), span=0.5, symbols=100)[0])[:, -10:].mean()
    assert 50 * held < 0.2 < oracle.precoder(rng, 2, 6, 1e5, 100, 500, SIGMA, phased=False)[-50:].mean()


def test_the_equalizer_learns_output_phases_that_start_wrong(rng):
    channels = fibres(8)
    estimates = np.exp(1j * rng.normal(0, 0.4, (8, 1, 6))) * channels
    late = crosstalk(track(EQUALIZER, channels, estimates=estimates)[0])[:, 20:]
    assert late.mean() == pytest.approx(1.08 * predicted(6, 1e5, 8), rel=0.06)


@every_kind
@pytest.mark.parametrize("delay", [3e-4, 3e-3])
def test_a_delay_adds_the_drift_that_goes_unseen(kind, delay):
    """The delays are less than half an update, and several."""
    late, prompt = (crosstalk(track(kind, fibres(4), 3e5, symbols=200, delay=d, steps=500)[0]) for d in (delay, 0))
    assert (late - prompt).mean() == pytest.approx(2 * delay * 5 / 6, rel=0.15)


@pytest.mark.parametrize(("trials", "steps"), [(100, 10), (1, 500)])
def test_the_slots_sample_the_update_cycle_evenly(trials, steps):
    """Each slot is two updates long, and at this SNR the crosstalk runs from half an update's drift to 1.5."""
    transfers = track(PRECODER, fibres(trials), 1e6, 0.002 * steps, symbols=1000, steps=steps, noise=Noise(60))[0]
    assert crosstalk(transfers).mean() == pytest.approx(2e-3 * 5 / 6, rel=0.08)


@every_kind
def test_a_still_fibre_is_learnt_ever_better(kind, rng):
    channels = fibres(8)
    estimates = oracle.drifted(rng, channels.swapaxes(1, 2), 1e-3).swapaxes(1, 2)
    drift = Drift(update_interval_ms=1, steps=2)
    transfers, tracked = track(kind, channels, 4e4, estimates=estimates, drift=drift, start_variance=2e-3)
    np.testing.assert_array_equal(tracked.channels[:, -1], channels)
    least = 5 * SIGMA**2 / np.array([1e4, 3e4]) / (2 if kind.optical else 1)
    np.testing.assert_allclose(crosstalk(transfers).mean(axis=0), least, rtol=0.25)


@every_kind
@pytest.mark.parametrize(
    ("modulation", "noise"),
    [
        (Pam4(), Noise(20)),
        (Ook(extinction_db=8), Noise(14)),
        (Ook(), Noise(18, shot=1.0)),
        (Ook(), Noise(20, intensity_noise=0.01)),
    ],
)
def test_other_levels_and_noises_follow_the_same_law(kind, modulation, noise):
    variance = noise.sigma**2 * (1 + noise.shot * np.mean(modulation.amplitudes**4))
    variance += noise.intensity_noise * np.mean(modulation.amplitudes**6)
    found = crosstalk(track(kind, fibres(2), 1e6, 0.2, symbols=24, modulation=modulation, noise=noise)[0]).mean()
    assert found == pytest.approx(1.08 * predicted(6, 1e6, 24, variance), rel=0.08)


@every_kind
def test_the_loop_does_not_ring_without_noise(kind):
    assert crosstalk(track(kind, fibres(1, 12), span=0.05, symbols=2, noise=Noise(200))[0]).max() < 1e-3


@every_kind
def test_with_loss_it_stays_near_the_compensator_of_the_true_channel(kind):
    transfers, tracked = track(kind, fibres(2, mdl_db=4), span=3, noise=Noise(13))
    left, _, right = np.linalg.svd(tracked.channels)
    best = oracle.adjoint(left @ right) if kind.optical else np.linalg.inv(tracked.channels)
    best *= np.sqrt(6) / np.linalg.norm(best, axis=(2, 3), keepdims=True)
    static = best @ tracked.channels if kind.at_receiver else tracked.channels @ best
    assert 0 < crosstalk(transfers).mean() - crosstalk(static).mean() < 3e-3
    gains = [np.sum(abs(matrices) ** 2, axis=3) for matrices in (transfers, static)]
    assert np.std(gains[0] / gains[1]) < 0.03
    np.testing.assert_allclose(np.linalg.norm(tracked.compensators, axis=(2, 3)), np.sqrt(6))


def unseen(kind, channels, groups):
    """The exact compensators, and the variances (B, D, D) that the two parts of E gain in a coherence time."""
    exact, time = np.linalg.inv(channels), 1e-6
    fibre = Drift(coherence_time_ms=1).start(
        Block(0, 1, 0, 0, 500 * len(exact)).rng("drift"), channels.repeat(500, 0), groups, True
    )
    errors = kind.end_to_end(exact.repeat(500, 0), fibre.after(time).channels) - np.eye(exact.shape[1])
    parts = ((errors + sign * oracle.adjoint(errors)).reshape(-1, 500, *exact.shape[1:]) / 2 for sign in (-1, 1))
    return exact, *(np.mean(abs(part) ** 2, axis=1) / time for part in parts)


@pytest.mark.parametrize("kind", [DIGITAL, EQUALIZER], ids=["precoder", "equalizer"])
@pytest.mark.parametrize(
    ("channel", "groups"),
    [(fibres(1, 4, mdl_db=10), [slice(0, 4)]), (leaky(1, (1, 3), -12), [slice(0, 1), slice(1, 4)])],
    ids=["loss", "leakage"],
)
def test_the_filters_assume_the_drift_that_the_fibre_has(kind, channel, groups):
    (exact,), (turning,), (stretching,) = unseen(kind, channel, groups)
    assumed = LoopDesign(groups, speed=1.0, smoothness=0.0).drifts(exact, kind.at_receiver)
    np.testing.assert_allclose(assumed.anti_hermitian, turning, rtol=0.2)
    assert assumed.hermitian == pytest.approx(stretching.mean(), rel=0.1, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "channels", "groups"),
    [(PRECODER, leaky(8, (1, 1, 1), -15), (1, 1, 1)), (DIGITAL, fibres(8, 3, mdl_db=6), None)],
    ids=["leakage", "loss"],
)
def test_a_precoder_has_to_follow_the_leakage_and_the_loss_at_its_own_end(kind, channels, groups):
    """Each part of each entry is left with Kalman's error, σ √(drift / 2) over the detectors' gain."""
    slices = [slice(mode, mode + 1) for mode in range(3)] if groups else [slice(0, 3)]
    exact, turning, stretching = unseen(kind, channels, slices)
    gains = 3 / np.sum(abs(exact) ** 2, axis=(1, 2), keepdims=True)
    errors = 0.1 * (np.sqrt(turning) + np.sqrt(stretching)) / gains / np.sqrt(2 * 3e5) * (1 - np.eye(3))
    transfers, tracked = track(kind, channels, 3e5, 2, groups=groups, noise=Noise(20), symbols=8)
    assert crosstalk(transfers).mean() == pytest.approx(1.1 * errors.sum(axis=2).mean(), rel=0.15)
    assert crosstalk(tracked.channels @ exact[:, None])[:, 50:].mean() > 100 * crosstalk(transfers).mean()


@pytest.mark.parametrize(("told", "gain"), [(1 / 9, 3), (9, 1 / 3)])
def test_a_wrong_coherence_time_gives_the_error_of_the_wrong_gain(told, gain):
    runs = ({}, {"assumed_coherence_time_ms": told})
    right, wrong = (crosstalk(track(PRECODER, fibres(4), 4e5, symbols=8, told=own)[0]).mean() for own in runs)
    assert wrong / right == pytest.approx((gain + 1 / gain) / 2, rel=0.08)


@pytest.mark.parametrize("tau", [1e-5, 3e-4, 0.01, 20])
def test_between_the_nodes_a_smooth_fibre_ages_by_its_law(tau):
    """A loop that corrects all that it sees, with no rate, is left with the motion since its last measurement.
    An update takes 2e-4, and the nodes are 5e-4 apart."""
    told, ages = {"assumed_smoothness_ms": 0, "assumed_coherence_time_ms": 1e-6}, np.linspace(1e-4, 3e-4, 100)
    options = {"symbols": 400, "steps": 4, "noise": Noise(120), "tau": tau, "told": told}
    found = crosstalk(track(PRECODER, fibres(400, 3), 2e6, 0.004, **options)[0]).mean()
    assert found == pytest.approx(2 / 3 * 2 * oracle.aged(ages, tau).mean(), rel=0.08)


@every_kind
@pytest.mark.parametrize(("tau", "delay"), [(0.5, 0), (0.5, 0.0102), (0.01, 0.002), (5, 0)])
def test_on_a_smooth_fibre_it_does_as_well_as_a_kalman_filter_with_a_rate(kind, tau, delay):
    found = crosstalk(track(kind, fibres(6), 1e5, 1, symbols=104, tau=tau, delay=delay)[0])[:, 10:].mean()
    least = 5 * oracle.smooth_kalman(2 * 104e-5 / 6, tau / 104e-5, SIGMA**2 / 208, delay / 104e-5)
    assert 0.95 < found / least < (1.2 if kind.optical else 1.35)


def test_the_rate_halves_what_the_best_plain_gain_leaves():
    runs = [{}] + [{"assumed_smoothness_ms": 0, "assumed_coherence_time_ms": time} for time in (20, 50, 120)]
    ours, *plain = (crosstalk(track(PRECODER, fibres(4), tau=0.5, told=own, symbols=104)[0]).mean() for own in runs)
    assert plain[0] > plain[1] < plain[2]
    assert ours < 0.55 * plain[1]


@optical
def test_ten_microsecond_heaters_hold_a_smooth_fibre_to_a_tenth_of_a_decibel_within_a_gflops(kind):
    drift = Drift(coherence_time_ms=10, smoothness_ms=5, update_interval_ms=100, steps=1000)
    transfers, tracked = track(kind, fibres(1), 3000, drift=drift, mesh=Mesh(settling_us=10))
    assert penalty_db(transfers) < 0.1
    assert 1e8 < tracked.operations_per_second < 1e9


@optical
def test_the_loop_takes_out_the_fixed_errors_of_a_mesh_but_not_its_rounding(kind, rng):
    def excess(mesh):
        asked = fibres(50)
        alone = crosstalk(oracle.adjoint(asked) @ chips_of(mesh, len(asked), 6).realise(asked)).mean()
        return (crosstalk(track(kind, fibres(2), span=0.5, mesh=mesh)[0]).mean() - 1.08 * predicted(6, 1e5, 8)) / alone

    assert 0 < excess(Mesh(phase_error_rad=0.1)) < 0.04
    assert 0.8 < excess(Mesh(phase_bits=6)) < 1.4
