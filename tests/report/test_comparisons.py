"""Costs, differences, downtime, and the reason for a floor."""

from dataclasses import replace
from math import pi

import numpy as np
import pandas as pd
import pytest

import mdmsim
from mdmsim.config.columns import BER_COLUMNS
from mdmsim.report.notes import point_notes
from mdmsim.report.plots.figure import plot
from mdmsim.report.summary import summary
from mdmsim.report.tables.overlay import overlay
from tests.report.test_plots import curves, grid, legend, made_up, title

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
SMALL = {"snr_db": [9, 10, 11, 13, 16], "modes": 2, "trials": 8, "target_ber": 1e-3}
TWO_SOLVERS = {"kind": ["nesterov", "admm"], "iterations": [10, 40]}


def test_the_cost_plot_has_each_estimators_curve_along_its_iterations(tmp_path, no_plots):
    results = mdmsim.run(SMALL | {"estimators": [TWO_SOLVERS, "perfect"]}, tmp_path)
    operations = {(row["estimator"], row["iterations"]): row["operations_per_estimate"] for row in results.ber}
    points = [[operations[row["estimator"], row["iterations"]], row["penalty_db"]] for row in results.penalty]
    figure = results.plot("penalty_vs_cost")
    assert curves(figure.axes[0]) == [points[:2], points[2:4]]
    assert legend(figure)[:3] == ["Nesterov", "ADMM", "Perfect estimate"]
    timing = pd.read_csv(tmp_path / "timing.csv")
    assert list(timing.seconds_per_estimate > 0) == [True] * 4 + [False]


