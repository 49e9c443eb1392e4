"""Tracking through an imperfect chip: its heaters, their resets, and what the setup hands on."""

from dataclasses import replace
from math import pi, tau

import numpy as np
import pytest

import mdmsim
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.tracking.stage import Tracking
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.run import track as track_link
from mdmsim.link.receiver.noise import Noise
from tests.link.control.tracking.oracle import adjoint, crosstalk
from tests.link.control.tracking.tracked import DIGITAL, EQUALIZER, PRECODER, fibres, track

optical = pytest.mark.parametrize("kind", [PRECODER, EQUALIZER], ids=["precoder", "equalizer"])
ROUGH = {"splitter_error_rad": 0.02, "phase_error_rad": 0.05, "heater_crosstalk": 0.02, "heater_slope_error": 0.02}


def smooth(interval_ms=50, steps=20):
    return Drift(coherence_time_ms=10, smoothness_ms=5, update_interval_ms=interval_ms, steps=steps)


def jumps_of(compensators, range_rad):
    """Count each heater's jumps (D²,) over all trials, by unwrapping the phases of matrices (B, T, D, D)."""
    trials, times, modes, _ = compensators.shape
    settings = Mesh().flawless(trials * times, modes).program(compensators.reshape(-1, modes, modes))
    settings = settings.reshape(trials, times, -1)
    drives, jumps = settings[:, 0], 0
    for move in np.diff(np.unwrap(settings, axis=1), axis=1).swapaxes(0, 1):
        turns = np.select([drives + move < 0, drives + move > range_rad], [1, -1])
        drives = drives + move + tau * turns
        jumps += abs(turns).sum(axis=0)
    return jumps


@optical
@pytest.mark.parametrize("range_rad", [tau, 3 * pi])
def test_the_resets_are_those_of_the_unwrapped_phases(kind, range_rad):
    """An equalizer's output heaters stand just ahead of the detectors, so theirs do not count."""
    mesh = Mesh(range_rad=range_rad, settling_us=10)
    tracked = track(kind, fibres(4), 3000, drift=smooth(20, 1000), symbols=120, mesh=mesh, noise=Noise(30))[1]
    jumps = jumps_of(tracked.compensators, range_rad)
    counted = jumps[:30].sum() if kind.at_receiver else jumps.sum()
    assert tracked.resets_per_ms * 20 * 4 == pytest.approx(counted, abs=2)
    assert jumps[30:].sum() > 2
    # Heaters that jump together share a pause.
    assert 0.8 < tracked.paused / (0.01 * tracked.resets_per_ms) <= 1 + 1e-9


@pytest.mark.parametrize(("range_rad", "expected"), [(tau, 0.77), (3 * pi, 0.32), (2 * tau, 0.2)])
def test_an_equalizer_resets_as_often_as_a_mesh_that_follows_the_fibre_exactly(range_rad, expected):
    tracked = track(EQUALIZER, fibres(16), 1000, drift=smooth(100), mesh=Mesh(range_rad=range_rad), noise=Noise(50))[1]
    assert tracked.resets_per_ms == pytest.approx(expected, rel=0.15)
    assert tracked.paused == 0


def test_heaters_that_jump_at_one_update_share_its_pause():
    """The mesh is so large, and the updates so rare, that most of them reset several heaters."""
    mesh, updates_per_ms = Mesh(range_rad=tau, settling_us=10), 1
    tracked = track(PRECODER, fibres(1, 16), 100 * updates_per_ms, drift=smooth(), symbols=100, mesh=mesh)[1]
    assert tracked.resets_per_ms > 1.5 * updates_per_ms
    assert 0.5 < tracked.paused / (mesh.settling_ms * updates_per_ms) <= 1


def test_the_resets_do_not_depend_on_the_slots():
    """Both grids of the fibre have 200 nodes, so they draw the same motion."""
    drifts = (Drift(coherence_time_ms=10, smoothness_ms=5, update_interval_ms=8, steps=steps) for steps in (1, 100))
    one, many = (track(PRECODER, fibres(8), 3000, drift=drift, mesh=Mesh(range_rad=tau))[1] for drift in drifts)
    assert one.resets_per_ms == many.resets_per_ms > 0.5


