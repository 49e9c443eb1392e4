import numpy as np
import pandas as pd
import pytest

import mdmsim
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.receiver.ber import crosstalk, crosstalks
from tests.link.control.benches import BENCH, CHIP, ENDS, SEEN, SETUPS, Recorder, each_setup, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")


@pytest.mark.parametrize("end", ENDS)
def test_a_setup_reads_the_link_that_the_data_meet_through_noise(end):
    mesh = CHIP | {"loss_db": 0.3, "phase_bits": 5}
    trials = simulate(Recorder(settings=200), 2, compensation=end, mesh=mesh, channel={"mdl_db": 3})
    powers = 2 * abs(trials.end_to_end if end == "optical_equalizer" else trials.end_to_end.swapaxes(1, 2)) ** 2
    np.testing.assert_allclose(np.mean(SEEN, axis=0), powers, atol=0.003)
    assert np.std(SEEN - powers) == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize(("setup", "count"), list(zip(SETUPS, [8, 72, 200], strict=True)))
def test_each_setup_mends_an_imperfect_chip_with_the_settings_that_it_states(setup, count, end):
    (row,) = mdmsim.run(BENCH | {"setup": setup, "compensation": end, "trials": 32}).ber
    assert row["mesh_settings"] == count and -38 < row["crosstalk_db"] < -34
    assert row["bound_free_db"] is None and row["convergence_gap_db"] is None


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("setup", SETUPS[:2], ids=["probing", "self_configuration"])
def test_with_no_noise_only_unreachable_splitting_ratios_remain(setup, end):
    mesh = CHIP | {"splitter_error_rad": 0.01, "phase_error_rad": 0.1}
    passes = {"passes": 2} if setup["kind"] == "self_configuration" else {}
    trials = simulate(setup | passes, compensation=end, mesh=mesh, training_snr_db=140, modes=4)
    assert np.median(crosstalks(trials.end_to_end)) < 1e-9


@each_setup
def test_on_a_lossy_fibre_a_setup_comes_near_what_a_passive_mesh_can_do(setup):
    lossy = {"channel": {"mdl_db": 2}, "modes": 4}
    trials = simulate(setup, **lossy)
    left, _, right = np.linalg.svd(trials.channels)
    best = crosstalk((left @ right).conj().swapaxes(1, 2) @ trials.channels)
    # Self-configuration nulls below the diagonal, and so leaves twice the field above it.
    assert 0.98 < crosstalk(trials.end_to_end) / best < (2.3 if setup["kind"] == "self_configuration" else 1.25)


@each_setup
def test_groups_are_set_side_by_side(setup):
    config = BENCH | {"setup": setup, "trials": 8, "processing": "per_group", "channel": {"groups": [1, 2, 3]}}
    made = mdmsim.simulate(config).compensators
    assert not made[:, 3:, :3].any() and not made[:, 0, 1:].any()
    (row,) = mdmsim.run(config).ber
    assert row["crosstalk_db"] < -33
    assert row["mesh_settings"] == {"probing": 8, "self_configuration": 24, "dithering": 200}[setup["kind"]]


@each_setup
def test_a_trial_does_not_depend_on_the_rest_of_its_block(setup):
    few, many = (simulate(setup, trials, modes=3).compensators for trials in (2, 5))
    np.testing.assert_allclose(few, many[:2], atol=1e-9)


@pytest.mark.parametrize("end", ENDS)
def test_the_fibre_moves_by_a_settling_time_for_each_setting(end):
    """`perfect` is told the fibre as it is at the last reading, and training at its start."""
    timed = {"mesh": {"settling_us": 10}, "drift": {"coherence_time_ms": 10, "update_interval_ms": 0}, "trials": 64}
    timed |= {"estimators": "perfect", "compensation": end, "training_snr_db": 200}
    one_setting = 5 / 6 * 2 * 0.01 / 10
    for setup in ("training", {"kind": "probing", "learn_chip": False}):
        assert crosstalk(simulate(setup, **timed).end_to_end) == pytest.approx(one_setting, rel=0.1)

    class Stale(mdmsim.Setup):
        def configure(self, bench):
            phases = bench.phases_for(bench.retrieve([], []).conj().swapaxes(1, 2))
            for _ in range(9):
                bench.read(phases)
            return phases

    assert crosstalk(simulate(Stale(), **timed).end_to_end) == pytest.approx(10 * one_setting, rel=0.1)


@pytest.mark.parametrize("end", ENDS)
@each_setup
def test_a_tracker_takes_over_from_the_setting_that_was_found(setup, end):
    drift = {"coherence_time_ms": 1e4, "update_interval_ms": 1, "steps": 2}
    tracking = {"symbols_per_ms": 1e3, "symbols": 8, "delay_ms": 0.5}
    both = {"compensation": end, "lasers": "shared", "drift": drift, "modes": 4}
    found, tracked = (simulate(setup, 8, **both, **more).compensators[:, 0] for more in ({}, {"tracking": tracking}))
    assert np.median(np.linalg.norm(abs(found @ tracked.conj().swapaxes(1, 2)) - np.eye(4), axis=(1, 2))) < 1e-9


@each_setup
def test_an_equalizers_tracker_is_given_the_output_phases_without_which_it_would_lose_the_fibre(setup):
    drift = {"coherence_time_ms": 100, "update_interval_ms": 4}
    config = {"lasers": "shared", "drift": drift, "tracking": {"symbols_per_ms": 1e4}}
    transfers = simulate(setup, 8, **config).end_to_end
    assert crosstalks(transfers).max() < 10**-2
    assert abs(np.mean(transfers[:, 0].diagonal(0, 1, 2), axis=1)).min() > 0.95


