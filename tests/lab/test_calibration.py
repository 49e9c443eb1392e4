"""`mdmsim.calibrate` on the ways that labs modulate, against the true rows and the closed form."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.linalg import hadamard

from mdmsim import InputError, ModelWarning, calibrate
from mdmsim.arrays import read_array
from mdmsim.estimators.calibration.restarts import Restarted
from tests.lab.saved import read_npz

pytestmark = pytest.mark.filterwarnings("error")


def turns(steps):
    return np.exp(2j * np.pi * np.arange(steps) / steps)[:, None]


def stepped(patterns, steps=4):
    return np.concatenate([turns(steps) * pattern for pattern in patterns])


def segments(modes, steps):
    return np.concatenate([1 + (turns(steps) - 1) * segment for segment in np.eye(modes)])


def random(length, modes):
    return np.exp(2j * np.pi * np.random.default_rng(modes).random((length, modes)))


def halves(modes):
    flat = np.ones_like(half := stepped(hadamard(modes // 2)))
    return np.block([[half, flat], [flat, half]])


def measure(inputs, detectors=32, photons=2000, reference=0.0, noisy=True):
    """Counts, the rows, and the unmodulated field, which is `reference` times as strong."""
    rng, modes = np.random.default_rng(1), inputs.shape[1]
    rows = rng.normal(scale=np.sqrt(photons / 2 / modes), size=(detectors, 2 * modes)).view(complex)
    field = reference * np.sqrt(photons) * rng.uniform(0.5, 1.5, detectors) * np.exp(7j * rng.random(detectors))
    powers = abs(inputs @ rows.T + field) ** 2
    return rng.poisson(powers) if noisy else powers, rows, field


def errors(found, rows):
    overlaps = abs(np.vecdot(found, rows)) / np.linalg.norm(found, axis=1) / np.linalg.norm(rows, axis=1)
    return np.sqrt(np.maximum(1 - overlaps**2, 0))


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return calibrate(*arguments, **options)


WRONG = np.sqrt(1 - 0.9**2)


@pytest.mark.parametrize("dark", [0, 400])
@pytest.mark.parametrize(
    "inputs", [stepped(hadamard(16)), stepped(np.fft.fft(np.eye(12)), 3), stepped(hadamard(64)), random(160, 16)]
)
def test_unmodulated_light_is_found_and_sets_each_row_s_phase(inputs, dark):
    counts, rows, field = measure(inputs, detectors=16, reference=0.7)
    fit = calibrate(inputs, counts + dark)
    turned = rows * np.exp(-1j * np.angle(field))[:, None]
    assert (np.linalg.norm(fit.matrix - turned, axis=1) / np.linalg.norm(rows, axis=1)).max() < 0.08
    np.testing.assert_allclose(fit.reference, abs(field), rtol=0.06)
    assert np.median(fit.background) == pytest.approx(dark, abs=20) if dark else fit.background is None
    assert fit.score > 0.99
    assert "phase is known relative to the reference" in str(fit)
    assert not fit.doubtful.any()


@pytest.mark.parametrize(
    "inputs", [halves(16), np.c_[np.tile(turns(4), (16, 1)), hadamard(16).repeat(4, axis=0)], random(60, 12)]
)
def test_sound_designs_raise_no_alarm(inputs):
    counts, rows, _ = measure(inputs, detectors=16, photons=20_000)
    fit = calibrate(inputs, counts)
    assert errors(fit.matrix, rows).max() < 0.15
    assert (fit.background, fit.reference, fit.doubtful.any()) == (None, None, False)
    assert fit.score > 0.995


@pytest.mark.parametrize("noisy", [True, False])
def test_one_segment_at_a_time_matches_the_closed_form_and_flags_the_rest(noisy):
    counts, rows, _ = measure(inputs := segments(16, 8), detectors=120, noisy=noisy)
    steps = counts.reshape(16, 8, -1)
    flat, harmonic = np.sqrt(steps[:, 0].mean(axis=0)), np.fft.fft(steps, axis=1, norm="forward")[:, 1]
    imaginary = harmonic.imag / flat
    closed = errors(
        (flat / 2 - np.sqrt(np.maximum(flat**2 / 4 - harmonic.real - imaginary**2, 0)) + 1j * imaginary).T, rows
    )
    with pytest.warns(ModelWarning, match="Doubtful rows"):
        fit = calibrate(inputs, counts)
    own = errors(fit.matrix, rows)
    assert 5 < np.sum(own > WRONG) <= np.sum(closed > WRONG) + 1  # a row near the limit falls either way
    assert own.mean() < closed.mean()
    assert fit.doubtful[own > WRONG].mean() >= 0.9
    # Only rows that are nearly dark under flat light have a second solution.
    assert not fit.doubtful[abs(rows.sum(axis=1)) ** 2 > 0.6 * np.vecdot(rows, rows).real].any()
    assert fit.background is fit.reference is None


def test_new_starts_rescue_rows_of_a_scarce_measurement(monkeypatch):
    counts, rows, _ = measure(inputs := random(40, 16), detectors=64)
    rescued = errors(quietly(inputs, counts).matrix, rows) > WRONG
    monkeypatch.setattr("mdmsim.lab.fitting.restart", lambda _, fit: Restarted(fit.rows, 0))
    assert 3 * rescued.sum() < np.sum(errors(quietly(inputs, counts).matrix, rows) > WRONG)


@pytest.mark.parametrize(
    ("inputs", "reference"),
    [(random(200, 6), 0), (random(128, 16), 0.5), (random(512, 64), 0), (stepped(hadamard(64)), 0.5)],
)
def test_the_row_error_is_the_true_one_on_average(inputs, reference):
    counts, rows, _ = measure(inputs, detectors=48, photons=300, reference=reference)
    gains = np.geomspace(1, 30, 48)  # so that the errors differ
    noise = np.random.default_rng(2).normal(scale=100, size=counts.shape)
    fit = quietly(inputs, counts * gains + noise + 50)
    true = errors(fit.matrix, rows)
    assert np.median(fit.row_error / true) == pytest.approx(1, abs=0.2)
    assert np.corrcoef(np.log(fit.row_error), np.log(true))[0, 1] > 0.7


def test_rows_that_the_readings_do_not_determine_are_doubtful():
    counts, _, _ = measure(inputs := random(200, 10), detectors=12)
    readings, rng = counts * 1.0, np.random.default_rng(3)
    readings[:, :4] = np.c_[rng.permutation(counts[:, 0]), rng.normal(size=200), np.zeros(200), np.full(200, np.nan)]
    assert np.flatnonzero(quietly(inputs, readings).doubtful).tolist() == [0, 1, 2, 3]
    assert quietly(inputs[:18], counts[:18]).doubtful.all()
    real = np.sign(inputs.real)
    assert quietly(real, measure(real, detectors=4)[0]).doubtful.all()
    # An input that is never lit has its own warning, and does not spoil the other columns.
    assert not quietly(inputs * (np.arange(10) > 2), measure(inputs * (np.arange(10) > 2))[0]).doubtful.any()


def test_another_estimator_s_shortfall_counts_in_its_errors():
    counts, rows, _ = measure(inputs := random(100, 8), detectors=8, reference=0.5)
    fit = quietly(inputs, counts, "projected_gradient", iterations=3)
    true = errors(fit.matrix, rows)
    assert np.median(true) > 0.1
    np.testing.assert_allclose(fit.row_error, true, atol=0.04)


def test_steps_against_no_light_claim_none():
    fit = quietly(inputs := stepped(hadamard(16)), measure(inputs)[0])
    assert fit.reference is None
    assert fit.doubtful.all()


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_the_command_saves_what_the_function_returns(run, capsys, suffix):
    phases = np.angle(random(120, 6))
    frames = (measure(np.exp(1j * phases), detectors=6, reference=0.5)[0] + 300).astype(np.uint16).reshape(120, 2, 3)
    fit = calibrate(phases, frames, inputs_are_phases=True)
    run(phases, frames, out=f"H.{suffix}", phases=True)
    saved = (read_npz if suffix == "npz" else scipy.io.loadmat)(f"H.{suffix}")
    for name in ("background", "reference", "row_error", "doubtful"):
        np.testing.assert_array_equal(saved[name].ravel(), getattr(fit, name))
    np.testing.assert_array_equal(read_array(Path(f"H.{suffix}")), fit.matrix)
    assert str(fit) in capsys.readouterr().out


def test_the_plot_marks_the_doubtful_rows():
    readings = measure(inputs := random(100, 6), detectors=5)[0] * (np.arange(5) != 3)
    (axes,) = (axes for axes in quietly(inputs, readings).plot().axes if "error of each row" in axes.get_title())
    marked = {points.get_label(): points.get_offsets()[:, 0].tolist() for points in axes.collections}
    assert marked == {"Trusted: 4": [0, 1, 2, 4], "Doubtful: 1": [3]}


@pytest.mark.parametrize(
    ("intensities", "message"),
    [("counts.csv", "arrays of numbers"), ([[1, 2], [3]], "arrays of numbers"), (np.ones((49, 2)), "same N")],
)
def test_bad_arrays_are_refused(intensities, message):
    with pytest.raises(InputError, match=message):
        calibrate(random(50, 3), intensities)