def test_heaters_without_a_range_never_reset():
    tracked = track(PRECODER, fibres(2), 3000, drift=smooth(), mesh=Mesh(phase_error_rad=0.05, settling_us=10))[1]
    assert (tracked.resets_per_ms, tracked.paused) == (0, 0)


@optical
@pytest.mark.parametrize("error", [{"heater_crosstalk": 0.03}, {"heater_slope_error": 0.05, "shifters": "one_arm"}])
def test_heater_errors_cost_crosstalk_unless_they_are_known(kind, error):
    meshes = Mesh(), Mesh(range_rad=2 * tau, calibrated=True, **error), Mesh(range_rad=2 * tau, **error)
    ideal, known, unknown = (
        crosstalk(track(kind, fibres(2), 3000, drift=smooth(30, 200), mesh=mesh)[0]).mean() for mesh in meshes
    )
    assert known == pytest.approx(ideal, rel=0.01)
    assert unknown > 1.1 * ideal


def test_unequal_arm_losses_leave_crosstalk_that_no_rotation_removes():
    meshes = Mesh(), Mesh(arm_loss_error_db=0.2)
    ideal, lossy = (crosstalk(track(PRECODER, fibres(2), 3000, drift=smooth(), mesh=mesh)[0]).mean() for mesh in meshes)
    assert lossy > 3 * ideal


def test_the_tracker_programs_through_the_chip_that_the_setup_learnt():
    scene, mesh = Scene(modes=4), Mesh(phase_error_rad=1)
    point = Point(
        scene, Noise(10), Perfect(), PRECODER, mesh=mesh, drift=smooth(), tracking=Tracking(symbols_per_ms=3e3)
    )
    link, draws = point.link, Draws(scene, scene.block(0, 2))
    unlearnt = replace(LinkState.uncompensated(draws.fibre(link)), asked=adjoint(draws.channels))
    (chip,) = draws.chips(link).each
    learnt = replace(unlearnt, known_chips=[chip.with_errors(chip.errors)], mesh_settings=1000)
    lost, held = (track_link(link.tracking, link, draws, state) for state in (unlearnt, learnt))
    assert crosstalk(held.fibre.middles @ held.compensators).mean() < 1e-3
    assert crosstalk(lost.fibre.middles @ lost.compensators).mean() > 0.1
    assert [note.code for note in point.notes] == ["chip_unknown_to_tracker"]


@pytest.mark.parametrize("learn_chip", [False, True])
def test_probing_knows_the_chip_only_if_it_is_told_to_learn_it(learn_chip):
    stages = {"mesh": Mesh(phase_error_rad=0.35), "drift": smooth(), "tracking": Tracking(symbols_per_ms=3e3)}
    point = Point(Scene(modes=4), Noise(10), Perfect(), PRECODER, setup=Probing(learn_chip=learn_chip), **stages)
    texts = [note.text for note in point.notes if note.code == "chip_unknown_to_tracker"]
    assert len(texts) == (0 if learn_chip else 1)
    assert all("Set learn_chip: true" in text for text in texts)


def test_heaters_with_errors_and_no_range_are_warned_of():
    wandering, bounded = (
        track(EQUALIZER, fibres(4), 1000, drift=smooth(150), mesh=Mesh(**ROUGH, **more))[1]
        for more in ({}, {"range_rad": 2 * tau})
    )
    assert [note.code for note in wandering.notes] == ["heaters_without_range"]
    assert wandering.lost > 0.05
    assert (bounded.notes, bounded.lost) == ([], 0)


