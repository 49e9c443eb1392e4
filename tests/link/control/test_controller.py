"""The unknown gains of a setup's readings, and the time that its arithmetic takes."""

import numpy as np
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.run import run_link
from mdmsim.link.receiver.ber import crosstalk
from mdmsim.sweep.plan import make_plan
from tests.link.control.benches import BENCH, ENDS, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")

MOVING = {"drift": {"coherence_time_ms": 10, "update_interval_ms": 0}, "training_snr_db": 200}


def crosstalk_after(time_ms):
    """Brownian motion leaves (D − 1) / D × 2 t / T."""
    return 5 / 6 * 2 * time_ms / 10


def state_of(changes):
    (point,) = make_plan(read_config(BENCH | changes)).points.values()
    return run_link(point, Draws(point.scene, point.scene.block(0, 8))).state


def deviations_db(ratios):
    """Split ratios (B, rows, columns) into a gain for each row and one for each column, and return their deviations."""
    ratios_db = 10 * np.log10(ratios)
    rows, columns = ratios_db.mean(axis=2, keepdims=True), ratios_db.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(ratios_db, rows + columns - rows.mean(axis=1, keepdims=True), atol=1e-3)
    return [np.sqrt(np.var(rows, axis=1, ddof=1).mean()), np.sqrt(np.var(columns, axis=2, ddof=1).mean())]


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("method", ["read", "read_monitors"])
def test_each_reading_has_the_fixed_gains_of_its_detector_and_its_input(end, method):
    seen = []

    class Reading(mdmsim.Setup):
        def configure(self, bench):
            settings = bench.rng.uniform(0, 6, (2, bench.trials, bench.modes**2))
            seen.append([getattr(bench, method)(phases) for phases in settings])
            return settings[0]

    link = {"compensation": end, "training_snr_db": 200}
    true, gained = (simulate(Reading(), 64, controller={"gain_error_db": db}, **link) for db in (0, 0.5))
    first, second = np.divide(seen[1], seen[0])
    np.testing.assert_allclose(first, second, rtol=1e-4)
    assert deviations_db(first) == pytest.approx([0.5, 0.5], rel=0.12)
    np.testing.assert_array_equal(true.end_to_end, gained.end_to_end)


def test_training_takes_the_gains_of_its_inputs_for_part_of_the_fibre():
    """It finds diag(d) H diag(a), so H W is H diag(1 / a) H⁻¹ up to its columns' sizes. To first order that leaves
    the crosstalk var(a) (D − 1) / (D + 1), where a is a gain of the amplitude."""
    config = {"snr_db": 10, "training_snr_db": 100, "estimators": "maximum_likelihood", "trials": 128, "modes": 4}
    trials = mdmsim.simulate(config | {"controller": {"gain_error_db": 0.3}})
    assert crosstalk(trials.end_to_end) == pytest.approx((0.3 * np.log(10) / 20) ** 2 * 3 / 5, rel=0.15)


class Thinking(mdmsim.Setup):
    """It counts operations before its one reading and after it. `perfect` tells it the fibre at that reading."""

    counted = True
    before: float = 0.0
    after: float = 0.0

    def configure(self, bench):
        bench.count(self.before)
        settings = [np.zeros((bench.trials, bench.modes**2))]
        channels = bench.retrieve(settings, [bench.read(settings[0])])
        bench.count(self.after)
        return bench.phases_for(np.linalg.inv(channels))


def test_the_fibre_moves_while_a_setup_computes():
    link = MOVING | {"estimators": "perfect", "mesh": {"settling_us": 10}, "controller": {"gflops": 100}}
    trials = simulate(Thinking(before=5e6, after=2e6), 64, **link)
    assert crosstalk(trials.end_to_end) == pytest.approx(crosstalk_after(0.02 + 0.01), rel=0.1)
    moved = trials.compensators @ simulate(Thinking(), 64, **link | {"drift": {}}).channels
    assert crosstalk(moved) == pytest.approx(crosstalk_after(0.05 + 0.01), rel=0.1)


def test_computing_and_settling_are_the_time_of_a_setup():
    link = {"drift": {"coherence_time_ms": 1e3, "update_interval_ms": 3, "steps": 1}, "mesh": {"settling_us": 100}}
    link |= {"setup": Thinking(before=3e8, after=5e8), "estimators": "perfect", "controller": {"gflops": 1000}}
    assert state_of(link).setup_ms == pytest.approx(0.3 + 0.1 + 0.5 + 0.1, rel=1e-3)


def test_the_fibre_moves_while_the_training_is_solved():
    config = {"snr_db": 10, "estimators": "maximum_likelihood", "trials": 64} | MOVING
    every_ms = {"drift": {"coherence_time_ms": 1e9, "update_interval_ms": 1, "steps": 1}}
    operations = mdmsim.run(config | every_ms).ber[0]["operations_per_second"] / 1e3
    trials = mdmsim.simulate(config | {"controller": {"gflops": operations / 0.02e6}})
    assert crosstalk(trials.end_to_end) == pytest.approx(crosstalk_after(0.02), rel=0.15)


def test_arithmetic_that_is_not_counted_cannot_be_timed():
    class Silent(Thinking):
        counted = False

    class Guessing(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            return mdmsim.estimate(inputs, intensities)

    timed = MOVING | {"controller": {"gflops": 1}, "lasers": "shared"}
    with pytest.raises(mdmsim.InputError, match=r"controller: The setup Silent .* bench.count\(\)"):
        simulate(Silent(), **timed)
    for setup in ("training", "probing"):
        with pytest.raises(mdmsim.InputError, match=r"controller: The estimator .* does not count"):
            simulate(setup, estimators=Guessing(), **timed)


def test_a_misfit_in_any_group_counts_for_its_trial():
    class Fitting(mdmsim.Setup):
        def configure(self, bench):
            bench.misfits = np.arange(bench.trials) == bench.modes
            return np.zeros((bench.trials, bench.modes**2))

    groups = {"processing": "per_group", "channel": {"groups": [1, 2, 3]}}
    assert state_of(groups | {"setup": Fitting()}).misfit == 2 / 8
    assert state_of(groups | {"setup": "self_configuration"}).misfit is None
