"""Camera frames and input patterns to rows."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile

from mdmsim.errors import InputError
from mdmsim.lab.command import estimate_command
from mdmsim.lab.loading import read_measurement

pytestmark = pytest.mark.filterwarnings("error::mdmsim.errors.ModelWarning")
rng = np.random.default_rng(5)
PHASES = rng.uniform(-np.pi, np.pi, (60, 6))
H = 20 * rng.normal(size=(10, 12)).view(complex)
COUNTS = np.round(np.abs(np.exp(1j * PHASES) @ H.T) ** 2).astype(np.uint16)
PATTERNS, FRAMES = PHASES.reshape(60, 3, 2), COUNTS.reshape(60, 2, 5)


@pytest.fixture(autouse=True)
def in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", PHASES)


def first(name, images):
    np.save(name, images)
    return f"{name}.npy"


def last(name, images):
    scipy.io.savemat(f"{name}.mat", {"images": np.stack(list(images), axis=-1)})
    return f"{name}.mat"


def pages(name, images):
    tifffile.imwrite(f"{name}.tif", images, photometric="minisblack" if images.ndim == 3 else "rgb")
    return f"{name}.tif"


def folder(name, images):
    Path(name).mkdir()
    for number, image in enumerate(images):
        tifffile.imwrite(f"{name}/{number}.tif", image, photometric="minisblack" if image.ndim == 2 else "rgb")
    return name


@pytest.mark.parametrize("save", [first, last, pages, folder])
def test_images_become_rows_in_their_own_type(save):
    measurement = read_measurement(save("patterns", PATTERNS), save("frames", FRAMES), True)
    np.testing.assert_array_equal(measurement.inputs, PHASES, strict=True)
    np.testing.assert_array_equal(measurement.intensities, COUNTS, strict=True)
    assert measurement.frame_shape == (2, 5)


@pytest.mark.parametrize("save", [first, last, pages, folder])
def test_colour_frames(save):
    grey = np.stack([FRAMES] * 3, axis=-1)
    np.testing.assert_array_equal(read_measurement("x.npy", save("grey", grey), True).intensities, COUNTS)
    with pytest.raises(InputError, match=r"colour images.*one channel"):
        read_measurement("x.npy", save("red", grey * np.uint16([1, 0, 0])), True)


def test_a_file_of_readings_for_each_measurement():
    for number, row in enumerate(COUNTS):
        np.savetxt(f"y{number}.txt", row)
    measurement = read_measurement("x.npy", "y*.txt", True)
    assert measurement.intensities.tolist() == COUNTS.tolist()
    assert measurement.frame_shape is None


def test_frames_as_wide_as_they_are_many():
    frames = rng.integers(0, 99, (60, 2, 60), dtype=np.uint8)
    with pytest.raises(InputError, match=r"first or last.*TIFF"):
        read_measurement("x.npy", first("frames", frames), True)
    assert read_measurement("x.npy", pages("frames", frames), True).intensities[7, 61] == frames[7, 1, 1]


def test_patterns_at_the_full_resolution_of_the_modulator():
    with pytest.raises(InputError, match="one value for each macropixel"):
        read_measurement(first("patterns", np.kron(PATTERNS, np.ones((8, 8)))), first("frames", FRAMES), True)


@pytest.mark.parametrize(("save", "copies"), [(first, 1), (pages, 1), (last, 2), (folder, 2)])
def test_counts_are_not_copied_as_floats(save, copies):
    frames = np.ones((60, 200, 150), np.uint16)
    spec = save("frames", frames)
    tracemalloc.start()
    try:
        read_measurement("x.npy", spec, True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (copies + 0.5) * frames.nbytes


def test_the_command_says_where_each_pixel_went(monkeypatch, capsys):
    monkeypatch.setattr("mdmsim.lab.command.as_png", lambda *_: b"")
    files = {"inputs": last("patterns", PATTERNS), "intensities": folder("frames", FRAMES)}
    estimate_command(**files, out=Path("H.npy"), estimator=None, iterations=None, inputs_are_phases=True)
    np.testing.assert_allclose(np.abs(np.load("H.npy")), np.abs(H), atol=0.3)
    printed = capsys.readouterr().out
    assert "60 files in natural order, from 0.tif to 59.tif" in printed
    assert "row r and column c is column 2 r + c of H" in printed
    assert "row r and column c is row 5 r + c of H" in printed


def test_the_result_never_joins_the_data():
    for number, frame in enumerate(FRAMES):
        np.save(f"y{number}", frame)
    for out in ("y3.npy", "yy.npy"):
        with pytest.raises(InputError, match="among the data"):
            estimate_command(
                inputs="x.npy",
                intensities="y*.npy",
                out=Path(out),
                estimator=None,
                iterations=None,
                inputs_are_phases=True,
            )
