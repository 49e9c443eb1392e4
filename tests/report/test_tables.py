import csv

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mdmsim
from mdmsim.analysis.penalty import ReferenceCurve, crossing
from mdmsim.config.columns import BER_COLUMNS
from mdmsim.config.loading import read_config
from mdmsim.report.folder import publish, stored_run
from mdmsim.report.summary import summary
from mdmsim.report.tables.assembly import tabulate
from mdmsim.report.tables.overlay import all_trials
from mdmsim.report.tables.points import COLUMNS
from mdmsim.report.tables.run import Run
from mdmsim.sweep.plan import make_plan

PAPER = ReferenceCurve([(0.0, norm.sf(1))])


@pytest.mark.parametrize("seed", range(5))
def test_a_shifted_curve_has_that_shift_as_its_penalty(seed):
    rng = np.random.default_rng(seed)
    shift, snrs = rng.uniform(0, 3), rng.permutation([5, 9.5, 12, 16])
    curve = [(snr, norm.sf(10 ** ((snr - shift) / 20))) for snr in snrs]
    assert crossing(sorted(curve), 1e-3, PAPER).penalty == pytest.approx(shift)


@pytest.mark.parametrize(
    "curve", [[(9, 1e-2), (10, 2e-3)], [(9, 1e-4), (10, 1e-5)], [(9, 1e-2), (10, 0)], [(9, None), (10, 1e-4)]]
)
def test_a_penalty_is_never_extrapolated(curve):
    assert crossing(curve, 1e-3, PAPER) is None


def test_the_files_have_the_documented_columns_and_match_the_results(tmp_path, no_plots):
    results = mdmsim.run({"snr_db": [9, 11], "channel": {"mdl_db": [0, 1]}, "trials": 8}, tmp_path)
    keys = ["estimator", "iterations", "compensation", "modes", "training_length"]
    ber, penalty = pd.read_csv(tmp_path / "ber.csv"), pd.read_csv(tmp_path / "penalty.csv")
    results_columns = ["trials", "ber", "ber_low", "ber_high", "ber_ideal", "bits", "errors", "crosstalk_db"]
    assert list(ber)[:15] == [*keys, "snr_db", "mdl_db", *results_columns]
    assert list(penalty)[:10] == [*keys, "mdl_db", "target_ber", "penalty_db", "penalty_low", "penalty_high"]
    np.testing.assert_allclose(pd.DataFrame(results.ber).ber, ber.ber, rtol=1e-9)
    assert list(penalty.penalty_db.isna()) == [False, True, False, True]
    assert penalty.penalty_low[0] < penalty.penalty_db[0] < penalty.penalty_high[0]


def test_no_errors_are_shown_as_a_bound():
    results = mdmsim.run({"snr_db": 25, "tally": {"kind": "counted", "symbols": 1000}, "trials": 10})
    (row,) = results.ber
    assert (row["ber"], row["errors"], row["ber_high"]) == (0, 0, pytest.approx(3.689 / 60_000, rel=1e-3))
    assert "< 6.1e-05" in summary(results)


def test_a_point_not_yet_run_has_no_ber():
    layout = make_plan(read_config({"snr_db": [9, 11]})).layout
    results = publish(Run(layout, layout.empty_running_totals()), None)
    assert {(row["ber"], row["ber_high"], row["stop_reason"]) for row in results.ber} == {(None, None, "unfinished")}
    assert "not run" in summary(results)


def test_labels_stay_text(tmp_path, no_plots):
    labels = ["=1+1", 'a, "b"', "1e-3", "no", "Arık's"]
    lines = "".join(f"  - kind: perfect\n    label: {label}\n" for label in labels)
    (tmp_path / "my.yaml").write_text(f"snr_db: -3\ntrials: 1\nestimators:\n{lines}", encoding="utf-8")
    assert [row["estimator"] for row in mdmsim.run(tmp_path / "my.yaml", tmp_path).ber] == labels
    with open(tmp_path / "ber.csv", encoding="utf-8", newline="") as file:
        assert [(row["estimator"], row["snr_db"]) for row in csv.DictReader(file)] == [
            (x, "-3") for x in ["'=1+1", *labels[1:]]
        ]


