"""The Monte Carlo loop, on a scripted source of errors."""

import tracemalloc

import numpy as np
import pytest

import mdmsim
from mdmsim.analysis.statistics import Failure, TrialStatistics
from mdmsim.config.trials import Trials
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep import tasks


def scripted(spread, index, count):
    return TrialStatistics.of(1e-3 * np.random.default_rng(index).gamma(spread**-2, spread**2, count))


@pytest.fixture
def spread_is_snr(monkeypatch):
    def run_block(points, index, count):
        return [scripted(point.noise.snr_db, index, count) for point in points]

    monkeypatch.setattr(tasks, "run_block", run_block)


@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_arrival_does_not_matter(seed):
    rule = Trials(precision=0.1, max=1000)
    blocks = [
        (index, scripted(1.0, index, 16) if index != 55 else Failure("too late to matter")) for index in range(60)
    ]
    ordered, shuffled = RunningTotal(rule, 16), RunningTotal(rule, 16)
    for position, other in enumerate(np.random.default_rng(seed).permutation(60)):
        ordered.offer(*blocks[position])
        shuffled.offer(*blocks[other])
    assert (shuffled.total, shuffled.stop_reason, shuffled.failure) == (ordered.total, "precision", None)


@pytest.mark.filterwarnings("ignore:.*few trials dominate:mdmsim.ModelWarning")
def test_each_point_stops_at_its_precision_or_at_the_limit(spread_is_snr):
    easy, hard, hopeless = mdmsim.run({"snr_db": [0.01, 1, 5], "trials": {"precision": 0.05, "max": 5000}}).ber
    assert [row["stop_reason"] for row in (easy, hard, hopeless)] == ["precision", "precision", "max_trials"]
    assert (easy["trials"], hopeless["trials"]) == (64, 5000)
    assert hard["trials"] == pytest.approx((1.96 / 0.05) ** 2, rel=0.25)
    (shorter,) = mdmsim.run({"snr_db": 1, "trials": hard["trials"] - 64}).ber
    widths = [(row["ber_high"] - row["ber_low"]) / 2 / row["ber"] for row in (hard, shorter)]
    assert widths[0] <= 0.05 < widths[1]


def test_memory_stays_flat_as_trials_grow(spread_is_snr, monkeypatch):
    monkeypatch.setattr(tasks, "_TASK_SECONDS", 0.002)
    peaks = []
    for trials in (1000, 30_000, 300_000):
        tracemalloc.start()
        mdmsim.run({"snr_db": 1, "trials": trials})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1] + 200_000
