"""Wild readings, blank frames, inputs that the data do not determine, and a misfit that is not noise."""

import re
import warnings

import numpy as np
import pytest
from scipy.linalg import hadamard

from mdmsim import ModelWarning, calibrate
from tests.oracles import gaussian, row_error


def fitted(inputs, readings, *arguments, **options):
    """The calibration, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        fit = calibrate(inputs, readings, *arguments, workers=1, **options)
    return fit, "\n".join(str(warning.message) for warning in caught)


def errors(found, rows):
    return row_error(found, rows) / np.linalg.norm(rows, axis=1)


def bench(rng, length=48, modes=4, detectors=4, photons=10_000):
    inputs = np.exp(2j * np.pi * rng.random((length, modes)))
    rows = gaussian(rng, detectors, modes)
    rows *= np.sqrt(photons) / np.linalg.norm(rows, axis=1, keepdims=True)
    return inputs, rows, rng.poisson(abs(inputs @ rows.T) ** 2).astype(float)


@pytest.mark.parametrize("shape", [(48, 4, 4), (60, 6, 1), (120, 16, 20)])
@pytest.mark.parametrize("value", [9.9e37, 1e300, -9999, 300_000, 70_000])
def test_a_wild_reading_is_named_and_costs_no_more_than_a_gap(rng, shape, value):
    inputs, rows, readings = bench(rng, *shape)
    inputs[2] = np.nan  # The measurements keep their numbers although one is left out.
    readings[17, -1] = value
    fit, said = fitted(inputs, readings)
    assert re.search(r"Left out 1 wild reading\b", said)
    assert f"{value:.5g} at detector {len(rows) - 1} in measurement 17 " in said
    assert len(said.splitlines()) == 2
    assert errors(fit.matrix, rows).max() < 0.012
    assert fit.row_error.max() < 0.012
    assert fit.score > 0.999


@pytest.mark.parametrize(("level", "dark"), [(0, 0), (0, 2000), (-2000, 2000), (200_000, 0)])
def test_blank_and_white_frames_are_left_out_whole(rng, level, dark):
    inputs, rows, readings = bench(rng)
    readings[[0, 30]] = level
    fit, said = fitted(inputs, readings + dark + rng.normal(size=readings.shape))
    assert re.fullmatch(r"Left out 2 wild measurements, .* measurements 0 and 30 \(counted from 0\)\.", said)
    assert errors(fit.matrix, rows).max() < 0.012
    assert (fit.background is None) == (dark == 0)


def test_a_blank_frame_among_phase_steps_in_faint_light(rng):
    inputs = np.concatenate([1j ** np.arange(4)[:, None] * pattern for pattern in hadamard(16)])
    rows = 4 * gaussian(rng, 24, 16)
    readings = rng.poisson(abs(inputs @ rows.T + 20) ** 2)
    readings[21] = 0
    fit, said = fitted(inputs, readings)
    assert "measurement 21 (counted" in said
    assert np.median(errors(fit.matrix, rows)) < 0.04


def test_overflows_neither_pass_for_saturation_nor_hide_it(rng):
    inputs, rows, readings = bench(rng, 200, 6, 6)
    readings = np.minimum(readings, 20_000)
    readings[[3, 50, 99, 150], 1] = 9.9e37
    fit, said = fitted(inputs, readings)
    assert "Left out 4 wild readings" in said
    assert re.search(f"{np.count_nonzero(readings == 20_000)} readings .* saturated.* at 20000", said)
    assert errors(fit.matrix, rows).max() < 0.01


@pytest.mark.parametrize("estimator", ["admm", "unitary_ml"])
def test_other_estimators_are_spared_a_wild_reading_too(rng, estimator):
    inputs, unitary = bench(rng, 80)[0], 100 * np.linalg.qr(gaussian(rng, 4, 4))[0]
    readings = rng.poisson(abs(inputs @ unitary.T) ** 2).astype(float)
    readings[5, 2] = 9.9e37
    assert errors(fitted(inputs, readings, estimator)[0].matrix, unitary).max() < 0.01


@pytest.mark.parametrize("powers_vary", [False, True])
def test_noise_is_never_wild(rng, powers_vary):
    inputs, rows, _ = bench(rng, 150, 6, 40, photons=1)
    if powers_vary:
        inputs *= np.geomspace(0.03, 3, 150)[:, None]
    power, noise = abs(inputs @ rows.T) ** 2, rng.normal(size=(150, 40))
    for readings in (power, power + 0.05 * noise, power * (1 + 0.05 * noise), *rng.poisson([power / 20, 2 * power])):
        said = fitted(inputs, readings)[1]
        assert "wild" not in said
        assert "not noise" not in said


@pytest.mark.parametrize("lighting", ["never", "once and faintly", "twice", "too faintly"])
def test_an_undetermined_input_is_named_and_spares_the_other_columns(rng, lighting):
    inputs, rows, _ = bench(rng, 120, 6, 8)
    inputs[:, 2] *= {
        "never": 0,
        "once and faintly": (np.arange(120) == 5) / 255,
        "twice": np.isin(np.arange(120), [5, 9]),
        "too faintly": 1e-5,
    }[lighting]
    fit, said = fitted(inputs, rng.poisson(abs(inputs @ rows.T + 60) ** 2))
    assert "do not determine H for input 2 (counted" in said
    assert "input 2 (counted" in str(fit)
    assert not re.search(r"\b7\b", said)  # The reference is no seventh input.
    assert not fit.matrix[:, 2].any()
    rows[:, 2] = 0
    assert errors(fit.matrix, rows).max() < 0.01
    assert fit.row_error.max() < 0.01


def test_an_input_in_other_units_is_determined(rng):
    inputs, rows, readings = bench(rng)
    fit, said = fitted(inputs * [1, 1, 1e-6, 1], readings)
    assert not said
    assert errors(fit.matrix * [1, 1, 1e-6, 1], rows).max() < 0.01


def test_tied_inputs_are_named_and_counted_without_the_reference(rng):
    inputs, rows, _ = bench(rng, 120, 5, 8)
    inputs[:, 4] = inputs[:, 1]
    said = fitted(inputs, rng.poisson(abs(inputs @ rows.T + 60) ** 2))[1]
    assert re.search("only 4 of 5 dimensions.* inputs 1 and 4 ", said)


GAIN_ERRORS = np.array([0.14, -0.13, 0.08, -0.1, 0.12, -0.14])
RESPONSES = {
    "unequal gains": lambda asked: asked * (1 + GAIN_ERRORS),
    "slightly unequal gains": lambda asked: asked * (1 + GAIN_ERRORS / 5),
    "unequal curvatures": lambda asked: asked + GAIN_ERRORS / 5 * asked**2,
    "heat that reaches all others": lambda asked: asked @ 0.1 ** abs(np.arange(6) - np.arange(6)[:, None]),
}


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("light", [0, 50])
def test_heaters_that_miss_their_phases_get_a_warning_and_no_false_light(rng, response, light):
    asked, rows = rng.uniform(0, 2 * np.pi, (120, 6)), 100 * np.linalg.qr(gaussian(rng, 6, 6))[0]
    readings = rng.poisson(abs(np.exp(1j * RESPONSES[response](asked)) @ rows.T + light) ** 2)
    fit, said = fitted(np.exp(1j * asked), readings)
    assert re.search("The misfit is not noise.*Each input's phase is off", said)
    assert fit.background is None
    assert (fit.reference is None) == (light == 0)
    assert 0.5 < np.median(fit.row_error / errors(fit.matrix, rows)) < 3


def test_the_warning_and_the_summary_count_the_same_doubtful_rows(rng):
    inputs, rows, readings = bench(rng, 80, 6, 6)
    readings[:, 0], readings[:, 1] = np.nan, rng.permutation(readings[:, 1])
    real = np.sign(inputs.real)
    for data, count in (((inputs, readings), 2), ((real, abs(real @ rows.T) ** 2), 6)):
        fit, said = fitted(*data)
        assert fit.doubtful.sum() == count
        assert f"Doubtful rows: {count} of 6" in said
        assert f"Doubtful rows: {count} of 6" in str(fit)


def test_a_percentage_stays_short_where_too_few_readings_can_judge_an_overflow(rng):
    inputs, _, readings = bench(rng, 12)
    readings[0, 0] = 9.9e37
    fit, said = fitted(inputs, readings)
    assert "over 1000%" in said
    assert not re.search(r"\d{5}\S*%", f"{fit}{said}")