def test_a_new_column_follows_the_released_ones_and_takes_no_name_from_a_plug_in(monkeypatch):
    @mdmsim.register("mine")
    class Mine(mdmsim.Estimator):
        doubled: int = 0

        def estimate(self, inputs, intensities):
            return mdmsim.estimate(inputs, intensities)

    monkeypatch.setitem(COLUMNS, "doubled", lambda point: 2 * point.total.trials)
    (plain,) = mdmsim.run({"snr_db": 10, "trials": 3}).ber
    assert (list(plain)[6 : 6 + len(BER_COLUMNS)], list(plain.items())[-1]) == (BER_COLUMNS, ("doubled", 6))
    (mine,) = mdmsim.run({"snr_db": 10, "trials": 3, "estimators": [{"kind": "mine", "doubled": [1]}]}).ber
    assert (mine["doubled"], mine["doubled_result"]) == (1, 6)


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_the_table_of_trials_takes_no_name_from_a_plug_in(tmp_path, no_plots):
    @mdmsim.register("mine")
    class Mine(mdmsim.Estimator):
        trial: int = 0

        def estimate(self, inputs, intensities):
            return mdmsim.estimate(inputs, intensities)

    config = {"snr_db": 10, "modes": 2, "trials": 2, "estimators": [{"kind": "mine", "trial": [7, 9]}]}
    mdmsim.run(config, tmp_path, workers=1)
    rows = all_trials(tabulate(stored_run(tmp_path)))
    assert [(row["trial"], row["trial_result"]) for row in rows] == [(7, 0), (7, 1), (9, 0), (9, 1)]


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
@pytest.mark.parametrize(
    ("component", "setting", "values", "link"),
    [
        ("mesh", "shifters", ["both_arms", "one_arm"], {}),
        ("mesh", "heater_crosstalk", [0, 0.02], {}),
        ("mesh", "heater_slope_error", [0, 0.02], {}),
        ("mesh", "arm_loss_error_db", [0, 0.05], {}),
        ("mesh", "range_rad", [7, np.inf], {}),
        ("controller", "gain_error_db", [0, 0.3], {}),
        ("controller", "gflops", [10, np.inf], {}),
        (
            "tracking",
            "pilots",
            [False, True],
            {"tracking": {"symbols_per_ms": 1000}, "drift": {"coherence_time_ms": 10}},
        ),
        ("waveform", "chirp", [-0.5, 1], {"waveform": {"symbol_rate_gbd": 25}, "modulation": {"extinction_db": 10}}),
        ("lasers", "rin_db_per_hz", [-150, -140], {"receiver": {"bandwidth_ghz": 20}}),
    ],
)
def test_a_swept_setting_has_a_column_between_the_first_columns_and_the_results(component, setting, values, link):
    strength = "power_dbm" if "receiver" in link else "snr_db"
    config = {strength: -10, "compensation": "optical_precoder"} | link
    config[component] = link.get(component, {}) | {setting: values}
    layout = make_plan(read_config(config)).layout
    rows = publish(Run(layout, layout.empty_running_totals()), None).ber
    columns = list(rows[0])
    assert columns[columns.index("snr_db") + 1 :][: 1 + len(BER_COLUMNS)] == [setting, *BER_COLUMNS]
    assert [row[setting] for row in rows] == values


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_a_controller_computes_at_its_speed_for_the_share_of_the_time_that_the_link_is_down():
    drift = {"coherence_time_ms": 100, "update_interval_ms": 0.01, "steps": 1}
    config = {"snr_db": 12, "modes": 3, "trials": 8, "drift": drift, "controller": {"gflops": [1, np.inf]}}
    slow, instant = mdmsim.run(config).ber
    assert instant["operations_per_second"] > 1e9
    assert slow["operations_per_second"] == pytest.approx(1e9 * slow["downtime"], rel=0.05)


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_a_penalty_with_many_notes_only_names_those_of_its_points():
    config = {"snr_db": [8, 20], "estimators": {"kind": "nesterov", "iterations": 8}, "trials": 4, "target_ber": 1e-3}
    results = mdmsim.run(config)
    assert "has not converged" in results.ber[0]["note"]
    assert "too far apart" in results.penalty[0]["note"]
    assert "See also the notes in ber.csv: not converged" in results.penalty[0]["note"]
    assert "has not converged" not in results.penalty[0]["note"]
