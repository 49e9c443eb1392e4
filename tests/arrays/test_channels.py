"""Measured channels: selections, stacks of files, and powers in place of fields."""

import numpy as np
import pytest
import scipy.io

from mdmsim.arrays import read_matrices
from mdmsim.config.measured import MeasuredFile, resolve
from mdmsim.config.place import Place
from mdmsim.errors import InputError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")
TALL = np.random.default_rng(0).normal(size=(4, 6, 6)).view(complex)
POWERS = np.array([[0.9, 0.01, 0.02], [0.015, 0.87, 0.005], [0.006, 0.014, 0.83]])


@pytest.fixture
def check(tmp_path):
    def check(expected, **options):
        matrices = MeasuredFile(**options).load([tmp_path / "elsewhere", tmp_path], Place("a.yaml")).matrices
        gains = np.linalg.norm(expected, axis=(1, 2), keepdims=True) / np.sqrt(expected.shape[1])
        np.testing.assert_allclose(matrices, expected / gains)

    return check


def test_select_makes_a_stack_square(tmp_path, check):
    np.save(tmp_path / "tall.npy", TALL)
    np.save(tmp_path / "one.npy", TALL[0])
    np.save(tmp_path / "two.npy", np.dstack(list(TALL[:2])))
    scipy.io.savemat(tmp_path / "tall.mat", {"T": np.dstack(list(TALL))})
    for file in ("tall.npy", "tall.mat"):
        with pytest.warns(ModelWarning, match="taken as 4 matrices of 6 × 3.*stack_axis"):
            check(TALL[:, :3], file=file, select=[0, 1, 2])
    check(TALL[:, [2, 0]][:, :, [2, 0]], file="tall.npy", select=[2, 0], stack_axis=0)
    check(TALL[:1, :3], file="one.npy", select=[0, 1, 2])
    check(TALL[:2, :3], file="two.npy", select=[0, 1, 2])
    with pytest.raises(InputError, match="modes 0 to 2"):
        check(TALL, file="one.npy", select=[0, 3])
    with pytest.raises(InputError, match=r"is square.*'select'"):
        check(TALL, file="tall.npy")


def test_a_wildcard_or_a_folder_is_one_stack(tmp_path, check):
    (tmp_path / "tm").mkdir()
    for number, part in {1: TALL[0, :3], 2: np.dstack(list(TALL[1:3, :3])), 10: TALL[3, :3]}.items():
        scipy.io.savemat(tmp_path / "tm" / f"t{number}.mat", {"T": part, "nm": 1550})
    for file in ("tm:T", "tm/t*.mat:T", r"tm\*.mat:T"):
        check(TALL[:, :3], file=file)
    assert resolve("tm/*.mat", [tmp_path, tmp_path / "elsewhere"]) == str(tmp_path / "tm" / "*.mat")


@pytest.fixture
def read(tmp_path):
    def read(matrix, title=""):
        np.savetxt(tmp_path / "a.csv", matrix, delimiter=",", header=title, comments="")
        return read_matrices(tmp_path / "a.csv")[0]

    return read


@pytest.mark.parametrize(
    ("matrix", "title"),
    [
        (10 * np.log10(POWERS), ""),
        (10 * np.log10(POWERS) - 30, ""),
        (np.array([[0, -20], [-np.inf, 0]]), ""),
        (10 * np.log10(POWERS) + 10, "Received (dBm)"),
        (-10 * np.log10(POWERS), "loss_dB"),
        (POWERS, "Power coupling"),
    ],
)
def test_powers_are_refused_unless_saved_as_complex(read, matrix, title):
    with pytest.raises(InputError, match=r"needs the field matrix.*\+0j"):
        read(matrix, title)
    finite = np.maximum(matrix, -99)
    assert read(finite + 0j, title).tolist() == finite.tolist()


@pytest.mark.parametrize("matrix", [POWERS, 100 * POWERS[:2, :2], [[0.9, 0.1], [0.1, 0.9]], -10 * np.log10(POWERS)])
def test_what_may_be_powers_runs_with_a_warning(read, matrix):
    with pytest.warns(ModelWarning, match="needs the field matrix"):
        np.testing.assert_array_equal(read(matrix), matrix)


@pytest.mark.parametrize("title", ["", "Unit power, 20 dB SNR, launched at 0 dBm"])
@pytest.mark.parametrize(
    "matrix",
    [np.eye(3), -np.eye(2), 50 * np.eye(4)[::-1], [[60, -80], [80, 60]], [[1, 0.3], [-0.3, -1]], [[-7]], TALL[0, :3]],
)
def test_real_fields_run_in_silence(read, matrix, title):
    np.testing.assert_array_equal(read(matrix, title), matrix)


def test_the_textbook_coupler_runs_in_silence(read):
    np.testing.assert_array_equal(read(np.eye(2) + 0.2), np.eye(2) + 0.2)