def test_a_tracker_waits_for_its_mesh():
    drift = {"coherence_time_ms": 10, "update_interval_ms": 2}
    config = {"lasers": "shared", "drift": drift, "tracking": {"symbols_per_ms": 1e5}, "modes": 3}
    fast, slow = (crosstalk(simulate("training", 8, **config, mesh={"settling_us": us}).end_to_end) for us in (0, 20))
    # The correction in use is from 1 to 2 settling times old, and its symbols up to one more.
    growth = 2 / 3 * 2 / 10 * 0.02
    assert 1.5 * growth < slow < 2.3 * growth and fast < 0.3 * growth


@pytest.mark.parametrize(
    "more",
    [
        {"tally": {"kind": "counted", "symbols": 40_000}},
        {"waveform": {"symbol_rate_gbd": 10, "bandwidth": 3}},
        {"modulation": "pam4", "snr_db": 19.5, "threshold": "optimal"},
    ],
)
def test_after_a_setup_any_receiver_sees_the_ber_of_a_perfect_link(more):
    more = {"modes": 3, "trials": 4} | more
    probed, perfect = (
        mdmsim.run(BENCH | more | own).ber[0]["ber"]
        for own in ({"setup": {"kind": "probing", "settings": 16}}, {"mesh": {}, "estimators": "perfect"})
    )
    assert probed == pytest.approx(perfect, rel=0.1)


def test_the_snrs_of_a_curve_share_one_setup():
    calls = []

    class Counting(mdmsim.Setup):
        def configure(self, bench):
            calls.append(bench.trials)
            return np.zeros((bench.trials, bench.modes**2))

    mdmsim.run(BENCH | {"setup": Counting(), "snr_db": [9, 10, 11], "trials": 4}, workers=1)
    assert calls == [4]


def test_workers_and_a_resumed_run_give_the_same_numbers(tmp_path, no_plots):
    config = BENCH | {"setup": [*SETUPS, Recorder()], "modes": 3, "snr_db": [9, 11], "trials": 5}
    mdmsim.run(config | {"trials": 2}, tmp_path, workers=1)
    assert mdmsim.run(config, tmp_path, workers=2) == mdmsim.run(config, workers=1)


def test_the_penalty_is_plotted_against_the_settings_that_were_tried():
    setups = [{"kind": "probing", "settings": [5, 9]}, {"kind": "self_configuration", "passes": [1, 2]}]
    results = mdmsim.run(BENCH | {"setup": setups, "modes": 3, "snr_db": [9, 11], "trials": 4, "target_ber": 1e-3})
    drawn = [list(line.get_xdata()) for line in results.plot("penalty_vs_settings").axes[0].lines]
    assert [5, 9] in drawn and [24, 36] in drawn


def test_mesh_csv_holds_the_setting_that_was_found(tmp_path, no_plots):
    config = BENCH | {"setup": "self_configuration", "trials": 1, "mesh": {"layout": "triangular"}}
    mdmsim.run(config, tmp_path)
    product = np.eye(6, dtype=complex)
    for row in pd.read_csv(tmp_path / "mesh.csv").itertuples():
        product[row.mode_a] *= np.exp(1j * row.phi_rad)
        if row.element == "mzi":
            cosine, sine = np.cos(row.theta_rad), np.sin(row.theta_rad)
            product[row.mode_a : row.mode_a + 2] = [[cosine, -sine], [sine, cosine]] @ product[row.mode_a :][:2]
    np.testing.assert_allclose(product, mdmsim.simulate(config).compensators[0], atol=1e-9)


def test_a_wrong_shape_from_a_users_setup_names_the_mend():
    class Matrices(mdmsim.Setup):
        def configure(self, bench):
            return haar(bench.rng, bench.trials, bench.modes)

    with pytest.raises(Exception, match=r"Matrices.configure\(\) must return phases .* bench.phases_for"):
        simulate(Matrices())


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"setup": "training"}, "setup: probing"),
        ({"compensation": "none", "mesh": {}}, "optical_equalizer or optical_precoder"),
        ({"compensation": "digital_precoder", "mesh": {}, "lasers": "shared"}, "optical_equalizer or optical_precoder"),
        ({"setup": "self_configuration", "mesh": {}}, "layout: triangular"),
        ({"setup": {"kind": "probing", "aimed": 8}}, "lower aimed"),
        ({"setup": {"kind": "probing", "aimed": 2, "learn_chip": False}}, "learn_chip: true"),
        ({"modes": 40}, "learn_chip: false"),
        ({"compensation": "optical_precoder", "lasers": "shared", "refinement": "decision_directed"}, "sends none"),
        ({"tracking": {"symbols_per_ms": 1e4}}, "lasers: shared"),
        (
            {"lasers": "shared", "mesh": {"settling_us": 10}, "tracking": {"symbols_per_ms": 1e4, "symbols": 8}},
            "Raise symbols to 100",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_mend(changes, reason):
    with pytest.raises(mdmsim.InputError, match=reason):
        mdmsim.simulate(BENCH | {"setup": "probing", "trials": 1} | changes)


def test_two_setups_of_one_name_are_refused_at_their_key():
    class Held(Recorder):
        _turn: float = 0.0

    other = Held()
    other._turn = 1.0
    with pytest.raises(mdmsim.InputError, match=r"setup\[1\]: .* the same name"):
        mdmsim.run(BENCH | {"setup": [Held(), other], "trials": 1})
