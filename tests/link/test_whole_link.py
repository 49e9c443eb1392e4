"""The bundled link that has every impairment at once."""

import pytest

import mdmsim
from experiments.impairments import IMPAIRMENTS, config_without

AT_ONE_POWER = {"power_dbm": -11, "trials": 4, "target_ber": None}


def row_without(impairments, **changes):
    config = config_without(impairments) | AT_ONE_POWER | changes
    (row,) = mdmsim.run({key: value for key, value in config.items() if value is not None}).ber
    return row


def test_without_its_impairments_it_is_a_link_back_to_back():
    row = row_without(IMPAIRMENTS, power_dbm=-13)
    assert row["ber"] == pytest.approx(row["ber_ideal"], rel=0.03)


def test_probing_and_tracking_leave_the_ber_of_a_perfect_chip_on_a_still_fibre():
    # Without leakage, neither the fibre's state nor its motion matters to a controller that keeps up.
    moving = {"coherence_time_ms": 10, "smoothness_ms": 5, "update_interval_ms": 10, "steps": 2}
    whole = row_without(["Leakage between groups"], drift=moving)
    perfect = row_without(list(IMPAIRMENTS)[3:], setup="training", estimators="perfect")
    assert whole["ber"] > 50 * whole["ber_ideal"]
    assert whole["ber"] == pytest.approx(perfect["ber"], rel=0.1)
    # Each of 10,000 pilots in a ms is held for 10 to 20 symbols of 20 ps.
    assert 0.002 < whole["downtime"] < 0.005
