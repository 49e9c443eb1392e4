"""Binary formats, keys, stacks and writing."""

import errno
import os
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mdmsim.arrays import read_array, read_matrices, split_key, write_array, write_atomically
from mdmsim.arrays.formats.matlab_tags import check_tags
from mdmsim.errors import InputError, ModelWarning, RunError

SUFFIXES = [".npy", ".npz", ".mat", ".csv"]


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_files_written_by_matlab(measured_data, version):
    folder = measured_data("matlab")
    values = read_array(folder / f"complex_{version}.mat")
    assert values.tolist() == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    reference = scipy.io.loadmat(folder / "array_v6.mat")
    for key in ("a1x2", "a2x1", "a2x2", "a2x2x2"):
        assert read_array(folder / f"array_{version}.mat", key).tolist() == reference[key].tolist()
    for key in ("string", "empty"):
        with pytest.raises(InputError, match=r"empty or not an array of numbers.*a2x1 \(2 × 1\)"):
            read_array(folder / f"array_{version}.mat", key)


def test_structs_sparse_and_logical(tmp_path):
    matrix = np.array([[0, 1j, 2], [3, 0, 0]])
    sparse = scipy.sparse.csc_array(matrix)
    scipy.io.savemat(tmp_path / "v5.mat", {"s": {"t": {"H": matrix}}, "S": sparse, "on": matrix != 0})
    pair = np.dtype([("real", float), ("imag", float)])
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["s/t/H"] = matrix.T.copy().view(pair)
        file["on"] = (matrix != 0).T.astype(np.uint8)
        file["S/data"], file["S/ir"], file["S/jc"] = sparse.data.view(pair), sparse.indices, sparse.indptr
        file["S"].attrs["MATLAB_sparse"] = 2
        for name, kind in {"s": b"struct", "s/t/H": b"double", "S": b"double", "on": b"logical"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    for path in (tmp_path / "v5.mat", tmp_path / "v73.mat"):
        assert read_array(path, "s.t.H").tolist() == read_array(path, "S").tolist() == matrix.tolist()
        assert read_array(path, "on").tolist() == [[0, 1, 1], [1, 0, 0]]
        with pytest.raises(InputError, match="several arrays") as caught:
            read_array(path)
        assert "s.t.H (2 × 3)" in str(caught.value)
        assert "jc" not in str(caught.value)


def test_the_content_decides_the_format(tmp_path):
    matrix = np.array([[1.5, 2, 3], [4, 5, 6]])
    scipy.io.savemat(tmp_path / "v4.mat", {"A": matrix}, format="4")
    scipy.io.savemat(tmp_path / "v5.dat", {"A": matrix, "note": "text"})
    np.savetxt(tmp_path / "ascii.mat", matrix)
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["run/A"] = matrix
    for path in tmp_path.iterdir():
        assert read_array(path).tolist() == matrix.tolist()


def test_camera_counts_do_not_overflow(tmp_path):
    np.save(tmp_path / "b.npy", np.array([65535], dtype=">u2"))
    assert read_array(tmp_path / "b.npy") ** 2 == 65535**2


def test_wrong_keys(tmp_path):
    np.savez(tmp_path / "a.npz", phases=np.ones((4, 2)), counts=np.ones(4))
    with pytest.raises(InputError, match=r"a\.npz:phase: .*counts \(4\); did you mean 'phases'"):
        read_array(tmp_path / "a.npz", "phase")
    np.save(tmp_path / "a.npy", np.ones(2))
    with pytest.raises(InputError, match="Leave out the key"):
        read_array(tmp_path / "a.npy", "A")


def test_pickles_are_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    objects = np.array([Marker()])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects=objects, H=np.eye(2))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Marker()))
    for name, key in [("a.npy", None), ("a.npz", "objects"), ("b.npy", None)]:
        with pytest.raises(InputError, match="never loaded"):
            read_array(tmp_path / name, key)
    assert read_array(tmp_path / "a.npz").tolist() == [[1, 0], [0, 1]]
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_files_cut_short(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_array(path, np.ones((5, 5), complex))
    whole = path.read_bytes()
    for length in range(0, len(whole), 13):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=path.name):
            read_array(path)


def test_a_matlab_file_whose_copy_ended_in_zeros(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"H": np.ones((5, 5), complex)})
    path.write_bytes(path.read_bytes()[:-300] + bytes(300))
    with pytest.raises(InputError, match="damaged"):
        read_array(path)


def test_things_that_are_no_array_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("frame.tif", "")
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    cases = {"book.xlsx": "damaged", "a.png": "damaged", "a.zip": "Unpack", "book.xls": "did you mean 'book.xlsx'"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / name)


