import numpy as np
import pytest

import mdmsim
from mdmsim.estimators import known_inputs
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.link.adaptation.refinement import DecisionDirected
from mdmsim.link.adaptation.retrieval import Perfect, Retrieval
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import DigitalPrecoder, NoCompensation, OpticalEqualizer
from mdmsim.link.point import Point, Scene
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Ook
from mdmsim.sweep.batch import run_block
from tests.oracles import link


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


@pytest.mark.filterwarnings("ignore:.* has not converged")
@pytest.mark.parametrize("kind", ESTIMATORS.built_in)
def test_refinement_helps_any_estimator_at_both_precoders(kind):
    config = {"snr_db": 11, "modes": 3, "training": {"length": 24}, "estimators": [kind], "trials": 32}
    sweep = {"compensation": ["digital_precoder", "optical_precoder"], "refinement": ["none", "decision_directed"]}
    rows = mdmsim.run(config | sweep).ber
    for plain, refined in (rows[:2], rows[2:]):
        assert refined["ber_ideal"] < refined["ber"] < plain["ber"]
        assert refined["crosstalk_db"] < plain["crosstalk_db"] - 1


def test_refinement_learns_from_its_own_decisions_alone(rng):
    """With two detectors swapped it decides the wrong streams, and has no way to notice."""
    channels, inputs, intensities = link(rng, 1, 3, 30, sigma=0.05)
    swapped, sent = channels[:, [1, 0, 2]], []

    def send(estimates, symbols):
        precoders, amplitudes = np.linalg.inv(swapped), Ook().amplitudes
        sent.append(symbols)
        readings = abs(rng.choice(amplitudes, (1, symbols, 3)) @ (channels @ precoders).swapaxes(1, 2)) ** 2
        return amplitudes[Ook().decide(readings)] @ precoders.swapaxes(1, 2), readings

    retrieval = Retrieval(Admm(), Detectors([slice(0, 3)]))
    refined = DecisionDirected(symbols=1001).refine(retrieval, swapped, inputs[:, :0], intensities[:, :0], send)
    assert sent == [250, 250, 250, 251]
    np.testing.assert_allclose(refined, swapped, atol=1e-6)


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