def test_an_estimator_without_a_count_puts_all_against_time(tmp_path, no_plots):
    class Mine(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            return mdmsim.estimate(inputs, intensities, estimator="admm")

    figure = mdmsim.run(SMALL | {"estimators": ["admm", Mine()]}, tmp_path).plot("penalty_vs_cost")
    times = [curve[0][0] for curve in curves(figure.axes[0])]
    assert times == pytest.approx(list(pd.read_csv(tmp_path / "timing.csv").seconds_per_estimate))
    assert "Against time" in title(figure)


@pytest.mark.parametrize(
    ("baseline", "partners"),
    [
        (None, [None, None, 0, 1, 1]),
        ("admm", [2, 3, None, None, 3]),
        ({"kind": "admm", "iterations": 10}, [2, 2, None, 2, 2]),
    ],
)
def test_a_difference_compares_like_with_like(baseline, partners):
    config = SMALL | {"estimators": [TWO_SOLVERS, "perfect"]}
    rows = mdmsim.run(config | {"baseline": baseline} if baseline else config).penalty
    for row, partner in zip(rows, partners, strict=True):
        expected = None if partner is None else pytest.approx(row["penalty_db"] - rows[partner]["penalty_db"])
        assert row["difference_db"] == expected


def test_a_lone_estimator_is_compared_with_its_first_curve_that_reaches_the_target():
    solver = {"kind": "nesterov", "iterations": [1, 20, 40]}
    missed, first, last = mdmsim.run(SMALL | {"modes": 4, "snr_db": [9, 10, 11, 12], "estimators": solver}).penalty
    assert (missed["penalty_db"], first["difference_db"]) == (None, None)
    assert last["difference_db"] == pytest.approx(last["penalty_db"] - first["penalty_db"])


def test_runs_on_the_same_draws_get_the_paired_difference_that_one_run_would_give():
    def run(**config):
        return mdmsim.run(SMALL | {"modes": [2, 3]} | config)._source.lone_run

    few, many = ({"kind": "nesterov", "iterations": count} for count in (10, 40))
    tables = overlay({"a": run(estimators=few), "b": run(estimators=many), "c": run(estimators=many, seed=1)})
    together = mdmsim.run(SMALL | {"modes": [2, 3], "estimators": [few, many]}).penalty[2:]
    for row, expected in zip(tables.penalty[2:4], together, strict=True):
        for end in ("db", "low", "high"):
            assert row[f"run_difference_{end}"] == pytest.approx(expected[f"difference_{end}"])
    assert all(row["run_difference_db"] is None and "another seed" in row["note"] for row in tables.penalty[4:])
    assert "b (seed = 0, estimators.iterations = 40)" in legend(plot(tables, "penalty_vs_modes"))
    assert curves(plot(tables, "run_difference").axes[0]) == [
        [[row["modes"], row["difference_db"]] for row in together]
    ]


def test_a_long_summary_keeps_each_estimators_best_rows_on_every_link():
    results = made_up(grid(estimator=["a", "b", "c"], iterations=range(1, 51), modes=[2, 16]))
    for row in results.penalty:
        row["penalty_db"] = row["modes"] + abs(row["iterations"] - 40)
    shown = {tuple(line.split()[:3]) for line in summary(results).splitlines()[1:61]}
    assert {(name, "40", modes) for name in "abc" for modes in ("2", "16")} <= shown
    assert all(abs(int(iterations) - 40) <= 5 for _, iterations, _ in shown)


def test_downtime_is_a_column_a_warning_and_an_axis():
    drift = {"coherence_time_ms": 1000, "update_interval_ms": [0.01, 1], "steps": 2}
    config = SMALL | {"compensation": "optical_equalizer", "mesh": {"settling_us": 10}, "drift": drift}
    with pytest.warns(mdmsim.ModelWarning, match="downtime is 50 %"):
        results = mdmsim.run(config)
    often, seldom = results.ber[0], results.ber[-1]
    assert list(often)[-len(BER_COLUMNS) - 4 :] == [
        *BER_COLUMNS,
        "mesh_settings",
        "lost_share",
        "downtime",
        "resets_per_ms",
    ]
    assert (often["downtime"], seldom["downtime"]) == pytest.approx((10 / 20, 10 / 1010), rel=0.01)
    assert "downtime" not in str(seldom["note"])
    (curve,) = curves(results.plot("penalty_vs_downtime").axes[0])
    assert curve == [
        [100 * row["downtime"], penalty["penalty_db"]]
        for row, penalty in zip((seldom, often), results.penalty[::-1], strict=True)
    ]


@pytest.mark.parametrize(("share", "is_doubted"), [(None, False), (0.02, False), (0.5, True)])
def test_a_setups_misfit_is_a_doubt(share, is_doubted):
    point = mdmsim.run(SMALL | {"snr_db": 10})._source.ber[0]["_point"]
    point.running.total = replace(point.total, misfit=share)
    assert (
        any("misfit is more than noise" in note.text for note in point_notes(point.row, point.running, True))
        == is_doubted
    )


@pytest.mark.parametrize(
    ("column", "values", "label", "names"),
    [
        (
            "range_rad",
            [2 * pi, 4 * pi],
            "Range of the heaters (rad)",
            ["heater range = 2π rad", "heater range = 4π rad"],
        ),
        ("gflops", [1.0, 10.0], "Controller's speed (Gflop/s)", ["controller = 1 Gflop/s", "controller = 10 Gflop/s"]),
        (
            "rin_db_per_hz",
            [-145.0, -135.0],
            "Relative intensity noise (dB/Hz)",
            ["RIN = -145 dB/Hz", "RIN = -135 dB/Hz"],
        ),
    ],
)
def test_a_setting_is_named_with_its_unit(column, values, label, names):
    results = made_up(grid(**{column: values}))
    assert results.plot(f"penalty_vs_{column}").axes[0].get_xlabel() == label
    assert legend(results.plot("ber"))[:2] == names


PULSES = {"estimators": "perfect", "compensation": "optical_precoder", "waveform": {"symbol_rate_gbd": 28}}
FIBRE = {"kind": "fibre", "length_km": 1}


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"compensation": "none"}, "crosstalk that is not compensated"),
        (
            {"estimators": "perfect", "channel": {"groups": [1, 2], "crosstalk_db": -6}, "processing": "per_group"},
            "crosstalk between the mode groups",
        ),
        (
            PULSES | {"channel": FIBRE | {"groups": [1, 2, 3], "delays_ps_per_km": [2732, 2489, 2489, 0, 1131, 1131]}},
            "modal dispersion",
        ),
        (
            PULSES | {"channel": FIBRE | {"length_km": 30, "delays_ps_per_km": [0, 0], "dispersion_ps_per_nm_km": 20}},
            "chromatic dispersion",
        ),
    ],
)
def test_a_ber_that_levels_off_says_why(config, cause):
    results = mdmsim.run({"snr_db": [30, 40], "trials": 2, "target_ber": 1e-3} | config)
    note = results.penalty[0]["note"]
    assert "levels off" in note
    assert f"The main cause is {cause}" in note
    assert summary(results).count("The main cause") == 1


