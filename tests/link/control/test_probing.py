import numpy as np
import pytest

import mdmsim
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.compensation.stack import ChipErrors
from mdmsim.link.control.setup.fitting.derivatives import linearise
from mdmsim.link.control.setup.fitting.model import Model
from mdmsim.link.control.setup.fitting.unknowns import Unknowns
from mdmsim.link.receiver.ber import crosstalks
from tests.link.control.benches import BENCH, CHIP, Recorder, crosstalk_db, simulate
from tests.link.control.lab_chips import ROUGH, Lab, SpreadingHeat, mean_db

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")

ONE_ARM = {"layout": "rectangular", "shifters": "one_arm"}


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("design", [{"layout": "triangular"}, ONE_ARM])
def test_the_analytic_derivatives_are_the_numerical_ones(rng, design, backwards):
    errors = {"phase_error_rad": 0.2, "splitter_error_rad": 0.2, "heater_slope_error": 0.1, "heater_crosstalk": 0.1}
    chip = mdmsim.Mesh(**design, **errors, loss_db=0.5, arm_loss_error_db=0.5).draw(rng, 1, 4)
    settings, channels = rng.uniform(0, 7, (1, 2, 16)), rng.normal(size=(1, 4, 8)).view(complex)
    gains, trials = rng.uniform(0.5, 2, (2, 1, 4)), np.arange(1)
    unknowns = Unknowns.of(4, lossy=True, chip=True, backwards=backwards)

    def moved(step):
        errors = ChipErrors(*(array.copy() for array in chip.errors))
        model = Model(channels.copy(), None, *gains.copy(), errors, None, None)
        unknowns.move(model, trials, step[None])
        return model

    def readings(step):
        model = moved(step)
        made = np.concatenate([chip.with_errors(model.errors).matrices(phases[None]) for phases in settings[0]])
        return np.ravel(model.gains * abs((made.swapaxes(1, 2) if backwards else made) @ model.channels) ** 2)

    zero, derivatives = np.zeros(unknowns.size), np.zeros((1, unknowns.size, 32))
    model = chip.design, chip.errors, channels, moved(zero).gains
    found = linearise(*model, settings, trials, np.ones((1, 2)), backwards, unknowns.first_rows, 1 + 0j, derivatives)
    np.testing.assert_allclose(found[0], readings(zero))
    numerical = [(readings(step) - readings(-step)) / 2e-6 for step in 1e-6 * np.eye(unknowns.size)]
    np.testing.assert_allclose(derivatives[0], numerical, atol=1e-6)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("design", [{}, ONE_ARM])
def test_twelve_settings_learn_a_rough_chip(design, backwards):
    lab = Lab(ROUGH | design, backwards=backwards)
    crosstalk, bench = lab.probe(settings=12)
    assert bench.tried == 12 and mean_db(crosstalk) < -35 and not bench.misfits.any()
    learnt, true = bench.known_chip.errors, lab.chip.errors
    np.testing.assert_allclose(learnt.heater_crosstalk, 0.02, atol=0.004)
    assert np.corrcoef(learnt.slopes[:, :30].ravel(), true.slopes[:, :30].ravel())[0, 1] > 0.7


@pytest.mark.parametrize(("mesh", "gain_error_db", "most_db"), [(CHIP, 0, 0.03), (ROUGH, 0.3, 0.04)])
def test_eight_settings_cost_a_few_hundredths_of_a_decibel(mesh, gain_error_db, most_db):
    config = {"snr_db": [9.5, 10, 10.5], "lasers": "shared", "target_ber": 1e-3, "setup": "probing", "trials": 48}
    config |= {"mesh": mesh, "controller": {"gain_error_db": gain_error_db}}
    (row,) = mdmsim.run(BENCH | config).penalty
    assert 0.005 < row["penalty_db"] < most_db


def test_ten_settings_suffice_for_five_modes_with_heaters_on_one_arm():
    crosstalk, _ = Lab(CHIP | ONE_ARM, modes=5).probe(settings=10)
    assert crosstalk.max() < -33


@pytest.mark.parametrize("learn_chip", [False, True])
def test_the_unit_of_the_readings_changes_nothing(learn_chip):
    first, *others = (Lab(trials=4, unit=unit).probe(learn_chip=learn_chip)[0] for unit in (1, 1e-9, 4096))
    np.testing.assert_allclose(others, [first] * 2, atol=1e-3)


def test_a_trace_of_loss_changes_nothing():
    assert crosstalk_db("probing", channel={"mdl_db": 1e-6}) == pytest.approx(crosstalk_db("probing"), abs=0.01)


def test_a_lossy_fibre_is_found_to_be_so_and_is_undone_as_far_as_a_mesh_can():
    lab = Lab(mdl_db=3, trials=8)
    crosstalk, bench = lab.probe(settings=12)
    left, _, right = np.linalg.svd(lab.fibres)
    best = 10 * np.log10(crosstalks((left @ right).conj().swapaxes(1, 2) @ lab.fibres))
    assert mean_db(crosstalk) == pytest.approx(mean_db(best), abs=0.25) and not bench.misfits.any()


