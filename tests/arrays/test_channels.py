"""Measured channels: selections, stacks of files, parts saved apart, spectra, and powers in place of fields."""

import numpy as np
import pytest
import scipy.io
from scipy.stats import ortho_group, unitary_group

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
        matrices = MeasuredFile(**options).read_files([tmp_path / "elsewhere", tmp_path], Place("a.yaml")).matrices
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


UNITARY = unitary_group.rvs(4, size=3, random_state=0)


@pytest.mark.parametrize("names", ["T{}_re T{}_im", "real/{} imag/{}", "abs{} phase{}_rad"])
def test_parts_in_separate_files(tmp_path, names):
    for k, matrix in enumerate(UNITARY):
        parts = (abs(matrix), np.angle(matrix)) if "abs" in names else (matrix.real, matrix.imag)
        for name, part in zip(names.format(k, k).split(), parts, strict=True):
            (tmp_path / name).parent.mkdir(exist_ok=True)
            np.savetxt(tmp_path / f"{name}.csv", part, delimiter=",")
    np.testing.assert_allclose(read_matrices(tmp_path / "**" / "*.csv"), UNITARY)


def test_a_part_alone_is_doubted(tmp_path):
    for name in ("T1_re", "T1_im", "T2_re"):
        np.save(tmp_path / name, UNITARY[0].real)
    with pytest.warns(ModelWarning, match="'T2_re' sounds like one part"):
        read_matrices(tmp_path / "T2_re.npy")
    with pytest.raises(InputError, match="'T2_re' has no partner"):
        read_matrices(tmp_path)


@pytest.mark.parametrize(
    ("name", "other", "advice"),
    [
        ("TMRe", "TMIm", r"'TM\?\?\.npy'"),
        ("Treal", "Timag", r"'T\?\?\?\?\.npy'"),
        ("hre", "him", r"'h\?\?\.npy'"),
        ("TMRe", "notes", "Name both parts"),
        ("Treal", "notes", "Name both parts"),
    ],
)
def test_a_part_whose_name_is_run_together_is_doubted(tmp_path, name, other, advice):
    np.save(tmp_path / name, UNITARY[0].real)
    np.save(tmp_path / other, UNITARY[0].imag)
    with pytest.warns(ModelWarning, match=f"'{name}' sounds like one part.*{advice}"):
        read_matrices(tmp_path / f"{name}.npy")
    if other != "notes":
        np.testing.assert_array_equal(read_matrices(tmp_path / advice.strip("'").replace("\\", "")), UNITARY[:1])


@pytest.mark.parametrize("name", ["fibre", "TMResult", "image", "realigned", "sim"])
def test_names_that_only_contain_the_letters_of_a_part(tmp_path, name):
    np.save(tmp_path / name, UNITARY[0].real)
    np.testing.assert_array_equal(read_matrices(tmp_path / f"{name}.npy"), UNITARY[:1].real)


def test_parts_in_separate_variables(tmp_path):
    parts = {"T_im": UNITARY.imag, "T_re": UNITARY.real}
    np.savez(tmp_path / "a.npz", **parts)
    scipy.io.savemat(tmp_path / "a.mat", parts | {"nm": 1550})
    np.testing.assert_array_equal(read_matrices(tmp_path / "a.npz"), UNITARY)
    with pytest.raises(InputError, match=r"The key T_im\+T_re joins"):
        read_matrices(tmp_path / "a.mat")
    np.testing.assert_array_equal(read_matrices(tmp_path / "a.mat", "T_im+T_re"), UNITARY)
    with pytest.warns(ModelWarning, match="one part"):
        read_matrices(tmp_path / "a.mat", "T_re")


@pytest.mark.parametrize("axis", [0, 2])
def test_parts_along_an_axis(tmp_path, axis):
    def read(first, second, **options):
        np.save(tmp_path / "a.npy", np.stack([first, second], axis and -1))
        return read_matrices(tmp_path / "a.npy", **options)

    matrix, real = UNITARY[0], ortho_group.rvs(4, size=2, random_state=0)
    with pytest.warns(ModelWarning, match="taken as the real and imaginary parts"):
        np.testing.assert_array_equal(read(matrix.real, matrix.imag), [matrix])
    with pytest.warns(ModelWarning, match="taken as two channels.*real and imaginary"):
        read(matrix.real * [1, 1, 1, 0.1], matrix.imag * [1, 1, 1, 0.1])
    with pytest.raises(InputError, match="real and imaginary"):
        read(UNITARY.real, UNITARY.imag)
    np.testing.assert_array_equal(read(matrix.real, matrix.imag, stack_axis=axis), [matrix.real, matrix.imag])
    np.testing.assert_array_equal(read(*real), real)


@pytest.mark.parametrize("names", ["J11 J12 J21 J22", "Jxx Jxy Jyx Jyy", "T_0_0 T_0_1 T_1_0 T_1_1"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3]])
@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("units", [False, True])
def test_a_row_for_each_wavelength(read, tmp_path, names, order, apart, units):
    jones = unitary_group.rvs(2, size=5, random_state=0)
    names, entries = np.array(names.split())[order], jones.reshape(5, 4)[:, order].copy()
    if apart:
        names, entries = [f"{part}({name})" for name in names for part in ("Re", "Im")], entries.view(float)
    read(
        np.c_[1550 + np.arange(5), entries],
        ",".join(["wavelength_nm", *names]) + units * ("\nnm" + len(names) * ",a.u."),
    )
    np.testing.assert_array_equal(read_matrices(tmp_path / "a.csv", corner=2), jones)


def test_a_spectrum_is_not_taken_for_one_matrix(read):
    with pytest.raises(InputError, match=r"a row for each 'f \(THz\)'.*T11, T12"):
        read(np.c_[193 + np.arange(4), UNITARY[0]], "f (THz),a,b,c,d")
    np.testing.assert_array_equal(read(UNITARY[0], "HG00,HG01,HG10,HG11"), UNITARY[0])


@pytest.mark.parametrize(("name", "start"), [("a.S2P", ""), ("a.txt", "! a coupler\r\n\r\n# GHz S RI R 50\r\n")])
def test_touchstone_is_named(tmp_path, name, start):
    (tmp_path / name).write_text(f"{start}193100 0 0 1 0 1 0 0 0\n")
    with pytest.raises(InputError, match=r"Touchstone.*skrf\.Network"):
        read_matrices(tmp_path / name)
