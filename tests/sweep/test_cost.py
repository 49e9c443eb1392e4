import time
from types import SimpleNamespace

import numpy as np
import pytest

import mdmsim
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.protocol import IterativeSolver
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.kernels import operations
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.noise import Noise
from mdmsim.report.folder import stored_run
from mdmsim.sweep import cost, stopwatch

pytestmark = [pytest.mark.usefixtures("no_plots"), pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")]
ITERATIVE = [model for model in ESTIMATORS.built_in.values() if issubclass(model, IterativeSolver)]
SMALL = {"snr_db": 11, "modes": 2, "trials": 12}


def totals(config, folder):
    mdmsim.run(config, folder)
    return [total.total for total in stored_run(folder).running_totals.values()]


@pytest.mark.parametrize("model", ITERATIVE)
def test_each_count_of_a_shared_solve_costs_what_a_solve_of_its_own_does(model):
    scene = Scene(modes=5, channel=Haar(groups=[2, 3]))
    points = [Point(scene, Noise(10.0), model(iterations=count), processing="per_group") for count in (7, 1, 3)]
    together = [found.solve_operations for found in cost.measure_costs(points, 3)]
    assert together == [cost.measure_costs([point], 3)[0].solve_operations for point in points]
    assert together[1] < together[2] < together[0]


@pytest.mark.parametrize("iterations", [4, "converged"])
def test_the_count_is_that_of_a_bare_estimate(iterations):
    solver = Admm(iterations=iterations)
    config = SMALL | {"estimators": [{"kind": "admm", "iterations": iterations}]}
    trials = mdmsim.simulate(config)
    with operations.counting() as counter:
        solver.estimate(trials.inputs[:8], trials.intensities[:8])
    assert mdmsim.run(config).ber[0]["operations_per_estimate"] == pytest.approx(counter.operations / 8)


class Wrapped(mdmsim.Estimator):
    iterations: int = 1

    def estimate(self, inputs, intensities):
        return Admm(iterations=self.iterations).estimate(inputs, intensities)


class Counting(Wrapped):
    def count_operations(self, length, modes, detectors):
        return self.iterations * length * modes**2 * detectors


def test_a_plugin_states_its_operations_and_is_checked_for_convergence(tmp_path):
    config = {"snr_db": 11, "modes": 3, "trials": 8, "compensation": "optical_equalizer", "training": {"length": 50}}
    config["estimators"] = [Counting(iterations=2), Wrapped(iterations=2), {"kind": "admm", "iterations": 2}, "perfect"]
    counting, silent, built_in, perfect = (total.survey for total in totals(config, tmp_path))
    assert counting["solve_operations"] == 2 * 50 * 9 * 4
    assert "solve_operations" not in silent
    assert "solve_seconds" not in perfect
    assert silent["convergence_gap_db"] == pytest.approx(built_in["convergence_gap_db"])


def test_a_count_that_is_no_number_is_refused():
    class Vague(Wrapped):
        def count_operations(self, length, modes, detectors):
            return "many"

    with pytest.raises(mdmsim.RunError, match=r"Vague.count_operations\(\) returned 'many'"):
        mdmsim.run(SMALL | {"estimators": [Vague()]})


def test_the_time_is_per_estimate_and_leaves_out_a_first_call(tmp_path, monkeypatch):
    shapes, clock = set(), SimpleNamespace(seconds=0.0)

    def estimate(_, inputs, intensities):
        clock.seconds += 2.0 * len(inputs) + (0 if inputs.shape in shapes else 1000)
        shapes.add(inputs.shape)
        return np.ones((len(inputs), 2, 2))

    monkeypatch.setattr(stopwatch, "perf_counter", lambda: clock.seconds)
    monkeypatch.setattr(Wrapped, "estimate", estimate)
    found = totals(SMALL | {"snr_db": [9, 11], "estimators": [Wrapped()]}, tmp_path)
    assert [total.survey["solve_seconds"] for total in found] == [2.0, 2.0]


def test_costs_are_measured_once_and_change_no_table(tmp_path, monkeypatch):
    first = totals(SMALL, tmp_path / "a")
    monkeypatch.setattr(stopwatch, "perf_counter", lambda: 1000 * time.perf_counter())
    assert totals(SMALL, tmp_path / "a") == first
    assert totals(SMALL, tmp_path / "b")[0].survey["solve_seconds"] != first[0].survey["solve_seconds"]
    for name in ("ber.csv", "penalty.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_cost_that_cannot_be_measured_loses_no_trials(capsys):
    class Fussy(Wrapped):
        def estimate(self, inputs, intensities):
            return super().estimate(inputs.reshape(12, -1, 2), intensities)

    assert mdmsim.run(SMALL | {"estimators": [Fussy()]}, progress=True).ber[0]["trials"] == 12
    assert "The cost of an estimate could not be measured" in capsys.readouterr().err
