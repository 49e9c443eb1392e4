"""Intervals, penalties, differences and outages, on the link itself."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.stats import t as student

import mdmsim
from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.config.loading import read_config
from mdmsim.report.tables.assembly import tabulate
from mdmsim.report.tables.overlay import all_trials
from mdmsim.report.tables.run import Run
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import make_plan
from tests.oracles import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
PERFECT = {"estimators": "perfect", "compensation": "optical_precoder", "training": {"length": 1}, "target_ber": 1e-3}
REGIMES = {
    "two estimators": {
        "modes": 2,
        "training": {"length": 40},
        "snr_db": [9.5, 10.5],
        "estimators": ["admm", "nesterov"],
    },
    "short training": {"modes": 3, "training": {"length": 24}, "snr_db": [10, 11, 12, 13]},
    "loss": PERFECT | {"modes": 4, "channel": {"mdl_db": 3}, "snr_db": [10, 11, 12, 13]},
    "counted": {"modes": 2, "snr_db": [8.5, 9.5, 10.5, 11.5], "tally": {"kind": "counted", "symbols": 1500}},
    "coarse mesh": PERFECT | {"modes": 4, "mesh": {"phase_bits": 4}, "snr_db": [11, 12, 13, 16]},
}


@cache
def many_runs(regime, trials=64, runs=200):
    """Independent runs of a config, and one on all their trials together."""
    plan, whole = (
        make_plan(read_config({"target_ber": 1e-3} | REGIMES[regime] | {"trials": n})) for n in (trials, trials * runs)
    )
    results, together = [], whole.layout.empty_running_totals()
    for index in range(1, runs + 1):
        running_totals = plan.layout.empty_running_totals()
        for keys in plan.batches.values():
            for key, tally in zip(keys, run_block([plan.points[key] for key in keys], index, trials), strict=True):
                if not tally.kept:
                    pytest.fail("the blocks must lie within the trials that are kept")
                running_totals[key].offer(0, tally)
                together[key].total += tally
        results.append(tabulate(Run(plan.layout, running_totals)))
    return results, tabulate(Run(whole.layout, together))


@pytest.fixture(autouse=True)
def all_trials_kept(monkeypatch, request):
    if "cover" in request.node.name:
        monkeypatch.setattr("mdmsim.sweep.batch.KEPT_TRIALS", 10**9)


def misses(rows, truth, low, high):
    """The share of runs whose interval misses the truth, and the share that do so with no word of warning."""
    missed = [not (row[low] or -np.inf) <= truth <= (row[high] or np.inf) for row in rows]
    warned = ["A few trials dominate" in (row["note"] or "") for row in rows]
    return np.mean(missed), np.mean(np.array(missed) & ~np.array(warned)), np.mean(warned)


@pytest.mark.parametrize("regime", REGIMES)
def test_intervals_cover_the_ber_and_the_penalty_or_say_that_they_may_not(regime):
    results, truth = many_runs(regime)
    for index, point in enumerate(truth.ber):
        assert misses([own.ber[index] for own in results], point["ber"], "ber_low", "ber_high")[1] < 0.085
    rows = [own.penalty[0] for own in results if own.penalty[0]["penalty_db"]]
    assert len(rows) > 190
    assert misses(rows, truth.penalty[0]["penalty_db"], "penalty_low", "penalty_high")[1] < 0.085
    # Nor are they needlessly wide.
    widths = [row["penalty_high"] - row["penalty_low"] for row in rows if row["penalty_high"] and row["penalty_low"]]
    assert np.median(widths) < 1.7 * 3.92 * np.std([row["penalty_db"] for row in rows])


def test_a_heavy_tail_that_spoils_the_coverage_is_noticed_and_a_light_one_is_not():
    results, truth = many_runs("coarse mesh")
    assert misses([own.ber[-1] for own in results], truth.ber[-1]["ber"], "ber_low", "ber_high")[2] > 0.8
    for regime in ("loss", "counted"):
        results, truth = many_runs(regime)
        assert misses([own.ber[1] for own in results], truth.ber[1]["ber"], "ber_low", "ber_high")[2] < 0.1


def test_paired_differences_cover_the_truth_and_are_far_narrower():
    results, truth = many_runs("two estimators")
    rows = [own.penalty[1] for own in results]
    expected = truth.penalty[1]["penalty_db"] - truth.penalty[0]["penalty_db"]
    assert (truth.penalty[0]["difference_db"], truth.penalty[1]["difference_db"]) == (None, pytest.approx(expected))
    assert 0.01 < misses(rows, expected, "difference_low", "difference_high")[0] < 0.11
    paired, apart = ([row[f"{name}_high"] - row[f"{name}_low"] for row in rows] for name in ("difference", "penalty"))
    assert np.median(paired) < np.median(apart) / 2


def test_precision_does_not_stop_a_point_that_few_channels_rule():
    config = PERFECT | {"mesh": {"phase_bits": 5}, "snr_db": 16, "trials": {"precision": 0.9, "max": 640}}
    with pytest.warns(mdmsim.ModelWarning, match="A few trials dominate the mean"):
        (row,) = mdmsim.run(config).ber
    assert (row["stop_reason"], (row["ber_high"] - row["ber_low"]) / 2 < 0.9 * row["ber"]) == ("max_trials", True)


def test_one_outlier_among_many_trials_is_noticed():
    rates = 1e-3 * (1 + 0.05 * np.random.default_rng(0).normal(size=2000))
    assert (TrialStatistics.of(rates).ruled_by_few, TrialStatistics.of(np.append(rates, 1e-2)).ruled_by_few) == (
        False,
        True,
    )


def test_a_stacks_interval_is_that_of_its_matrices(tmp_path, rng):
    np.save(tmp_path / "H.npy", np.eye(3) + 0.05 * gaussian(rng, 4, 3, 3))
    config = {
        "snr_db": {"start": 8, "stop": 20},
        "channel": {"kind": "measured", "file": tmp_path / "H.npy"},
        "compensation": "none",
    }
    once, repeated = (mdmsim.run(config | {"trials": trials, "outage": 0.01}) for trials in (4, 300))
    for table, columns in (("ber", ("ber_low", "ber_high")), ("penalty", ("penalty_low", "penalty_high"))):
        few, many = getattr(once, table)[0], getattr(repeated, table)[0]
        assert [many[column] for column in columns] == pytest.approx([few[column] for column in columns], rel=1e-6)
        assert "that of 4 matrices" in many["note"]
    assert "500 matrices" in repeated.penalty[0]["note"]
    (row,) = mdmsim.run(config | {"snr_db": 10, "trials": {"precision": 0.04}}).ber
    assert (row["stop_reason"], row["trials"] < 5000) == ("matrices", True)


def test_a_difference_on_a_stack_is_a_t_test_on_its_matrices(tmp_path, rng):
    np.save(tmp_path / "H.npy", np.eye(2) + 0.1 * gaussian(rng, 5, 2, 2))
    config = {
        "snr_db": {"start": 8, "stop": 14},
        "channel": {"kind": "measured", "file": tmp_path / "H.npy"},
        "target_ber": 1e-3,
    }
    results = mdmsim.run(config | {"estimators": ["perfect", "admm"], "trials": 500})
    first, second = (
        curve.trial_penalties(1e-3).reshape(-1, 5).mean(axis=0) for curve in results._source.lone_run.curves
    )
    row, margin = results.penalty[1], student.ppf(0.975, 4) * np.std(second - first, ddof=1) / 5**0.5
    assert (row["difference_high"] - row["difference_low"]) / 2 == pytest.approx(margin, rel=0.3)


@pytest.mark.parametrize(
    "extra", [{"modulation": "pam4"}, {"shot_noise": 2}, {"shot_noise": 1, "threshold": "optimal"}]
)
def test_a_crosstalk_free_link_has_no_penalty_on_any_grid(extra):
    (row,) = mdmsim.run(PERFECT | {"snr_db": [5, 25], "trials": 2} | extra).penalty
    assert [row[end] for end in ("penalty_db", "penalty_low", "penalty_high")] == pytest.approx([0] * 3, abs=1e-7)


@pytest.mark.parametrize(
    "link",
    [
        PERFECT | {"modes": 4, "channel": {"mdl_db": 3}},
        PERFECT | {"modes": 3, "mesh": {"phase_error_rad": 0.02}, "modulation": "pam4"},
        {"modes": 3, "training": {"length": 30}, "shot_noise": 1, "target_ber": 1e-3},
        {"modes": 2, "target_ber": 1e-3},
    ],
)
def test_a_wide_bracket_is_flagged_and_its_interval_holds_the_fine_grids_penalty(link):
    (fine,) = mdmsim.run(link | {"snr_db": "auto"}).penalty
    assert "far apart" not in str(fine["note"])
    for step in (2, 3, 5, 7, 10, 15):
        (row,) = mdmsim.run(link | {"snr_db": {"start": 0, "stop": 30, "step": step}}).penalty
        assert row["penalty_low"] < fine["penalty_db"] < row["penalty_high"]
        harmless = abs(row["penalty_db"] - fine["penalty_db"]) < max(
            0.01, (fine["penalty_high"] - fine["penalty_low"]) / 4
        )
        assert harmless or "too far apart" in row["note"]


@pytest.mark.parametrize("snr_db", [[2], [5, 7], [9, 10], [18, 20], [13]])
def test_an_empty_penalty_names_snrs_that_fill_it(snr_db):
    config = PERFECT | {"modes": 3, "channel": {"mdl_db": 3}, "trials": 64}
    (row,) = mdmsim.run(config | {"snr_db": snr_db}).penalty
    assert row["penalty_db"] is None
    added = [int(number) for number in re.search(r"add snr_db (\d+)(?: to (\d+))?", row["note"]).groups() if number]
    assert mdmsim.run(config | {"snr_db": snr_db + added}).penalty[0]["penalty_db"] > 0.5


def test_a_floor_is_called_one():
    (row,) = mdmsim.run({"snr_db": [20, 30], "compensation": "none", "trials": 4, "target_ber": 1e-3}).penalty
    assert "levels off" in row["note"]
    (row,) = mdmsim.run({"snr_db": 9, "compensation": "none", "trials": 4, "target_ber": 1e-3}).penalty
    assert "may have a floor, so add snr_db 20" in row["note"]


def test_the_outage_is_the_quantile_of_the_channels_own_penalties():
    config = {"snr_db": [9.8, 10.4], "target_ber": 1e-3, "trials": 2048}
    results = mdmsim.run(config)
    own = [row["penalty_db_at_0.001"] for row in all_trials(results._source)][:2048]
    assert np.quantile(own, [0.5, 0.9, 0.99]) == pytest.approx([0.14, 0.21, 0.28], abs=0.02)
    assert results.penalty[0]["outage_penalty_db"] == pytest.approx(np.quantile(own, 0.99), abs=0.004)
    few, tenth = (mdmsim.run(config | {"trials": 256, "outage": share}).penalty[0] for share in (0.01, 0.1))
    assert (few["outage_penalty_db"], "1 % needs 500 trials" in few["note"]) == (None, True)
    assert (tenth["outage_penalty_db"], tenth["note"]) == (pytest.approx(0.21, abs=0.02), None)


def test_only_the_first_trials_are_kept(monkeypatch):
    monkeypatch.setattr("mdmsim.sweep.batch.KEPT_TRIALS", 100)
    config = {"snr_db": 10, "trials": 200}
    results = mdmsim.run(config)
    assert [row["ber"] for row in all_trials(results._source)] == list(mdmsim.simulate(config).ber[:100])
    assert results.ber[0]["trials"] == 200


@pytest.mark.parametrize(
    "extra",
    [
        {"modes": 2, "training": "phase_only"},
        {"channel": {"groups": [2, 4]}, "training": "phase_only"},
        {"modes": 4, "training": {"kind": "sparse", "length": 8}},
        {"modes": 4, "training": {"length": 6}},
    ],
)
def test_training_that_cannot_identify_the_channel_draws_a_warning(extra):
    with pytest.warns(mdmsim.ModelWarning, match="training cannot identify the channel") as caught:
        results = mdmsim.run({"snr_db": [10, 12], "trials": 4} | extra)
    assert sum("cannot identify" in str(warning.message) for warning in caught) == 1
    assert all("cannot identify" in row["note"] for row in results.ber + results.penalty)
    assert "identify" not in str(
        mdmsim.run({"snr_db": 10, "trials": 4, "estimators": "perfect"} | extra).ber[0]["note"]
    )


def test_a_penalty_on_unconverged_points_says_so():
    solvers = [{"kind": "projected_gradient", "iterations": [20, "converged"]}]
    results = mdmsim.run({"snr_db": [9, 12], "estimators": solvers, "trials": 8, "target_ber": 1e-3})
    early, converged = results.penalty
    assert ("not converged" in early["note"], "converged" in str(converged["note"])) == (True, False)
    assert converged["difference_high"] < 0
    first, last = results.ber[0], results.ber[-1]
    assert (first["iterations_used"], first["unconverged"], last["unconverged"]) == (20, None, 0)
    assert 30 < last["iterations_used"] < 300
    assert last["operations_per_estimate"] > 1e6


def test_refinement_on_very_short_training_asks_for_many_trials():
    config = {"snr_db": 10, "training": {"length": [21, 36]}, "refinement": {"symbols": 64}, "trials": 2}
    with pytest.warns(mdmsim.ModelWarning, match="fails outright in rare trials.*Raise trials to 20,000"):
        rows = mdmsim.run(config | {"estimators": "unitary_ml"}).ber
    assert ["fails outright" in (row["note"] or "") for row in rows] == [True, False]


@pytest.mark.parametrize("trials", [3, 6])
def test_few_trials_get_students_interval(trials):
    rates = 1e-3 * (1 + 1e-3 * np.random.default_rng(trials).normal(size=trials))
    expected = student.interval(0.95, trials - 1, rates.mean(), rates.std(ddof=1) / trials**0.5)
    low, high = TrialStatistics.of(rates).interval()
    assert rates.mean() - low == pytest.approx(rates.mean() - expected[0], rel=0.01)
    assert expected[1] < high < expected[1] + (rates.max() - rates.mean())


@pytest.mark.parametrize(
    "link",
    [
        {"compensation": "optical_precoder", "training": {"length": 100}, "estimators": ["unitary_ml", "admm"]},
        {"modes": 3, "training": {"length": 30}, "estimators": ["perfect", "admm", "maximum_likelihood"]},
        {"modes": 3, "training": {"length": 60}, "modulation": "pam4", "estimators": ["admm", "unitary_ml"]},
    ],
)
def test_differences_and_outages_allow_for_a_coarse_grid(link):
    link = link | {"training_snr_db": 18 if "modulation" in link else 10, "target_ber": 1e-3, "trials": 128}
    link |= {"outage": 0.1}
    fine = mdmsim.run(link | {"snr_db": "auto"}).penalty
    assert not any("far apart" in str(row["note"]) for row in fine)
    for start, step in ((8, 6), (9, 2), (7, 4), (9.5, 3), (2, 9)):
        rows = mdmsim.run(link | {"snr_db": {"start": start, "stop": 23, "step": step}}).penalty
        for row, truth in zip(rows[1:], fine[1:], strict=True):
            assert row["difference_low"] < truth["difference_db"] < row["difference_high"]
            said = re.search(r"outage may be off by ([\d.]+)", row["note"] or "")
            slack = float(said[1]) + 0.005 if said else max(0.01, 0.03 * row["outage_penalty_db"])
            assert row["outage_penalty_db"] == pytest.approx(truth["outage_penalty_db"], abs=slack)


def test_an_ordinary_run_has_no_notes_and_an_outage_that_was_asked_for_has():
    config = {"snr_db": {"start": 9, "stop": 12, "step": 0.5}, "estimators": ["nesterov", "admm"], "trials": 64}
    results = mdmsim.run(config)
    assert {row["note"] for row in results.ber + results.penalty} == {None}
    assert all("1 % needs 500" in row["note"] for row in mdmsim.run(config | {"outage": 0.01}).penalty)


def test_an_estimate_far_above_its_bound_is_noted_but_loss_a_mesh_and_drift_are_not_blamed_on_it():
    config = {"snr_db": 11, "trials": 8, "channel": {"groups": [1] * 6, "crosstalk_db": -25}}
    with pytest.warns(mdmsim.ModelWarning, match=r"2\d dB above its Cramér-Rao bound"):
        failed, sound = mdmsim.run(config | {"training": ["phase_only", "gaussian"]}).ber
    assert ("above its" in failed["note"], sound["note"]) == (True, None)
    drift = {"coherence_time_ms": 1, "update_interval_ms": 1}
    for extra in ({"channel": {"mdl_db": 6}}, {"mesh": {"phase_bits": 3}}, {"drift": drift}):
        (row,) = mdmsim.run({"snr_db": 11, "trials": 8, "compensation": "optical_precoder"} | extra).ber
        assert row["crosstalk_db"] > row["bound_free_db"] + 10
        assert "above its" not in str(row["note"])


def test_a_differences_allowance_holds_the_grids_whole_bias_without_help_from_the_interval():
    link = {"compensation": "optical_precoder", "training": {"length": 100}, "training_snr_db": 10, "trials": 128}
    link |= {"estimators": ["unitary_ml", "admm"], "target_ber": 1e-3}
    fine, coarse = (mdmsim.run(link | {"snr_db": grid}).penalty[1] for grid in ("auto", [8, 14]))
    allowance = float(re.search(r"difference, so its interval is ([\d.]+) dB", coarse["note"])[1])
    assert allowance / 3 < coarse["difference_db"] - fine["difference_db"] < allowance
