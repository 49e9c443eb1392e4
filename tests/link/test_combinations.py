"""Any config runs and gives sane numbers, or is refused in a line. MDMSIM_FUZZ multiplies the cases."""

import math
import os
import random
import re

import pytest

import mdmsim
from mdmsim.estimators.registry import ESTIMATORS

CHIP_FAULTS = {
    "shifters": ["one_arm"],
    "heater_crosstalk": [0.02, 0.2],
    "heater_slope_error": [0.02, 0.15],
    "arm_loss_error_db": [0.05, 1],
    "range_rad": [2 * math.pi, 7, 100],
}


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
        if dice.random() < 0.5:
            config["mesh"] |= {"layout": "triangular", "calibrated": dice.random() < 0.3}
            config["mesh"] |= dice.choice([{"splitter_error_rad": 3}, {"loss_db": 10}, {"settling_us": 10}, {}])
            probing = {"kind": "probing", "settings": dice.choice([1, 8]), "learn_chip": dice.random() < 0.7}
            config["setup"] = dice.choice([probing, "self_configuration", {"kind": "dithering", "settings": 9}])
    if compensation.endswith("precoder") and "setup" not in config:
        config["refinement"] = dice.choice(["none", {"symbols": 40}])
    config |= {"threshold": dice.choice(["mean", "optimal"]), "training_snr_db": dice.choice([None, -30, 20, 190])}
    if dice.random() < 0.2:
        config["estimators"] = {"kind": config["estimators"][0], "iterations": dice.choice([1, "converged"])}
    if dice.random() < 0.3:
        delays = [dice.uniform(-50, 50) for _ in range(sum(groups))]
        config["channel"] |= {"kind": "fibre", "length_km": dice.choice([0, 1, 30, 200]), "delays_ps_per_km": delays}
    if dice.random() < 0.3:
        config["waveform"] = {"symbol_rate_gbd": dice.choice([1, 50]), "bandwidth": dice.choice([0.3, 0.75, 9])}
    if dice.random() < 0.3 and compensation != "none":
        rate, delay_ms = dice.choice([3, 500, 500, 3000]), dice.choice([0, 0, 0.2, 5])
        config["tracking"] = {"symbols_per_ms": rate, "delay_ms": delay_ms}
    if dice.random() < 0.15:
        config |= {"lasers": dice.choice(["separate", "detuned"]), "estimators": dice.choice(["perfect", "admm"])}
    if dice.random() < 0.15:
        config["refinement"] = {"symbols": 40, "phased": True}
    if dice.random() < 0.1:
        config["snr_db"] = dice.choice(["auto", [-100, 9, 200]])
    if dice.random() < 0.1:
        config["cases"] = [{"seed": 1}, {"shot_noise": 1, "estimators": ["perfect", "admm"]}]
    if dice.random() < 0.4:
        config["drift"]["smoothness_ms"] = dice.choice([1e-9, 0.3, 1e3])
    if "tracking" in config and dice.random() < 0.5:
        config["tracking"]["assumed_coherence_time_ms"] = dice.choice([1e-3, 5, 1e9])
    if "waveform" in config and dice.random() < 0.5:
        config["waveform"]["ffe_taps"] = dice.choice([3, 7])
    if "length_km" in config["channel"] and dice.random() < 0.5:
        config["channel"]["dispersion_ps_per_nm_km"] = dice.choice([-3, 17])
    if "cases" not in config and dice.random() < 0.2:
        del config["snr_db"], config["shot_noise"]
        config |= {"power_dbm": dice.choice([-50, -20, 10]), "receiver": {"noise_pa_per_rthz": dice.choice([0.1, 18])}}
        config["lasers"] = {"kind": config.get("lasers", "shared"), "rin_db_per_hz": dice.choice([-300, -140])}
    if "waveform" in config and config["modulation"]["extinction_db"] < math.inf:
        config["waveform"]["chirp"] = dice.choice([0, -0.5, 2])
    if "waveform" in config and dice.random() < 0.8:  # The pair is always refused.
        config.pop("refinement", None)
    if "tracking" in config:
        config["tracking"]["pilots"] = "waveform" in config or dice.random() < 0.3
    if "mesh" in config:
        config["mesh"] |= {key: dice.choice(values) for key, values in CHIP_FAULTS.items() if dice.random() < 0.3}
    if dice.random() < 0.3:
        config["controller"] = {"gain_error_db": dice.choice([0, 0.3, 3]), "gflops": dice.choice([1e-3, 10, math.inf])}
    return config


@pytest.mark.filterwarnings("error", "ignore::mdmsim.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_links(seed):
    dice, count, refused = random.Random(seed), 25 * int(os.environ.get("MDMSIM_FUZZ", "1")), 0
    for _ in range(count):
        try:
            results = mdmsim.run(config := random_config(dice))
        except mdmsim.InputError as error:
            lines = str(error).split("\n  ")
            for line in lines[1:] or lines:  # Several errors stand under a heading.
                assert re.fullmatch(r"config[^\n]*: [\w.]+: [^\n]{20,300}", line), config
            refused += 1
            continue
        for row in results.ber + results.penalty:
            assert all(math.isfinite(cell) for cell in row.values() if isinstance(cell, float)), config
        for row in results.ber:
            assert 0 <= (row["ber_low"] or 0) <= row["ber"] <= (row["ber_high"] or 1) <= 1, config
            assert row["crosstalk_db"] <= 0, config
            assert 0 <= (row["downtime"] or 0) <= 1, config
            assert (row["resets_per_ms"] or 0) >= 0, config
        assert all(row["penalty_db"] is not None or row["note"] for row in results.penalty), config
    assert refused < 0.6 * count
