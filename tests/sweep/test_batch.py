import pytest

import mdmsim
from mdmsim.estimators import known_inputs
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.link.adaptation.retrieval import Perfect
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import DigitalPrecoder, NoCompensation, OpticalEqualizer
from mdmsim.link.pipeline import Point
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.scene import Scene
from mdmsim.sweep.batch import run_block


def test_a_tally_does_not_depend_on_the_other_points(rng):
    points = [
        Point(
            Scene(modes=3), Noise(snr_db), estimator, compensation, tally=tally, drift=drift, training_snr_db=training
        )
        for snr_db in (6.0, 9.0)
        for estimator in (Admm(), Admm(iterations=2), Admm(rho=9), Nesterov(), Perfect())
        for compensation in (DigitalPrecoder(), OpticalEqualizer(), NoCompensation())
        for tally, drift in ((Analytic(), Drift()), (Counted(symbols=200), Drift(coherence_time_ms=90, steps=2)))
        for training in (None, 6.0)
    ]
    rng.shuffle(points)
    assert run_block(points, 0, 9) == [run_block([point], 0, 9)[0] for point in points]


def test_sweeps_over_iterations_and_snr_share_their_work(monkeypatch):
    calls = []
    for owner, name in ((Cone, "project"), (known_inputs, "Cholesky")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, name=name: calls.append(name) or real(*a))
    run_block([Point(Scene(), Noise(snr_db), Admm(iterations=k)) for snr_db in (8, 9, 10) for k in range(1, 21)], 1, 4)
    assert (calls.count("project"), calls.count("Cholesky")) == (3 * 20, 1)


def test_blocks_shrink_as_links_grow():
    assert [Scene(modes=modes).block_trials for modes in (2, 6, 12, 30, 110)] == [256, 64, 8, 1, 1]


def test_a_solver_that_stops_too_soon_is_reported():
    config = {"snr_db": 11, "modes": [6, 16], "estimators": ["projected_gradient"], "trials": 4}
    with pytest.warns(mdmsim.ModelWarning, match="not converged in 70 iterations at D = 16, N = 800: 210") as caught:
        small, large = mdmsim.run(config).ber
    assert len(caught) == 1
    assert small["convergence_gap_db"] < 0.5 < 3 < large["convergence_gap_db"]


def test_points_that_share_a_solve_count_its_operations_once(monkeypatch):
    points = [Point(Scene(), Noise(10.0), Admm(iterations="converged"), tally=Analytic(patterns=n)) for n in (4, 8, 64)]
    alone = [run_block([point], 0, 4)[0] for point in points]
    solves, real = [], Admm.solve
    monkeypatch.setattr(Admm, "solve", lambda *arguments: solves.append(1) or real(*arguments))
    assert run_block(points, 0, 4) == alone
    assert len(solves) == 2  # the estimate, and its count
