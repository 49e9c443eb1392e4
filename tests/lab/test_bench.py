"""`mdmsim estimate` on what real detectors and modulators do."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from mdmsim import Estimator
from mdmsim.arrays import read_array
from mdmsim.estimators.registry import ESTIMATORS
from tests.lab.saved import read_npz

rng = np.random.default_rng(4)


def speckle(*shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


N, D, L = 320, 16, 12
PHASES = rng.uniform(0, 2 * np.pi, (N, D))
X, MIRRORS = np.exp(1j * PHASES), rng.integers(0, 2, (N, D))
H, OTHER = 16 * speckle(2, L, D)
POWER = abs(X @ H.T) ** 2
Y = rng.poisson(POWER).astype(float)
TOP = np.quantile(Y, 0.9).round()
DARK_FRAME = rng.uniform(500, 3000, L)
TIMES = np.linspace(0, 1, N)[:, None]
LONG = np.exp(2j * np.pi * np.random.default_rng(7).random((900, D)))
LONG_Y = abs(LONG @ H.T) ** 2


def errors(estimate, truth=H, conjugate=False):
    overlaps = abs(np.vecdot(estimate, truth))
    if conjugate:
        overlaps = np.maximum(overlaps, abs(np.vecdot(estimate.conj(), truth)))
    powers = np.vecdot(truth, truth).real
    return np.sqrt(np.maximum(np.vecdot(estimate, estimate).real + powers - 2 * overlaps, 0) / powers)


@pytest.mark.parametrize("level", [2000, 1e9, -1500, -4e4 * (np.arange(L) > 0), DARK_FRAME, 900 * (np.arange(L) == 3)])
def test_a_background_is_found_printed_and_saved(run, capsys, level):
    _, said = run(X, Y + level, out="H.npz", draw=level is DARK_FRAME)
    saved = read_npz("H.npz")
    assert errors(saved["H"]).max() < 0.015
    np.testing.assert_allclose(saved["background"], level + np.zeros(L), atol=25)
    assert "Background: " in capsys.readouterr().out
    assert not said


def test_clean_data_get_no_background_and_a_flag_forbids_one(run, capsys):
    run(X, Y, out="H.npz")
    assert list(read_npz("H.npz")) == ["H", "row_error", "doubtful"]
    assert np.median(errors(run(X, Y + 2000, no_background=True)[0])) > 0.1
    assert "ackground" not in capsys.readouterr().out
    run(X, Y + 2000, out="H.mat")
    assert scipy.io.loadmat("H.mat")["background"].shape == (L, 1)
    np.testing.assert_array_equal(read_array(Path("H.mat")), scipy.io.loadmat("H.mat")["H"])


@pytest.mark.parametrize(("gain", "offset"), [(16, 0), (1, -777), (1, -DARK_FRAME), (1.234e-9, 0)])
def test_saturated_readings_are_lower_bounds(run, gain, offset):
    matrix, said = run(X, np.minimum(Y, TOP) * gain + offset)
    assert f"{np.count_nonzero(Y >= TOP)} readings" in said
    assert errors(matrix / np.sqrt(gain)).max() < 0.02


def test_mirrors_with_a_background_saturation_and_gaps(run):
    counts = rng.poisson(abs(MIRRORS @ H.T) ** 2)
    readings = np.minimum(counts, np.quantile(counts, 0.9, axis=0)) + DARK_FRAME
    readings[rng.random(readings.shape) < 0.1] = np.nan
    matrix, said = run((255 * MIRRORS).astype(np.uint8), readings)
    assert errors(255 * matrix, conjugate=True).max() < 0.04
    assert "complex conjugate" in said
    assert "saturated" in said
    assert "--inputs-are-phases" not in said


@pytest.mark.parametrize("inputs", [MIRRORS, 2 * MIRRORS - 1, MIRRORS * X[0]])
def test_real_patterns_leave_conjugation_open(run, inputs):
    said = run(inputs, abs(inputs @ H[:2].T) ** 2)[1]
    assert "complex conjugate" in said
    assert "--inputs-are-phases" not in said


def test_other_estimators_get_restored_readings(run, capsys, monkeypatch):
    class Delegate(Estimator):
        def estimate(self, inputs, intensities):
            return ESTIMATORS.find("message_passing")().estimate(inputs, intensities)

    monkeypatch.setattr(
        ESTIMATORS, "find", lambda kind, find=ESTIMATORS.find: Delegate if kind == "own" else find(kind)
    )
    for kind in ("message_passing", "own"):
        matrix, said = run(X, np.minimum(Y, TOP) + 2000, estimator=kind)
        assert errors(matrix).max() < 0.03
        assert f"{kind} does not model" in said
        assert f"{kind} does not model" in capsys.readouterr().out


def test_a_joint_estimator(run):
    unitary = 30 * np.linalg.qr(speckle(D, D))[0]
    matrix, said = run(X, abs(X @ unitary.T) ** 2 + 300, estimator="unitary_ml")
    assert errors(matrix, unitary).max() < 1e-3
    assert not said


@pytest.mark.parametrize(
    ("inputs", "readings", "cause"),
    [
        (X, POWER + 3000 * rng.normal(size=Y.shape), None),
        (X, rng.normal(100, 5, Y.shape), None),
        (X[:36], Y[:36], None),
        (X, rng.permutation(Y), None),
        (X * np.exp(0.5j * rng.normal(size=X.shape)), Y, None),
        (X, abs(X @ H.T * np.cos(1.4 * TIMES) + X @ OTHER.T * np.sin(1.4 * TIMES)) ** 2, "matrix drifts"),
        (X, np.roll(Y, 2, axis=0), "The frames belong to the patterns 2 earlier"),
        (X, np.r_[Y[:160], np.roll(Y, -1, axis=0)[160:]], "From about frame 1[56]. on.* 1 later"),
        (LONG, np.r_[LONG_Y[:600], np.roll(LONG_Y, 3, axis=0)[600:]], "3 earlier"),
        (X, Y[::-1], "reverse order"),
        (X, Y[sorted(range(N), key=str)], "sorted as text"),
        (X, Y * np.exp(0.4 * rng.normal(size=(N, 1))), "source's power changes"),
        (X, Y * (1.7 - 1.4 * TIMES), "source's power changes"),
        (X, (255 * Y / Y.max(axis=1, keepdims=True)).round().astype(np.uint8), "scaled to the same peak"),
        (X, Y + 9000 * rng.random((N, 1)), "Stray light"),
        (X, Y + abs(X @ OTHER.T) ** 2, "more than one field"),
        (X, Y**0.45, "not linear.* power 2"),
        (X, Y**2, "not linear.* power 0.5"),
        (X, 10 * np.log10(Y + 1), "logarithmic"),
        (X, 100 - Y, "sign is reversed"),
        (X, Y.astype(np.uint16) - np.uint16(1200), "wrapped around"),
        (np.degrees(PHASES), Y, "phases in degrees"),
        (PHASES / 0.7, Y, "about 0.7 radians"),
        (PHASES, abs(np.exp(1j * (PHASES + 0.4 * np.sin(PHASES))) @ H.T) ** 2, "modulator's phase"),
        (PHASES, abs(np.exp(2j * np.pi * (PHASES / (2 * np.pi)) ** 1.5) @ H.T) ** 2, "modulator's phase"),
    ],
)
def test_a_poor_fit_names_its_cause_and_nothing_else(run, capsys, inputs, readings, cause):
    said = run(inputs, readings, phases=np.isrealobj(inputs))[1] + "\n" + capsys.readouterr().out
    assert re.search(f"What limits it: .*{cause or 'No cause was found'}", said)
    assert "saturated" not in said
    assert "Reference" not in said
    if cause:
        before, after = map(float, re.search(r"from (\S+) to (\S+)\. H is", said).groups())
        assert before < 0.97 < after
    # Only where the mended readings have a level.
    assert "Background" not in said or cause in (
        "Stray light",
        "sign is reversed",
        "wrapped around",
        "more than one field",
    )


def test_near_the_limit_the_score_costs_the_matrix_nothing(run, capsys):
    inputs, rows = np.exp(2j * np.pi * rng.random((208, 64))), speckle(8, 64)
    assert errors(run(inputs, abs(inputs @ rows.T) ** 2)[0], rows).max() < 1e-3
    assert "the saved one may be better" in capsys.readouterr().out