def test_more_settings_help_where_heat_spreads_otherwise_than_the_fit_assumes():
    (few, _), (many, bench) = (SpreadingHeat().probe(settings=settings) for settings in (8, 16))
    assert np.median(many) < min(-30, np.median(few) - 3)
    assert bench.misfits.mean() > 0.8


@pytest.mark.parametrize("fault", [{"arm_loss_error_db": 0.3}, {"phase_error_rad": 3}])
def test_a_chip_that_the_model_cannot_explain_is_flagged(fault):
    assert Lab(ROUGH | fault, trials=8).probe()[1].misfits.all()


@pytest.mark.parametrize(
    "lab",
    [{"noise": 0}, {"noise": 0.1}, {"modes": 2, "trials": 200}, {"mesh": ROUGH | {"loss_db": 0.5, "phase_bits": 5}}],
)
def test_noise_alone_is_seldom_flagged(lab):
    assert Lab(**lab).probe()[1].misfits.mean() <= 0.01


@pytest.mark.parametrize("backwards", [False, True])
def test_a_learnt_chip_locks_to_another_fibre_in_four_settings_and_under_a_million_operations(backwards):
    lab = Lab(backwards=backwards)
    learnt = lab.probe(settings=12)[1].known_chip
    lab.change_fibre()
    with operations.counting() as counter:
        crosstalk, bench = lab.probe(learnt)
    assert bench.tried == 4 and mean_db(crosstalk) < -28 and not bench.misfits.any()
    one_product = 4 * 36 * 17**2  # JᵀJ for the 17 unknowns of H and the gains that a reading shows.
    assert one_product < counter.operations / len(crosstalk) < 1e6
    # With more settings it goes on learning, and so does better than on a new chip.
    assert np.median(lab.probe(learnt, settings=6)[0]) < np.median(lab.probe(settings=6)[0]) - 1


def test_locking_again_to_a_lossy_fibre_stays_under_a_million_operations_and_near_the_best_mesh():
    lab = Lab(mdl_db=3)
    with operations.counting() as counter:
        crosstalk, _ = lab.probe(lab.chip.with_errors(lab.chip.errors))
    left, _, right = np.linalg.svd(lab.fibres)
    best_db = mdmsim.crosstalk_db(np.linalg.inv(left @ right) @ lab.fibres)
    assert mean_db(crosstalk) < best_db + 0.5
    assert counter.operations / len(crosstalk) < 1e6


def test_locking_again_on_the_wrong_chip_is_flagged():
    lab = Lab(ROUGH | {"phase_error_rad": 0.1})
    assert lab.probe(lab.chip.with_errors(lab.chip.known.errors))[1].misfits.mean() > 0.8


def test_four_settings_never_mistake_a_fibre_of_two_modes_for_its_mirror_image():
    lab = Lab(modes=2, trials=2000, noise=0.05)
    assert lab.probe(lab.chip.with_errors(lab.chip.errors))[0].max() < -15


@pytest.mark.parametrize(
    ("setup", "changes", "expected_db"),
    [
        # From a separate program in plain NumPy, over 400 chips. Its prior is fixed, which costs it up to 0.4 dB.
        ({"settings": 4, "learn_chip": False}, {"estimators": "perfect"}, -19.7),
        ({"settings": 4, "learn_chip": False}, {"estimators": "unitary_ml"}, -19.1),
        ({"settings": 4}, {"mesh": CHIP | {"calibrated": True}}, -37.8),
        # That program knows that the heaters and the gains are exact, which is worth up to 1 dB.
        ({"settings": 8, "aimed": 0}, {}, -33.6 + 0.7),
        ({"settings": 16, "aimed": 0}, {}, -38.7 + 0.7),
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
    one_step = 8 * 36 * 133**2  # JᵀJ for 133 unknowns.
    assert 2.5 < (learning["operations_per_second"] - plain["operations_per_second"]) / 1e3 / one_step < 6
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


@pytest.mark.parametrize(
    ("setup", "changes", "wording"),
    [
        ({"settings": 2}, {}, "needs 3 random settings to identify 6 modes, but has only 2. Raise settings."),
        ({"settings": 3}, {"modes": 2}, "needs 4 random settings to identify 2 modes, but has only 3."),
        ({"settings": 3, "learn_chip": False}, {"modes": 3}, "needs 4 random settings to identify 3 modes"),
        ({"settings": 3}, {"modes": 2, "estimators": "perfect"}, "needs 4 random settings"),
        ({"settings": 8, "aimed": 5}, {"modes": 2}, "has only 3. Raise settings, or lower aimed."),
        ({"settings": 3}, {"processing": "per_group", "channel": {"groups": [2, 4]}}, "to identify 2 modes"),
    ],
)
def test_too_few_settings_are_doubted(setup, changes, wording):
    with pytest.warns(mdmsim.ModelWarning, match=wording):
        mdmsim.run(BENCH | {"setup": {"kind": "probing"} | setup, "trials": 1} | changes)


@pytest.mark.parametrize(("modes", "settings"), [(2, 4), (2, 5), (2, 6), (4, 3), (4, 5)])
def test_enough_settings_are_not_doubted(modes, settings, recwarn):
    mdmsim.run(BENCH | {"setup": {"kind": "probing", "settings": settings}, "trials": 1, "modes": modes})
    assert not [warning for warning in recwarn if "random settings" in str(warning.message)]
