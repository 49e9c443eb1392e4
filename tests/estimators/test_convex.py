from itertools import count, islice

import numpy as np
import pytest

from mdmsim.estimators import known_inputs
from mdmsim.estimators.convex import interior_point
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient, gammas
from mdmsim.estimators.convex.interior_point import InteriorPoint
from tests.oracles import convex_optimum, link, paper_admm, paper_gradient, row_error


@pytest.mark.parametrize(("modes", "length", "weight"), [(2, 50, 10), (6, 300, 10), (6, 30, 10), (4, 60, 0.05)])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # CVXPY misses its own tolerance, but not ours.
def test_each_solver_run_long_meets_cvxpy(rng, modes, length, weight):
    _, inputs, intensities = link(rng, 1, modes, length, sigma=0.3)
    optimum = np.array([convex_optimum(inputs[0], readings, weight) for readings in intensities[0].T])
    solvers = [
        ProjectedGradient(iterations=8000, lambda_=weight),
        Nesterov(iterations=3000, lambda_=weight),
        Admm(iterations=2000, lambda_=weight),
        InteriorPoint(lambda_=weight),
    ]
    for solver in solvers:
        assert row_error(solver.estimate(inputs, intensities)[0], optimum).max() < 5e-4, solver.kind


@pytest.mark.parametrize("iterations", [1, 2, 9])
def test_iterates_are_those_of_the_papers_equations(rng, iterations):
    _, inputs, intensities = link(rng, 1, 4, 50, sigma=0.3)
    one_row = inputs[0], intensities[0, :, 2], iterations
    cases = [
        (Admm(iterations=iterations), paper_admm(*one_row, 10, 0.2 * 10 * 50)),
        (Admm(iterations=iterations, lambda_=3, rho=7), paper_admm(*one_row, 3, 7)),
        (ProjectedGradient(iterations=iterations), paper_gradient(*one_row, 10, 0.3, False)),
        (Nesterov(iterations=iterations, lambda_=2, tau=0.6), paper_gradient(*one_row, 2, 0.6, True)),
    ]
    for solver, expected in cases:
        assert row_error(solver.estimate(inputs, intensities)[0, 2], expected) < 1e-9, solver


@pytest.mark.parametrize("modes", range(2, 13))
@pytest.mark.parametrize("per_mode", [25, 33, 50, 100])
def test_nesterov_converges(rng, modes, per_mode):
    _, inputs, intensities = link(rng, 4, modes, per_mode * modes, sigma=0.28)
    optimum = Admm(iterations=300, rho_scale=0.5).estimate(inputs, intensities)
    assert row_error(Nesterov(iterations=300).estimate(inputs, intensities), optimum).max() < 3e-3


@pytest.mark.parametrize("solver", [Admm(), Nesterov(iterations=10)])
def test_the_paths_for_large_links_give_the_same_estimate(rng, monkeypatch, solver):
    _, inputs, intensities = link(rng, 2, 23, 340, sigma=0.2)
    known = known_inputs.KnownInputs(inputs)
    lean = solver.fit(known, intensities)
    assert known._gram is None
    monkeypatch.setattr(known_inputs, "uses_gram", lambda *_: True)
    monkeypatch.setattr(known_inputs, "uses_small_system", lambda *_: False)
    assert row_error(lean, solver.estimate(inputs, intensities)).max() < 1e-8


def test_gamma_solves_its_defining_equation():
    values = np.array(list(islice(gammas(), 50)))
    np.testing.assert_allclose((1 - values[1:]) / values[1:] ** 2, 1 / values[:-1] ** 2)
    assert values[:2] == pytest.approx([1, (5**0.5 - 1) / 2])


def test_a_panic_in_clarabel_is_a_failed_row(rng):
    _, inputs, intensities = link(rng, 2, 3, 150, sigma=0.3)
    assert np.isnan(InteriorPoint(lambda_=1e-300).estimate(inputs, intensities)).any()


@pytest.mark.parametrize("error", [type("PanicException", (BaseException,), {}), KeyboardInterrupt])
def test_a_panic_spares_the_other_rows_and_ctrl_c_gets_through(rng, monkeypatch, error):
    _, inputs, intensities = link(rng, 1, 3, 40, sigma=0.3)
    expected, real, calls = (
        InteriorPoint().estimate(inputs, intensities),
        interior_point.clarabel.DefaultSolver,
        count(),
    )

    def solver(*problem):
        if next(calls) == 1:
            raise error
        return real(*problem)

    monkeypatch.setattr(interior_point.clarabel, "DefaultSolver", solver)
    if error is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            InteriorPoint().estimate(inputs, intensities)
    else:
        expected[0, 1] = np.nan
        np.testing.assert_array_equal(InteriorPoint().estimate(inputs, intensities), expected)