def test_the_shares_of_interference_are_those_of_theory():
    def shares(config):
        return mdmsim.run({"snr_db": 20, "trials": 8} | config)._source.ber[0]["_point"].survey["interference"]

    leaking = shares({"compensation": "none", "channel": {"groups": [1] * 6, "crosstalk_db": -20}})
    assert leaking == {"between_groups": pytest.approx(0.01, rel=0.25)}
    noisy = {"estimators": "perfect", "lasers": {"rin_db_per_hz": -130}, "receiver": {"bandwidth_ghz": 20}}
    results = mdmsim.run({"power_dbm": -10, "trials": 1} | noisy)
    assert results._source.ber[0]["_point"].survey["interference"] == {
        "intensity_noise": pytest.approx(1e-13 * 20e9 / 2)
    }
    # A pure delay distorts nothing, however it falls between the samples.
    delayed = FIBRE | {"groups": [1, 1], "delays_ps_per_km": [0, 13], "dispersion_ps_per_nm_km": 1e-3}
    assert np.max([0, *shares(PULSES | {"channel": delayed}).values()]) < 1e-3


def test_a_curve_that_reaches_its_target_is_not_said_to_be_limited():
    fibre = FIBRE | {"length_km": 5, "delays_ps_per_km": [0, 0], "dispersion_ps_per_nm_km": 20}
    results = mdmsim.run(PULSES | {"channel": fibre, "snr_db": [10, 12, 30], "trials": 2, "target_ber": 1e-12})
    assert results.penalty[0]["penalty_db"] > 0.5
    assert results._source.ber[1]["_point"].survey["interference"]["pulse_distortion"] > 10**-1.2 / 2
    assert not any("cause" in str(row["note"]) for row in results.ber + results.penalty)


def test_one_snr_is_enough_to_name_modal_dispersion():
    fibre = FIBRE | {"groups": [1, 2, 3], "delays_ps_per_km": [2732, 2489, 2489, 0, 1131, 1131]}
    results = mdmsim.run(PULSES | {"channel": fibre, "snr_db": 30, "trials": 2})
    assert "modal dispersion" in results.ber[0]["note"]
    assert "modal dispersion" in summary(results)


def test_a_short_solve_is_not_in_doubt_even_at_an_snr_that_it_alone_has():
    solver = {"kind": "nesterov", "iterations": [5, 100]}
    results = mdmsim.run(SMALL | {"modes": 4, "snr_db": "auto", "estimators": solver})
    short, long = ({row["snr_db"] for row in results.ber if row["iterations"] == count} for count in (5, 100))
    assert short - long
    assert "has not converged" in results.penalty[0]["note"]
    assert not any(note.code == "not_converged" for note in results._source.warnings)


def test_a_floor_names_leakage_too_beside_a_stronger_distortion():
    channel = FIBRE | {"length_km": 12, "groups": [1, 1], "delays_ps_per_km": [0, 20], "dispersion_ps_per_nm_km": 20}
    config = PULSES | {"channel": channel | {"crosstalk_db": -20}, "modulation": "pam4", "snr_db": [40, 50]}
    note = mdmsim.run(config | {"trials": 2, "target_ber": 1e-3}).penalty[0]["note"]
    assert "main cause is chromatic dispersion" in note
    assert "followed by crosstalk between the mode groups" in note
