"""Figures from a separate NumPy implementation of the same model, at D = 6."""

import numpy as np
import pytest

import mdmsim
from mdmsim.paper.claims import settling_iteration

ENDS = ["digital_precoder", "optical_precoder", "optical_equalizer"]
AROUND_TARGETS = [9.7, 10.9, 12.6]


def penalties(**config):
    return mdmsim.run({"snr_db": AROUND_TARGETS, "compensation": "optical_precoder"} | config).penalty


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        ("projected_gradient", [0.146, 0.071, 0.143]),
        ("nesterov", [0.149, 0.072, 0.147]),
        ("admm", [0.153, 0.073, 0.147]),
        ({"kind": "admm", "iterations": 100}, [0.145, 0.070, 0.142]),  # the optimum of (4)
    ],
)
def test_penalties_of_the_papers_link(estimator, expected):
    rows = penalties(estimators=[estimator], compensation=ENDS, trials=1024)
    # Those figures rest on 400 channels, so their own 95 % intervals are 0.005, 0.003 and 0.008 dB.
    for at_1e3, at_1e4, wanted, allowed in zip(rows[::2], rows[1::2], expected, [0.007, 0.004, 0.011], strict=True):
        assert at_1e3["penalty_db"] == pytest.approx(wanted, abs=allowed)
        assert at_1e4["penalty_db"] == pytest.approx(at_1e3["penalty_db"], abs=0.005)


@pytest.mark.parametrize(
    ("kind", "expected", "slack"), [("projected_gradient", 33, 2), ("nesterov", 13, 1), ("admm", 2, 0)]
)
def test_iterations_to_settle(kind, expected, slack):
    rows = mdmsim.run({"snr_db": 11, "estimators": [{"kind": kind, "iterations": {"start": 1, "stop": 80}}]}).ber
    assert settling_iteration(rows) == pytest.approx(expected, abs=slack)


def test_solvers_that_reach_the_same_optimum_give_the_same_ber():
    long = [{"kind": kind, "iterations": 400} for kind in ("admm", "nesterov")]
    rows = mdmsim.run({"snr_db": 11, "estimators": [*long, "interior_point"], "trials": 8}).ber
    assert [row["ber"] for row in rows] == pytest.approx([rows[0]["ber"]] * 3, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*The solver has not converged")
def test_admm_on_short_training():
    rows = penalties(compensation="digital_precoder", training={"length": [100, 75]}, target_ber=1e-3, trials=1024)
    assert [row["penalty_db"] for row in rows] == pytest.approx([0.62, 0.96], rel=0.07)


@pytest.mark.parametrize(("length", "most"), [(300, 0.08), (100, 0.25), (75, 0.37)])
def test_unitary_ml_reaches_its_targets(length, most):
    rows = penalties(estimators=["unitary_ml"], training={"length": length}, trials=512)
    assert all(0.7 * most < row["penalty_db"] < most for row in rows)


def test_refinement_on_an_eighth_of_the_training():
    refined = {"refinement": "decision_directed", "training": {"length": 36}, "snr_db": [9.7, 11.7]}
    assert all(0 < row["penalty_high"] < 0.10 for row in penalties(estimators=["unitary_ml"], trials=2000, **refined))


def test_maximum_likelihood_meets_the_bounds():
    free, tied = mdmsim.run({"snr_db": 11, "estimators": ["maximum_likelihood", "unitary_ml"]}).ber
    assert free["crosstalk_db"] == pytest.approx(free["bound_free_db"], abs=0.2)
    assert tied["crosstalk_db"] == pytest.approx(tied["bound_unitary_db"], abs=0.2)
    assert tied["crosstalk_db"] < -31.8 + 0.4


@pytest.mark.filterwarnings("ignore:.*too far apart to interpolate")
@pytest.mark.parametrize(
    ("file", "loss_db", "penalty_db", "ber"),
    [("TM_modes_5.05.npz", 1.654, 0.18, 9.2e-5), ("TM_modes_5.08.npz", 2.950, 0.45, 3.5e-4)],
)
def test_measured_fibres(measured_data, file, loss_db, penalty_db, ber):
    folder = measured_data("fibre")
    six = [0, 55, 1, 2, 56, 57]
    channel = {"kind": "measured", "file": folder / file, "key": "TM_corr_modes", "select": six}
    config = {
        "snr_db": [9.5, 10.5, 12],
        "channel": channel,
        "estimators": ["perfect"],
        "compensation": ENDS[:2],
        "trials": 3000,
        "training": {"length": 1},
    }
    results = mdmsim.run(config)
    with np.load(folder / file) as arrays:
        matrix = arrays["TM_corr_modes"][np.ix_(six, six)]
    assert 20 * np.log10(np.linalg.cond(matrix)) == pytest.approx(loss_db, abs=5e-4)
    assert results.penalty[0]["penalty_db"] == pytest.approx(penalty_db, abs=0.025)
    assert results.ber[-1]["ber"] == pytest.approx(ber, rel=0.07)
