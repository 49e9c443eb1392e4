"""On a link that changes in time, an outage is about moments."""

import numpy as np
import pytest
from scipy.stats import norm

import mdmsim
from mdmsim.link.receiver.ber import Analytic
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.transmitter.transmitter import Transmitter

LINK = {"modes": 3, "estimators": "perfect", "compensation": "optical_precoder", "trials": 120, "target_ber": 1e-3}


@pytest.mark.parametrize(("steps", "slack"), [(8, 1e-3), (150, 0.02)])
def test_the_outage_is_a_quantile_of_the_slots_and_survives_the_store(tmp_path, no_plots, steps, slack):
    config = LINK | {"drift": {"coherence_time_ms": 300, "steps": steps}, "outage": 0.05}
    results = mdmsim.run(config | {"snr_db": "auto"}, tmp_path)
    penalty = results.penalty[0]["outage_penalty_db"]
    transfers = mdmsim.simulate(config | {"snr_db": 10}).end_to_end
    receiver = Receiver(Noise(20 * np.log10(norm.isf(1e-3)) + penalty))
    rates = Analytic().measure(None, transfers, Transmitter(), receiver).by_slot
    assert np.quantile(rates, 0.95, method="inverted_cdf") == pytest.approx(1e-3, rel=0.01 + slack)
    assert np.quantile(rates.mean(axis=1), 0.95) < 0.9e-3  # the time averages would give a smaller penalty
    assert mdmsim.load(tmp_path).penalty == results.penalty


def test_a_counted_outage_needs_enough_errors_in_each_slot():
    config = LINK | {"snr_db": [9, 12], "outage": 0.5, "trials": 10, "tally": {"kind": "counted", "symbols": 40_000}}
    still, moving = mdmsim.run(config | {"drift": {"coherence_time_ms": [np.inf, 1e4]}}).penalty
    assert still["outage_penalty_db"] is not None
    assert (moving["outage_penalty_db"], "one slot counts too few" in moving["note"]) == (None, True)
