import numpy as np
import pytest
from scipy.stats import chi2

from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.estimators.convex.admm import Admm
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.training import Gaussian
from mdmsim.sweep.batch import run_block


def coverage(tallies, truth):
    return np.mean([low <= truth <= high for low, high in (tally.interval() for tally in tallies)])


@pytest.mark.parametrize("scale", [1.0, 1e-200])
def test_tallies_add_like_their_trials(rng, scale):
    rates = 0.1 * rng.random(50)
    total = TrialStatistics() + TrialStatistics.of(scale * rates[:7], 0.5) + TrialStatistics.of(scale * rates[7:], 0.25)
    found = [total.ber / scale, total.spread / scale, total.worst / scale, total.crosstalk]
    assert found == pytest.approx([rates.mean(), rates.std() * 50**0.5, rates.max(), (7 * 0.5 + 43 * 0.25) / 50])


@pytest.mark.parametrize("tally", [Analytic(), Counted(symbols=500)])
def test_coverage_on_the_link_itself(tally):
    point = Point(Scene(modes=2, training=Gaussian(length=60)), Noise(9.0), Admm(), tally=tally)
    blocks = [run_block([point], index, 64)[0] for index in range(1, 501)]
    assert 0.925 <= coverage(blocks, sum(blocks, TrialStatistics()).ber) <= 0.985


@pytest.mark.parametrize(("trials", "skew", "bits"), [(8, 0.2, 0), (256, 1.0, 0), (64, 1.0, 10**6), (64, 0.5, 30)])
def test_coverage_with_few_trials_skew_and_few_errors(rng, trials, skew, bits):
    rates = 1e-3 * rng.lognormal(-(skew**2) / 2, skew, (2000, trials))
    if bits:
        tallies = [
            TrialStatistics.of(errors / bits, 0, bits * trials, errors.sum()) for errors in rng.binomial(bits, rates)
        ]
    else:
        tallies = [TrialStatistics.of(own) for own in rates]
    assert 0.93 <= coverage(tallies, 1e-3) <= 0.995


def test_no_errors_give_the_poisson_bound_and_one_trial_no_interval():
    assert TrialStatistics.of(np.zeros(10), 0, 10**6, 0).interval() == pytest.approx((0, chi2.ppf(0.975, 2) / 2e6))
    assert TrialStatistics.of(np.array([1e-3])).interval() is None


def test_the_shares_of_a_controller_are_means_over_the_trials_that_have_them():
    one = TrialStatistics(1, downtime=0.1, resets_per_ms=4.0, misfit=1.0)
    three = TrialStatistics(3, downtime=0.5, resets_per_ms=0.0, misfit=0.0)
    total = TrialStatistics() + one + three + TrialStatistics(4)
    assert (total.downtime, total.resets_per_ms, total.misfit, total.lost) == (pytest.approx(0.4), 1.0, 0.25, None)
