"""Any config that is accepted runs, and gives sane numbers."""

import math
import random

import pytest

import mdmsim
from mdmsim.estimators.registry import ESTIMATORS


def random_config(dice):
    groups = dice.choice([[1], [2], [1, 1], [1, 2], [2, 3], [4]])
    compensation = dice.choice(["digital_precoder", "optical_precoder", "optical_equalizer", "none"])
    config = {
        "snr_db": dice.choice([-40, 5, 14, 150]),
        "compensation": compensation,
        "channel": {"groups": groups, "mdl_db": dice.choice([0, 2, 60]) * (sum(groups) > 1)},
        "processing": dice.choice(["full", "per_group"]),
        "training": {"kind": dice.choice(["gaussian", "phase_only", "sparse"]), "length": dice.choice([1, 2, 7, 41])},
        "estimators": [dice.choice([*ESTIMATORS.built_in, "perfect"])],
        "modulation": {"kind": dice.choice(["ook", "pam4"]), "extinction_db": dice.choice([3, math.inf])},
        "shot_noise": dice.choice([0, 3]),
        "drift": {"coherence_time_ms": dice.choice([2, math.inf]), "steps": 2},
        "tally": dice.choice([{"patterns": 8}, {"kind": "counted", "symbols": 3}]),
        "trials": dice.choice([1, 3]),
    }
    if len(groups) > 1:
        config["channel"]["crosstalk_db"] = dice.choice([None, -20])
    if compensation.startswith("optical"):
        config["mesh"] = dice.choice([{}, {"phase_bits": 1}, {"phase_error_rad": 0.1}])
    if compensation.endswith("precoder"):
        config["refinement"] = dice.choice(["none", {"symbols": 40}])
    return config


@pytest.mark.filterwarnings("error", "ignore::mdmsim.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_links(seed):
    dice = random.Random(seed)
    for _ in range(25):
        (row,) = mdmsim.run(config := random_config(dice)).ber
        assert all(math.isfinite(cell) for cell in row.values() if isinstance(cell, float)), config
        assert 0 <= (row["ber_low"] or 0) <= row["ber"] <= (row["ber_high"] or 1) <= 1, config
        assert row["crosstalk_db"] <= 0, config
