"""`mdmsim estimate` on measurements made from a known matrix, and on a real one."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from matplotlib.image import imread

from mdmsim.errors import InputError
from mdmsim.estimators.calibration.design import Design
from mdmsim.lab.scoring import Score, choose_held_out

rng = np.random.default_rng(1)
H = 30 * (rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3)))
X = rng.normal(size=(80, 3)) + 1j * rng.normal(size=(80, 3))
PHASES = rng.uniform(-np.pi, np.pi, (80, 3))


def measure(fields):
    return np.abs(fields @ H.T) ** 2


Y, PHASE_Y = measure(X), measure(np.exp(1j * PHASES))


def with_nan(array, where, value=np.nan):
    array = array.copy()
    array[where] = value
    return array


def assert_rows_match(estimate, truth, tolerance=2e-3):
    """Equal in size as well as direction, but for each row's phase."""
    phase = np.exp(1j * np.angle((estimate.conj() * truth).sum(axis=1, keepdims=True)))
    np.testing.assert_allclose(estimate * phase, truth, atol=tolerance * np.abs(truth).max())


def test_clean_data_gives_the_matrix_a_score_and_a_picture(run, capsys):
    name = "$bad_^$ \U00030000.npy"  # Neither mathematics nor a character that no font has may stop the plot.
    np.save(name, Y)
    matrix, said = run(X, name, draw=True)
    assert_rows_match(matrix, H)
    assert re.fullmatch("No font .* has the characters \U00030000, .*", said)
    printed = capsys.readouterr().out
    assert "Held out: 16 measurements" in printed
    assert "median 1.000" in printed
    assert "phase is undetermined" in printed
    assert imread("H.png").std() > 0.1


@pytest.mark.parametrize(("inputs", "intensities"), [(X.T, Y), (X, Y.T), (X.T, Y.T), (X, Y[:, None] + 0j)])
def test_arrays_the_other_way_round(run, inputs, intensities):
    assert_rows_match(run(inputs, intensities)[0], H)


def test_units_counts_and_a_single_detector(run):
    assert_rows_match(run(X * 1e-3, Y * 1e-18)[0], H * 1e-6)
    assert_rows_match(run(X, np.round(Y[:, 0]).astype(np.uint16))[0], H[:1])
    dark_subtracted = Y + np.random.default_rng(2).normal(scale=200, size=Y.shape)
    assert dark_subtracted.min() < 0
    assert_rows_match(run(X, dark_subtracted)[0], H, tolerance=0.03)


def test_phases(run):
    matrix, said = run(PHASES, measure(np.exp(1j * PHASES)), phases=True)
    assert_rows_match(matrix, H)
    assert not said


def test_missing_values_cost_no_more_than_they_must(run):
    intensities = with_nan(with_nan(Y, np.s_[:, 1]), (7, 2), np.inf)
    matrix, said = run(with_nan(X, (3, 0)), intensities, draw=True)
    assert "Left out 2 of 80 measurements" in said
    assert "detector 1 " in said
    assert np.isnan(matrix[1]).all()
    assert_rows_match(np.delete(matrix, 1, axis=0), np.delete(H, 1, axis=0))

    matrix, said = run(X, with_nan(Y, (np.arange(80), np.arange(80) % 5)))
    assert "Left out 80 NaN or infinite readings" in said
    assert_rows_match(matrix, H)


def test_a_failed_measurement_that_pandas_wrote_as_an_empty_row(run):
    pd.DataFrame(with_nan(Y, 9)).add_prefix("d").to_csv("y.csv", index=False)
    matrix, said = run(X, "y.csv")
    assert "Left out 1 of 80" in said
    assert_rows_match(matrix, H)
    pd.DataFrame(with_nan(PHASES, 40)).add_prefix("m").to_csv("x.csv", index=False)
    with pytest.raises(InputError, match="empty rows in different places"):
        run("x.csv", "y.csv", phases=True)


