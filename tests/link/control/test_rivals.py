"""Self-configuration and dithering on chips that they do not expect."""

import numpy as np
import pytest

import mdmsim
from mdmsim.link.control.setup.bench import Bench
from mdmsim.link.control.setup.continuity import SteadyHeaters
from mdmsim.link.control.setup.dithering import Dithering
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from mdmsim.link.receiver.ber import crosstalk, crosstalks
from tests.link.control.benches import BENCH, CHIP, ENDS, crosstalk_db, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")

HEATERS = {"heater_crosstalk": 0.02, "heater_slope_error": 0.02}
ROUGH = {"mesh": CHIP | HEATERS, "controller": {"gain_error_db": 0.3}}
SHIFTERS = ["both_arms", "one_arm"]


@pytest.mark.parametrize("end", ENDS)
def test_self_configuration_needs_no_calibration(end):
    raw = {"setup": "self_configuration", "mesh": CHIP | {"phase_error_rad": 3}, "compensation": end}
    results = mdmsim.run(BENCH | raw | {"lasers": "shared", "snr_db": [9.7, 10], "trials": 64, "target_ber": 1e-3})
    assert results.ber[0]["mesh_settings"] <= 90
    assert results.penalty[0]["penalty_db"] < 0.05


@pytest.mark.parametrize("shifters", SHIFTERS)
@pytest.mark.parametrize(
    ("setup", "most_db"), [({"kind": "self_configuration"}, -33), ({"kind": "dithering", "settings": 200}, -31)]
)
def test_imperfect_heaters_and_unknown_gains_cost_the_rivals_little(setup, most_db, shifters):
    """Left to themselves, these heaters leave either setup near −27 dB."""
    mesh = ROUGH["mesh"] | {"shifters": shifters, "range_rad": 4 * np.pi}
    assert crosstalk_db(setup, 32, **ROUGH | {"mesh": mesh}) < most_db


def test_a_second_sweep_mends_the_nulls_that_a_precoders_later_heaters_have_disturbed():
    once, twice = (
        crosstalk_db({"kind": "self_configuration", "passes": passes}, 32, compensation="optical_precoder", **ROUGH)
        for passes in (3, 4)
    )
    assert twice < once - 2.5


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("shifters", SHIFTERS)
def test_four_settings_find_each_null_of_a_chip_whose_errors_are_known(end, shifters):
    mesh = CHIP | {"splitter_error_rad": 0.03, "phase_error_rad": 1, "shifters": shifters, "calibrated": True}
    if end == "optical_equalizer":
        mesh |= HEATERS
    setup = {"kind": "self_configuration", "passes": 0}
    trials = simulate(setup, compensation=end, mesh=mesh, training_snr_db=140, modes=4)
    assert np.median(crosstalks(trials.end_to_end)) < 1e-9


@pytest.mark.parametrize("shifters", SHIFTERS)
@pytest.mark.parametrize("layout", ["rectangular", "triangular"])
def test_steady_heaters_make_the_same_matrix_away_from_the_ends_of_their_range(rng, layout, shifters):
    chip = mdmsim.Mesh(layout=layout, shifters=shifters).flawless(20, 5)
    heaters = SteadyHeaters(Bench(None, chip, backwards=False, retrieve=None, rng=rng))
    for _ in range(2):
        matrices = mdmsim.Haar().draw(rng, 20, 5)
        heaters.move_centre(matrices, may_mirror=True)
        setting = heaters.setting_for(matrices)
        np.testing.assert_allclose(chip.matrices(setting), matrices, atol=1e-9)
        assert abs(setting[:, 10:20] - np.pi).max() < np.pi - 1.19
        assert abs(setting - np.pi).max() <= np.pi


def test_annealing_averages_the_noise_and_a_steady_gain_follows_the_fibre():
    def gain_of_annealing_db(**link):
        setups = [{"kind": "dithering", "settings": 400, "anneal": anneal} for anneal in (False, True)]
        steady, annealed = (crosstalk_db(setup, modes=3, **link) for setup in setups)
        return steady - annealed

    assert gain_of_annealing_db(mesh={}) > 5
    moving = {"mesh": {"settling_us": 10}, "drift": {"coherence_time_ms": 30, "update_interval_ms": 0}}
    assert gain_of_annealing_db(**moving) < -4


def test_dithering_shakes_harder_in_the_noise_that_it_measures():
    found, told = (
        crosstalk_db({"kind": "dithering", "settings": 200} | dither, modes=4, training_snr_db=20)
        for dither in ({}, {"dither_rad": 0.2})
    )
    assert found < told - 4


@pytest.mark.parametrize(
    ("setup", "least", "most"),
    [
        # Each step solves two 6 × 6 complex systems, of 2,304 operations each, and forms three products of 1,728.
        (Dithering(settings=40), 19 * 9_792, 19 * 50_000),
        # Each of 15 interferometers takes two steps with 6 errors and 48 readings, for which JᵀJ alone takes 1,728.
        (SelfConfiguration(), 15 * 2 * 1_728, 2e6),
    ],
    ids=["dithering", "self_configuration"],
)
def test_the_rivals_count_their_operations_and_wait_for_them(setup, least, most):
    entry = setup.spelt_out() | {"kind": setup.kind}
    every_second = {"coherence_time_ms": 1e9, "update_interval_ms": 1e3, "steps": 1}
    per_trial = mdmsim.run(BENCH | {"setup": entry, "drift": every_second, "trials": 8}).ber[0]["operations_per_second"]
    assert least < per_trial < most

    # A controller that takes ten coherence times has lost the fibre.
    link = {"drift": {"coherence_time_ms": 1, "update_interval_ms": 0}, "controller": {"gflops": per_trial / 1e7}}
    assert crosstalk(simulate(entry, 8, **link).end_to_end) > 0.6
