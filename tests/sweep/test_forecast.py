"""On a clock that only the imitated blocks move, so that nothing depends on the machine's speed."""

import time

import pytest
from numba.core import event

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.sweep import forecast as module
from mdmsim.sweep import stopwatch
from mdmsim.sweep.plan import make_plan


def forecast(**config):
    plan = make_plan(read_config({"snr_db": [8, 9, 10, 11, 12], "trials": 1000} | config))
    return module.forecast(plan, plan.layout.empty_running_totals(), print)


@pytest.fixture
def clock(monkeypatch):
    """A trial takes 1e-7 N D² seconds a point, and the first block compiles for a minute. A cost takes 8 trials."""
    now = [0.0]

    def run_block(points, index, trials):
        if not now[0]:
            with event.trigger_event("numba:compiler_lock"):
                now[0] += 60
        now[0] += 1e-7 * points[0].scene.length * points[0].scene.modes ** 2 * trials * len(points)
        return []

    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    monkeypatch.setattr(module, "run_block", run_block)
    return now


def test_a_timed_block_is_scaled_up_with_compilation_left_out(clock):
    found = forecast(modes=6, trials={"precision": 0.1, "min": 100, "max": 1000})
    assert (found.fewest, found.most) == pytest.approx([5 * trials * 1e-7 * 300 * 36 for trials in (108, 1008)])
    assert (found.timed, found.extrapolated, found.cut_short) == (5, 0, 0)


def test_links_that_the_time_does_not_reach_are_extrapolated(clock):
    sizes = [4, 20, 40, 45, 50, 58, 100]
    found = forecast(modes=sizes, estimators="unitary_ml")
    assert found.most == pytest.approx(sum(5 * 1008 * 1e-7 * 50 * modes**3 for modes in sizes), rel=0.01)
    assert found.extrapolated == 5
    assert clock[0] - 60 < module.TIMING_SECONDS


def test_a_trial_that_never_ends_is_stopped_and_a_failure_is_told(cli, tmp_path, monkeypatch):
    @mdmsim.register("endless")
    class Endless(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            while True:
                time.sleep(0.01)

    @mdmsim.register("broken")
    class Broken(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            raise ValueError("no luck")

    monkeypatch.setattr(module, "TIMING_SECONDS", 0.4)
    code, text, _ = cli("run", "quickstart", "--dry-run", "--set", "estimators=endless")
    assert (code, "at least" in text, "too slow to time" in text) == (0, True, True)
    monkeypatch.setattr(module, "TIMING_SECONDS", 100)
    code, _, said = cli("run", "quickstart", "--dry-run", "--set", "estimators=broken")
    assert (code, "ValueError: no luck" in said, list(tmp_path.iterdir())) == (0, True, [])