@pytest.mark.parametrize("error", [{"phase_error_rad": 0.05}, {"splitter_error_rad": 0.04}, {"heater_crosstalk": 0.02}])
def test_on_a_still_fibre_the_tracker_expects_the_chips_errors_and_so_removes_them(error):
    """The training is flawless, so a tracker that did not expect the chip's errors would never correct."""
    options = {"drift": Drift(update_interval_ms=1, steps=2), "mesh": Mesh(**error)}
    assert crosstalk(track(PRECODER, fibres(8, 3), 4e4, **options)[0]).mean() < 3e-4


@pytest.mark.parametrize("setup", ["probing", {"kind": "dithering", "settings": 20}])
def test_after_a_setup_through_the_mesh_the_trainings_length_does_not_matter(setup):
    config = {"modes": 3, "snr_db": 10, "training_snr_db": 30, "compensation": "optical_precoder", "trials": 2}
    config |= {"setup": setup, "drift": {"update_interval_ms": 0.1}, "tracking": {"symbols_per_ms": 1e4}}
    with pytest.warns(mdmsim.ModelWarning, match="no training symbols"):
        short, long = (mdmsim.simulate(config | {"training": {"length": length}}).end_to_end for length in (20, 2000))
    np.testing.assert_array_equal(short, long)
    assert crosstalk(short[:, -1]).mean() < 1e-3


@optical
def test_unknown_gains_hardly_disturb_a_mesh(kind):
    controllers = Controller(), Controller(gain_error_db=0.5)
    equal, unequal = (crosstalk(track(kind, fibres(4), span=0.3, controller=one)[0]).mean() for one in controllers)
    assert 0 < abs(unequal / equal - 1) < 0.05


def test_a_digital_precoder_levels_its_readings_and_so_inherits_their_gains():
    transfers = track(DIGITAL, fibres(32), span=0.3, steps=1, controller=Controller(gain_error_db=0.3))[0]
    levels_db = 20 * np.log10(abs(transfers[:, 0].diagonal(0, 1, 2)))
    # The gain of an input and that of its detector add up.
    assert np.sqrt(levels_db.var(axis=1, ddof=1).mean()) == pytest.approx(0.3 * np.sqrt(2), rel=0.2)


def test_the_controllers_arithmetic_delays_each_correction():
    options = {"rate": 1e5, "symbols": 400, "span": 0.2}
    prompt = track(DIGITAL, fibres(2), **options)[1]
    operations_per_update = prompt.operations_per_second * 400 / 1e8
    slow = track(DIGITAL, fibres(2), controller=Controller(gflops=20), **options)[0]
    delayed = track(DIGITAL, fibres(2), delay=operations_per_update / 2e7, **options)[0]
    assert crosstalk(slow).mean() == pytest.approx(crosstalk(delayed).mean(), rel=0.01)
    assert crosstalk(slow).mean() > 1.2 * crosstalk(prompt.channels @ prompt.compensators).mean()


def test_turning_w_into_drives_delays_the_corrections_of_a_mesh():
    options = {"rate": 1e5, "symbols": 40, "span": 0.05, "noise": Noise(40)}
    slow, tracked = track(PRECODER, fibres(2), controller=Controller(gflops=40), **options)
    operations_per_update = tracked.operations_per_second * 40 / 1e8
    programming = Mesh().flawless(1, 6).programming_operations
    without, delayed = (
        crosstalk(track(PRECODER, fibres(2), delay=operations / 4e7, **options)[0]).mean()
        for operations in (operations_per_update, operations_per_update + programming)
    )
    assert crosstalk(slow).mean() == pytest.approx(delayed, rel=0.01)
    assert delayed > 1.1 * without


def test_intensity_noise_reaches_the_trackers_readings():
    """Bright on-off symbols have the intensity 2, so there this intensity noise equals this shot noise."""
    noises = Noise(20), Noise(20, intensity_noise=0.04), Noise(20, shot=8)
    thermal, with_rin, with_shot = (
        crosstalk(track(PRECODER, fibres(2), span=0.3, noise=noise)[0]).mean() for noise in noises
    )
    assert with_rin == pytest.approx(with_shot, rel=0.05)
    assert with_rin > 2 * thermal
