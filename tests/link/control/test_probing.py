import numpy as np
import pytest

import mdmsim
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.receiver.ber import crosstalks
from tests.link.control.benches import BENCH, CHIP, Recorder, crosstalk_db, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")


@pytest.mark.parametrize(
    ("setup", "changes", "expected_db"),
    [
        # From a separate program in plain NumPy, over 400 chips. Its prior is fixed, which costs it up to 0.4 dB.
        ({"settings": 4, "learn_chip": False}, {"estimators": "perfect"}, -19.7),
        ({"settings": 4, "learn_chip": False}, {"estimators": "unitary_ml"}, -19.1),
        ({"settings": 4}, {"mesh": CHIP | {"calibrated": True}}, -37.8),
        ({"settings": 8, "aimed": 0}, {}, -33.6),
        ({"settings": 16, "aimed": 0}, {}, -38.7),
    ],
)
def test_probing_leaves_the_crosstalk_of_an_independent_model(setup, changes, expected_db):
    assert crosstalk_db({"kind": "probing"} | setup, 48, **changes) == pytest.approx(expected_db, abs=1.0)


@pytest.mark.parametrize(("modes", "most_db"), [(2, -42), (3, -39), (9, -31), (16, -26)])
def test_probing_serves_from_2_to_16_modes(modes, most_db):
    mesh = CHIP | {"layout": "rectangular"}
    assert crosstalk_db("probing", max(1, 256 // modes**2), modes=modes, mesh=mesh) < most_db


def test_probing_gets_out_of_the_false_minima_of_a_useless_start():
    class Blind(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            return np.tile(np.eye(4), (len(inputs), 1, 1))

    trials = simulate({"kind": "probing", "settings": 6}, 64, modes=4, estimators=Blind())
    assert crosstalks(trials.end_to_end).max() < 10**-2.5


def test_probing_counts_its_operations_and_a_users_setup_claims_none():
    drift = {"coherence_time_ms": 1e3, "update_interval_ms": 1, "steps": 1}
    setups = [{"kind": "probing", "learn_chip": [False, True]}, Recorder()]
    plain, learning, own = mdmsim.run(BENCH | {"setup": setups, "drift": drift, "trials": 2}).ber
    one_step = 8 * 36 * 90**2  # JᵀJ for 90 unknowns
    assert 3 < (learning["operations_per_second"] - plain["operations_per_second"]) / 1e3 / one_step < 12
    assert own["operations_per_second"] is None


def test_a_failed_estimate_gives_a_dead_link():
    class Failing(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            found = mdmsim.estimate(inputs, intensities)
            found[1] = np.nan
            return found

    assert (simulate("probing", 3, estimators=Failing()).ber > 0.4).tolist() == [False, True, False]


@pytest.mark.parametrize("learn_chip", [False, True])
def test_a_probed_precoder_owes_nothing_to_the_row_phases_of_a_file_or_of_a_solver(rng, tmp_path, learn_chip):
    """They decide how the crosstalk that loss leaves beats with the signal."""
    channel, rates = haar(rng, 1, 4)[0] * [1, 0.9, 0.8, 0.7] @ haar(rng, 1, 4)[0], []
    for estimator in ("perfect", "perfect", "maximum_likelihood"):
        np.save(file := tmp_path / f"{len(rates)}.npy", np.exp(2j * np.pi * rng.random((4, 1))) * channel)
        link = {"channel": {"kind": "measured", "file": str(file)}, "estimators": estimator, "training_snr_db": 100}
        link |= {"compensation": "optical_precoder", "lasers": "shared", "mesh": {}}
        rates.append(simulate({"kind": "probing", "settings": 16, "learn_chip": learn_chip}, 8, **link).ber)
    np.testing.assert_allclose(rates[1:], [rates[0]] * 2, rtol=1e-2)
    assert np.ptp(rates[0]) > 0.1 * rates[0].mean()


def test_too_few_settings_are_doubted():
    with pytest.warns(mdmsim.ModelWarning, match="has only 2"):
        mdmsim.run(BENCH | {"setup": {"kind": "probing", "settings": 2}, "trials": 1, "modes": 2})