@pytest.mark.parametrize(
    ("spec", "file", "key"),
    [
        ("a.mat", "a.mat", None),
        ("a.mat:s.B", "a.mat", "s.B"),
        ("a.mat:", "a.mat", None),
        (r"C:\lab\a.mat", r"C:\lab\a.mat", None),
        ("C:a.mat", "C:a.mat", None),
        ("C:/lab/a.mat:B", "C:/lab/a.mat", "B"),
        ("10:30/a.npy", "10:30/a.npy", None),
    ],
)
def test_split_key(spec, file, key):
    assert split_key(spec) == (Path(file), key)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_colon_in_a_file_name(tmp_path):
    path = tmp_path / "10:30.npz"
    path.touch()
    assert split_key(str(path)) == (path, None)
    assert split_key(f"{path}:T") == (path, "T")


def test_stacks(tmp_path):
    stack = np.arange(36.0).reshape(4, 3, 3) - 1

    def read(array, **options):
        np.save(tmp_path / "t.npy", array)
        return read_matrices(tmp_path / "t.npy", **options)

    assert read(stack).dtype == np.complex128
    assert read(stack).tolist() == read(np.dstack(list(stack))).tolist() == stack.tolist()
    assert read(stack[0]).tolist() == stack[:1].tolist()
    assert read(np.dstack(list(stack[:3])), stack_axis=2).tolist() == stack[:3].tolist()
    assert read(stack[:3], stack_axis=0).tolist() == stack[:3].tolist()
    for array, axis, message in [
        (stack[:3], None, "stack_axis: 0.*stack_axis: 2"),
        (stack, 2, "Set it to 0"),
        (stack, 1, "Use 0"),
        (stack[:, 0], None, "4 × 3, but a channel is square"),
    ]:
        with pytest.raises(InputError, match=message):
            read(array, stack_axis=axis)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("seed", range(8))
def test_round_trip_keeps_every_bit(tmp_path, suffix, seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 6, 2))
    array = rng.normal(size=shape) * 10.0 ** rng.integers(-200, 200, shape)
    if seed % 4:
        array = array + 1j * rng.normal(size=shape)
    if seed == 5:
        array[0] = complex(np.nan, np.nan)
    path = tmp_path / f"H{suffix}"
    write_array(path, array)
    peer = {
        ".npy": lambda: np.load(path),
        ".npz": lambda: np.load(path)["H"],
        ".mat": lambda: scipy.io.loadmat(path)["H"],
        ".csv": lambda: np.loadtxt(path, dtype=complex, delimiter=",", ndmin=2),
    }
    np.testing.assert_array_equal(peer[suffix](), array)
    np.testing.assert_array_equal(read_array(path), array, strict=True)


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_atomically(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_written_files_have_ordinary_permissions(tmp_path):
    write_atomically(tmp_path / "a", b"")
    (tmp_path / "b").write_bytes(b"")
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "b").stat().st_mode


@pytest.fixture
def hold_open(monkeypatch):
    """Windows' refusal to replace a file that another program has open."""

    def hold(path, winerror, tries):
        replace, refusals = os.replace, iter(range(tries))

        def refusing(source, target):
            if Path(target).name == path.name and next(refusals, None) is not None:
                error = PermissionError(errno.EACCES, "Access is denied")
                error.winerror = winerror
                raise error
            replace(source, target)

        path.write_bytes(b"old")
        monkeypatch.setattr(os, "replace", refusing)
        monkeypatch.setattr("mdmsim.arrays.writing._PAUSES", (0, 0))

    return hold


@pytest.mark.parametrize("winerror", [5, 32])
def test_a_file_that_is_open_in_excel_loses_nothing(tmp_path, hold_open, winerror):
    hold_open(tmp_path / "ber.csv", winerror, tries=99)
    for name in ("ber.new.csv", "ber.new2.csv"):
        with pytest.warns(ModelWarning, match=f"ber.csv is open in another program.*{name}"):
            assert write_atomically(tmp_path / "ber.csv", name.encode()) == tmp_path / name
    contents = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert contents == {"ber.csv": "old", "ber.new.csv": "ber.new.csv", "ber.new2.csv": "ber.new2.csv"}


def test_a_brief_hold_is_waited_out_and_other_refusals_are_errors(tmp_path, hold_open):
    hold_open(tmp_path / "a", 32, tries=2)
    assert write_atomically(tmp_path / "a", b"new") == tmp_path / "a"
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]
    hold_open(tmp_path / "a", None, tries=1)
    with pytest.raises(RunError, match="denied"):
        write_atomically(tmp_path / "a", b"new")


def test_the_check_of_tags_passes_scipys_samples_of_every_matlab_class():
    samples = sorted((Path(scipy.io.__file__).parent / "matlab" / "tests" / "data").glob("test*.mat"))
    if not samples:
        pytest.skip("SciPy is installed without its tests")
    for path in samples:
        if "hdf5" not in path.name:
            with path.open("rb") as file:
                assert check_tags(file) is None