@pytest.mark.parametrize(
    ("inputs", "intensities", "phases", "message"),
    [
        (PHASES, PHASE_Y, False, "phases in radians.*--inputs-are-phases"),
        (np.degrees(PHASES), PHASE_Y, True, "degrees"),
        (PHASES / (2 * np.pi), PHASE_Y, True, "waves"),
        (np.sign(X.real), measure(np.sign(X.real)), False, "complex conjugate"),
        (3.1416 * (PHASES > 0), Y, True, "complex conjugate"),
        (X[:, [0, 1, 1]], measure(X[:, [0, 1, 1]]), False, "only 2 of 3 dimensions.* inputs 1 and 2 "),
        (PHASES[:, :2], Y, True, "magnitudes can be exchanged"),
        (X, Y[::-1], False, "poorly"),
        (X, np.c_[Y, Y[::-1, 0]], False, "Doubtful rows.* detector 5 "),
        (X, np.c_[Y, np.zeros(80)], False, "Doubtful rows.* detector 5 "),
        (X, np.minimum(Y, 16383), False, "saturated"),
        (X[:11], Y[:11], False, "With 11 measurements, there are too few.*at least 12"),
        (X[:6], Y[:6], False, "hold some out"),
        (X[:20], np.tile(Y[:20], 4), False, "rows or the columns"),
    ],
)
def test_warnings(run, inputs, intensities, phases, message):
    assert re.search(message, run(inputs, intensities, phases=phases)[1])


@pytest.mark.parametrize(
    ("inputs", "intensities", "options", "message"),
    [
        (X, Y[:79, :3], {}, "80 × 3.*79 × 3"),
        (X[:20].T, np.tile(Y[:20], 4), {}, "rows or the columns"),
        (X, Y[:79, :4].reshape(79, 2, 2), {}, "79 × 2 × 2.*missing frame"),
        (Y, X, {}, "Intensities are real"),
        (X, Y, {"phases": True}, "Phases are real"),
        (X, Y * np.nan, {}, "0 of 80 measurements"),
        (X * 0, Y, {}, "Every input is zero"),
        (X, -Y, {}, "No intensity is positive.*sign is reversed"),
        (X, with_nan(Y[:, :3], np.s_[:, 0]), {"estimator": "unitary_ml"}, "needs every detector"),
        (X, Y, {"estimator": "unitary_ml"}, "square"),
        (X, Y, {"estimator": "adm"}, "admm"),
        (X, Y, {"iterations": 0}, "iterations"),
        (X, Y, {"out": "H.txt"}, r"\.npy, \.npz, \.mat, \.csv"),
        (X, Y, {"out": "nowhere/H.npy"}, "no folder nowhere"),
        (X, Y, {"out": "inputs.npy"}, "would overwrite the data"),
    ],
)
def test_refusals_write_nothing(run, inputs, intensities, options, message):
    with pytest.raises(InputError, match=message):
        run(inputs, intensities, **options)
    assert sorted(path.name for path in Path().iterdir()) == ["inputs.npy", "intensities.npy"]
    np.testing.assert_array_equal(np.load("inputs.npy"), inputs)


def test_the_score_agrees_with_numpy():
    noisy = with_nan(Y + np.random.default_rng(3).normal(scale=2000, size=Y.shape), 0)
    score = Score(noisy, Y)
    expected = [np.corrcoef(noisy[1:, column], Y[1:, column])[0, 1] for column in range(5)]
    np.testing.assert_allclose(score.correlations, expected)
    assert score.relative_error == pytest.approx(np.linalg.norm((noisy - Y)[1:]) / np.linalg.norm(noisy[1:]))


def test_the_scored_fit_sees_no_held_out_input_even_if_repeated(run, capsys, monkeypatch):
    inputs = np.tile(np.exp(2j * np.pi * rng.random((120, 8))), (2, 1))
    held, readings = choose_held_out(Design(inputs)), abs(inputs @ rng.normal(size=(8, 6)).view(complex)) ** 2
    np.testing.assert_array_equal(held[:120], held[120:])
    # A fit that has not seen the doubled readings predicts exactly half of each.
    monkeypatch.setattr("mdmsim.estimators.calibration.wild_readings._LEAST_NOISE", 10)  # None of them is wild.
    run(inputs, readings * (1 + held[:, None]), no_background=True)
    assert "relative error: 50.0%" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimator", "detectors"),
    [
        (None, 64),
        ("admm", 8),
        ("nesterov", 8),
        ("projected_gradient", 3),
        ("alternating_minimization", 8),
        ("interior_point", 1),
    ],
)
def test_diffuser_agrees_with_its_author(measured_data, run, estimator, detectors):
    folder = measured_data("diffuser")
    data = folder / "matMeas.mat"
    intensities = f"{data}:B" if detectors == 64 else scipy.io.loadmat(data)["B"][:, :detectors]
    matrix, said = run(f"{data}:A", intensities, phases=True, estimator=estimator)
    author = scipy.io.loadmat(folder / "X_16f_64d_20N.mat")["XkNorm"][:detectors]
    norms = np.linalg.norm(matrix, axis=1) * np.linalg.norm(author, axis=1)
    assert np.median(np.abs((matrix * author.conj()).sum(axis=1)) / norms) > 0.99
    assert said == "Left out 1 of 352 measurements for NaN or infinite values."
