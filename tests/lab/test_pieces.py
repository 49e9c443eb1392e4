"""Many detectors, on several threads."""

import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from mdmsim.cli import main
from mdmsim.estimators.calibration.rows import DetectorReadings
from mdmsim.lab import workers
from tests.lab.saved import read_npz

rng = np.random.default_rng(5)
X = np.exp(2j * np.pi * rng.random((160, 12)))
H = 5 * (rng.normal(size=(600, 12)) + 1j * rng.normal(size=(600, 12)))
Y = rng.poisson(abs(X @ H.T) ** 2)


@pytest.mark.parametrize(("estimator", "iterations"), [(None, None), ("admm", 5), ("nesterov", 5)])
def test_the_workers_change_no_bit(run, estimator, iterations):
    readings = np.minimum(Y[:, : 50 if estimator else 600], 1500) + 80
    one, three = (run(X, readings, estimator=estimator, iterations=iterations, workers=n)[0] for n in (1, 3))
    assert np.isfinite(one).all()
    np.testing.assert_array_equal(one, three)


def test_a_camera_gets_a_short_summary_with_its_bad_pixels(run, capsys):
    frames = Y + 12  # too faint for most pixels to show it alone
    frames[:, 590:] = rng.permutation(frames[:, 590:])
    _, said = run(X, frames.astype(np.uint16).reshape(160, 20, 30), out="H.npz", draw=True)
    printed, saved = capsys.readouterr().out, read_npz("H.npz")
    assert np.median(saved["background"]) == pytest.approx(12, abs=1)
    np.testing.assert_allclose(abs(saved["H"][:590]), abs(H[:590]), atol=2)
    assert "256 detectors drawn at random" in printed
    assert "Doubtful rows: 10 of 600. The error may exceed 30% for detectors 590, 591" in said
    assert len(printed.splitlines()) < 18
    assert imread("H.png").std() > 0.1


def test_ctrl_c_ends_the_threads_and_leaves_no_file(run, monkeypatch):
    once = threading.Lock()

    def endless(*_):
        if once.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        for _ in range(6000):
            time.sleep(0.01)

    monkeypatch.setattr(DetectorReadings, "fit", endless)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        run(X, Y, workers=2)
    assert set(threading.enumerate()) <= before
    assert sorted(path.name for path in Path().iterdir()) == ["inputs.npy", "intensities.npy"]


def test_a_log_gets_plain_lines(monkeypatch, capsys):
    clock = iter(range(0, 10**6, 20))
    monkeypatch.setattr(workers, "monotonic", lambda: next(clock))
    with workers.working(1, 4) as pool:
        pool.run([workers.Work(lambda: time.sleep(0.05), 4)])
    logged = capsys.readouterr().err
    assert "fitting: 100%" in logged
    assert "\r" not in logged


def test_an_expanded_wildcard_gets_a_hint(capsys):
    with pytest.raises(SystemExit):
        main(["estimate", "--inputs", "x.npy", "--intensities", "f1.tif", "f2.tif", "--out", "H.npy"])
    assert '--intensities "*.tif"' in capsys.readouterr().err
