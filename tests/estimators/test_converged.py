"""`iterations: converged`."""

import warnings

import numpy as np
import pytest
from pydantic import ValidationError

from experiments.benchmark.convergence import compare
from mdmsim.estimators.convex import stopping
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.parameters import explain
from tests.oracles import convex_optimum, link, row_error

each_solver = pytest.mark.parametrize("model", [Admm, Nesterov, ProjectedGradient])


def converged(model, inputs, intensities):
    return model(iterations="converged").solve(KnownInputs(inputs), intensities)


@pytest.mark.parametrize(("given", "meant"), [("Converged", "converged"), ("1e3", 1000), (1e3, 1000), ("7", 7)])
def test_iterations_are_a_count_or_the_word(given, meant):
    solver = Admm(iterations=given)
    assert repr(solver.model_dump()["iterations"]) == repr(meant)
    assert solver.stop == (0 if meant == "converged" else meant)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "The value must be at least 1, but you gave 0."),
        (True, "This key does not take true or false. Give a number or a name."),
        (2.5, "The value must be a whole number, but you gave 2.5."),
        (None, "This key is empty. Give it a value, or remove it."),
        ("convergd", "should be a whole number or the word converged, not 'convergd'"),
    ],
)
def test_bad_iterations_are_explained(given, message):
    with pytest.raises(ValidationError) as caught:
        Admm(iterations=given)
    assert explain(Admm, caught.value) == ("iterations", message)


@pytest.mark.parametrize(
    ("modes", "per_mode", "snr_db", "options"),
    [(2, 8, 25, {}), (3, 25, 5, {"loss_db": 6}), (6, 8, 5, {}), (6, 50, 15, {"equalizer": True}), (12, 100, 15, {})],
)
def test_the_rule_ends_near_the_optimum_and_not_long_after(modes, per_mode, snr_db, options):
    for record in compare(modes, per_mode, snr_db, **options):
        assert record["optimum_doubt_db"] < 0.005
        assert abs(record["above_optimum_db"]) < 0.1, record
        assert record["iterations"] < 3.5 * record["needed"], record
        assert record["unconverged"] == 0


@each_solver
@pytest.mark.parametrize(("modes", "length"), [(1, 20), (2, 40), (6, 100), (9, 72)])
def test_noiseless_data_are_fitted_closely(rng, model, modes, length):
    channels, inputs, intensities = link(rng, 4, modes, length)
    fit = model(iterations="converged", lambda_=1e4).solve(KnownInputs(inputs), intensities)
    assert row_error(fit.matrices, channels).max() < 3e-4 and not fit.unconverged.any()


@each_solver
def test_rows_end_well_within_their_statistical_error_of_cvxpy(rng, model):
    channels, inputs, intensities = link(rng, 1, 4, 60, sigma=0.1)
    optimum = np.array([convex_optimum(inputs[0], readings) for readings in intensities[0].T])
    distance = row_error(converged(model, inputs, intensities).matrices[0], optimum)
    assert np.linalg.norm(distance) < 0.2 * np.linalg.norm(row_error(optimum, channels[0]))


def uneven_link(rng, count, modes, length, detectors):
    """Each trial has its own noise, so they end at different times."""
    _, inputs, clean = link(rng, count, modes, length)
    clean = clean[..., :detectors]
    return inputs, clean + np.geomspace(0.5, 0.05, count)[:, None, None] * rng.normal(size=clean.shape)


# The sizes reach the lanes, LAPACK's Cholesky, and the products without a Gram matrix.
@each_solver
@pytest.mark.parametrize("shape", [(11, 2, 30, 2), (11, 5, 50, 5), (3, 13, 300, 3), (3, 17, 180, 2)])
def test_a_trial_is_the_same_alone_and_is_the_papers_iterate(rng, model, shape):
    inputs, intensities = uneven_link(rng, *shape)
    together = converged(model, inputs, intensities)
    assert len(set(together.iterations)) > 1
    for trial in 0, len(inputs) // 2, len(inputs) - 1:
        data = inputs[[trial]], intensities[[trial]]
        alone = converged(model, *data)
        assert alone.iterations[0] == together.iterations[trial]
        assert np.array_equal(alone.matrices[0], together.matrices[trial])
    fixed = model(iterations=int(alone.iterations[0])).estimate(*data)
    assert row_error(fixed, alone.matrices).max() < 1e-8


def test_a_subset_of_a_large_cone_keeps_its_eigenvectors(rng):
    packed, keep = rng.normal(size=(3, 2, 41**2)), np.array([True, False, True])
    cone = Cone(packed.shape)
    cone.project(packed)
    assert np.array_equal(cone.subset(keep).principal(), cone.principal()[keep])


@each_solver
def test_finished_trials_stop_costing_operations(rng, model):
    inputs, intensities = uneven_link(rng, 2, 8, 80, 8)
    intensities[0] = 0

    def count(trials):
        with operations.counting() as counter:
            converged(model, inputs[trials], intensities[trials])
        return counter.operations

    assert count([0]) < 0.5 * count([1])
    assert count([0, 1]) == pytest.approx(count([0]) + count([1]), rel=0.01)


@each_solver
@pytest.mark.parametrize("trouble", ["dark", "negative", "NaN", "one symbol", "same symbol"])
def test_hopeless_data_end_quickly(rng, model, trouble):
    _, inputs, intensities = link(rng, 4, 3, 1 if trouble == "one symbol" else 30, sigma=0.1)
    intensities *= {"dark": 0, "negative": -1, "NaN": np.nan}.get(trouble, 1)
    with warnings.catch_warnings(action="error"):
        fit = converged(model, inputs[:, [0] * 30] if trouble == "same symbol" else inputs, intensities)
    assert fit.iterations.max() < 300 and not fit.unconverged.any()


@each_solver
def test_a_cap_is_reported_for_the_trials_that_reach_it(rng, monkeypatch, model):
    monkeypatch.setattr(stopping, "CAP", 13)
    _, inputs, intensities = link(rng, 2, 5, 40, sigma=0.01)
    intensities[0] = 0
    fit = converged(model, inputs, intensities)
    assert fit.unconverged.tolist() == [False, True] and fit.iterations[0] < fit.iterations[1] == 13
    assert row_error(fit.matrices, model(iterations=13).estimate(inputs, intensities)).max() < 1e-9


@pytest.mark.parametrize("rho", [1e-2, 1e12])
def test_a_crawl_is_not_taken_for_convergence(rng, monkeypatch, rho):
    monkeypatch.setattr(stopping, "CAP", 200)
    _, inputs, intensities = link(rng, 4, 6, 60, sigma=0.3)
    assert Admm(iterations="converged", rho=rho).solve(KnownInputs(inputs), intensities).unconverged.all()
