"""HDF5 as h5py, instruments and MATLAB write it, and MATLAB's cells."""

import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mdmsim.arrays import read_array, read_matrices
from mdmsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
H = np.array([[1 + 2j, 3, -1j], [4, -5j, 6], [7, 8 - 1j, 9]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.mark.parametrize("names", ["re im", "real imag", "r i", "Re Im", "Real Imaginary", "I Q", "H_re H_im"])
@pytest.mark.parametrize("order", [1, -1])
def test_compounds(path, names, order):
    real, imaginary = names.split()
    stored = np.empty(H.shape, [(name, np.int16) for name in (real, imaginary)[::order]])
    stored[real], stored[imaginary] = H.real, H.imag
    with h5py.File(path, "w") as file:
        file["H"], file["place"] = stored, np.zeros(3, [("x", float), ("y", float)])
    np.save(path.with_suffix(".npy"), stored)
    assert read_array(path).tolist() == read_array(path.with_suffix(".npy")).tolist() == H.tolist()


@pytest.mark.parametrize("locking", [None, True, False])
@pytest.mark.parametrize("mode", ["r", "r+", "w"])
def test_a_file_that_the_caller_holds_open(path, mode, locking):
    with h5py.File(path, "w") as file:
        file["H"] = H
    with h5py.File(path, mode, locking=locking) as file:
        if mode == "w":
            file["H"] = H
        assert read_array(path).tolist() == H.tolist()
        assert file["H"][0, 0] == H[0, 0]


@pytest.mark.parametrize("size", [512, 1024, 65536])
def test_a_user_block(path, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        file["H"] = H
    with path.open("r+b") as file:
        file.write(b"1,2\n3,4\n")
    assert read_array(path).tolist() == H.tolist()


def test_links(path):
    with h5py.File(path, "w") as file:
        file["run/H"] = H
        file["hard"], file["run/loop"] = file["run/H"], file["run"]
        for name, target in {"soft": "/run/H", "latest": "/run", "gone": "/old", "circle": "/circle"}.items():
            file[name] = h5py.SoftLink(target)
    for key in (None, "hard", "soft", "run.H", "/run/H", "latest/H", "latest.loop.H"):
        assert read_array(path, key).tolist() == H.tolist()
    with pytest.raises(InputError, match="link to /old, which is missing"):
        read_array(path, "gone")
    with h5py.File(path.with_name("index.h5"), "w") as file:
        file["far"] = h5py.ExternalLink(path.name, "/run/H")
    assert read_array(path.with_name("index.h5")).tolist() == H.tolist()


def test_dots_in_names(path):
    values = {"T": 1, "T.5": 2, "a/b": 3, "a.b": 4, "1550.1nm/H": 5, "#1": 6}
    with h5py.File(path, "w") as file:
        file.update({name: [value] for name, value in values.items()})
    assert {name: read_array(path, name)[0] for name in values} == values
    assert read_array(path, "1550.1nm.H") == 5
    with pytest.raises(InputError, match=r"several arrays: .*1550\.1nm/H \(1\).*T\.5"):
        read_array(path)


def test_a_missing_filter_is_named(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (2,), "compression": 400, "allow_unknown_filter": True}  # a number kept for tests
        file.create_dataset("H", (2,), float, **options).id.write_direct_chunk((0,), bytes(16))
    with pytest.raises(InputError, match=r"compression filter 400 .*not installed.*hdf5plugin"):
        read_array(path)


def save_v5(path, cells):
    scipy.io.savemat(path, cells, do_compression=True)


def save_v73(path, cells):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, cell in cells.items():
            references = np.empty(cell.shape, h5py.ref_dtype)
            for place, matrix in np.ndenumerate(cell):
                item = file.create_dataset(f"#refs#/{name}{place}", data=matrix.T)
                item.attrs["MATLAB_class"] = np.bytes_("double")
                references[place] = item.ref
            file[name] = references.T
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize("save", [save_v5, save_v73])
@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (2, 2)])
def test_cells(tmp_path, save, shape):
    matrices = [H.real, *(H + k for k in range(1, shape[0] * shape[1]))]
    cell, ragged = np.empty(len(matrices), object), np.empty((1, 2), object)
    cell[:], ragged[0, 0], ragged[0, 1] = matrices, H, H[:2]
    save(tmp_path / "a.mat", {"c": cell.reshape(shape, order="F"), "ragged": ragged})
    np.testing.assert_array_equal(read_matrices(tmp_path / "a.mat"), matrices)
    with pytest.raises(InputError, match="cell of matrices of one size"):
        read_matrices(tmp_path / "a.mat", "ragged")


def test_a_cell_of_settings_beside_the_only_matrix_needs_no_key(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"H": H, "settings": np.array([1.0, 2.0], object)})
    assert read_array(tmp_path / "a.mat").tolist() == H.tolist()


@pytest.mark.parametrize("version", ["1.13", "1.18"])
def test_sparse_files_under_old_and_new_scipy(tmp_path, monkeypatch, version):
    scipy.io.savemat(tmp_path / "a.mat", {"S": scipy.sparse.csc_array(H)})

    def old(file):
        return {"S": scipy.sparse.csc_array(H)}

    def new(file, *, spmatrix=None):
        if spmatrix is not False:
            warnings.warn("The default value for `spmatrix` is changing", DeprecationWarning, stacklevel=2)
        return old(file)

    assert read_array(tmp_path / "a.mat").tolist() == H.tolist()
    monkeypatch.setattr(scipy.io, "loadmat", {"1.13": old, "1.18": new}[version])
    assert read_array(tmp_path / "a.mat").tolist() == H.tolist()
