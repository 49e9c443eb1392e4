"""Errors that show what to write instead."""

import re

import pytest
import yaml

from mdmsim.config.loading import KEYS, read_config
from mdmsim.config.parts import PARTS
from mdmsim.errors import InputError
from mdmsim.parameters import keys_of


def refusal(config, *settings):
    with pytest.raises(InputError) as caught:
        read_config({"snr_db": 1} | config, settings)
    return str(caught.value)


def test_every_key_in_the_wrong_place_is_shown_its_own():
    for name, part in PARTS.items():
        for key in {key for model in part.built_in.values() for key in keys_of(model)} - set(KEYS):
            assert re.search(rf"wrong place.*`{name}: {{(kind: \w+, )?{key}: ", refusal({key: 1}))
    for key in set(KEYS) - set(keys_of(PARTS["channel"].find("haar"))):
        assert f"`{key}: …` at the top level" in refusal({"channel": {key: 1}})


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("channel: {length_km: 1}", "`channel: {kind: fibre, length_km: …}`"),
        ("mesh: {coherence_time_ms: 1}", "`drift: {coherence_time_ms: …}`"),
        ("precision: 0.1", "`trials: {precision: …}`"),
        ("trials: {precision: 0.1, seed: 1}", "`seed: …` at the top level"),
        ("training: {snr_db: 9}", "`training_snr_db: …` at the top level"),
        ("training_length: 9", "`training: {length: …}`"),
        ("channel.mdl_db: 3", "`channel: {mdl_db: …}`"),
        ("MDL: 3", "did you mean 'mdl_db'? Write `channel: {mdl_db: …}`"),
        ("channel: {fibre: {length_km: 1}}", "`channel: {kind: fibre, …}`"),
        ("cases: [{mdl_db: 3}]", "`channel: {mdl_db: …}`"),
        ("snr: 3", "did you mean 'snr_db'?"),
    ],
)
def test_misplaced_keys(text, mend):
    assert mend in refusal(yaml.safe_load(text))


@pytest.mark.parametrize(
    ("key", "typed", "form"),
    [
        *[
            ("snr_db", typed, "{start: 8, stop: 14, step: 0.5}")
            for typed in [
                *["8:0.5:14", "[8:0.5:14]", "8:14:0.5", "8 to 14 step 0.5"],
                *["np.linspace(8, 14, 13)", "arange(8, 14.1, 0.5)"],
            ]
        ],
        *[("modes", typed, "{start: 2, stop: 6, step: 1}") for typed in ["2:6", "2..6", "2-6", "range(2, 7)"]],
        *[("snr_db", typed, "[8, 10]") for typed in ["8, 10", "[8 10]", "(8, 10)", "8; 10", "8 dB, 10 dB"]],
        *[("target_ber", typed, "1e-3") for typed in ["10^-3", "10**(-3)", "-3"]],
        ("channel.crosstalk_db", "-30:5:-10", "{start: -30, stop: -10, step: 5}"),
        ("channel.groups", "2, 4", "[2, 4]"),
        ("snr_db", "10 dB", "10"),
        ("snr_db", "−3db", "-3"),
        ("outage", "5%", "0.05"),
        ("outage", "5", "0.05"),
        ("outage", "1/100", "0.01"),
        ("trials.precision", "2 %", "0.02"),
        ("target_ber", "3.8x10^-3", "3.8e-3"),
        ("trials", "10k", "10000"),
        ("trials", "10,000", "10000"),
        ("drift.coherence_time_ms", "50 µs", "0.05"),
        ("drift.coherence_time_ms", "2 s", "2000"),
        ("waveform.symbol_rate_gbd", "500 Mbaud", "0.5"),
        ("tracking.symbols_per_ms", "10k", "10000"),
        ("mesh.phase_error_rad", "1.8°", "0.0314159265359"),
    ],
)
def test_a_number_in_another_notation_is_shown_a_form_that_works(key, typed, form):
    message = refusal({}, f"{key}={typed}")
    assert message.endswith(f"write {form}") and len(message) < 200
    read_config({"snr_db": 1}, [f"{key}={form}"])


@pytest.mark.parametrize("setting", ["snr_db=10 dBm", "channel.mdl_db=5%", "waveform.symbol_rate_gbd=50 Gb/s"])
def test_a_number_in_a_foreign_unit_is_not_offered_bare(setting):
    assert "write the number alone, in the unit of" in refusal({}, setting)
