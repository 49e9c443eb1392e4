"""HDF5 as h5py, instruments and MATLAB write it, and MATLAB's cells."""

import subprocess
import sys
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


COUNTS = np.arange(1, 49).reshape(12, 4)


def test_unwritten_chunks_are_not_zeros(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("whole", data=0 * COUNTS, chunks=(5, 3), compression="gzip")
        file.create_dataset("stopped", COUNTS.shape, int, chunks=(2, 4))[:8] = COUNTS[:8]
        file.create_dataset("marked", COUNTS.shape, float, chunks=(2, 4), fillvalue=np.nan)[:8] = COUNTS[:8]
        file.create_dataset("untouched", COUNTS.shape, int)
        file.create_dataset("raw", data=COUNTS, external=str(path.with_suffix(".raw")))
    assert not read_array(path, "whole").any()
    assert np.isnan(read_array(path, "marked")).sum() == 16
    assert read_array(path, "raw").tolist() == COUNTS.tolist()
    path.with_suffix(".raw").write_bytes(COUNTS[:8].tobytes())
    for key, message in {"stopped": r"2 of its 6 chunks.*\[8, 0\]", "untouched": "never", "raw": "cut short"}.items():
        with pytest.raises(InputError, match=f"lacks data.*{message}"):
            read_array(path, key)


def save_part(path, values, rows=None):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (rows or len(values), 4), int, chunks=(1, 4))[: len(values)] = values


@pytest.mark.parametrize("halves", [np.s_[:6, 6:], np.s_[::2, 1::2], ([0, 1, 3, 4, 5, 9], [2, 6, 7, 8, 10, 11])])
def test_virtual_datasets(path, halves):
    layout = h5py.VirtualLayout(COUNTS.shape, int)
    second = path.with_name("b.h5")
    save_part(path.with_name("first.h5"), COUNTS[halves[0]], rows=9)  # the rows that it lacks are not used
    layout[halves[0]] = h5py.VirtualSource(path.with_name("first.h5"), "y", (9, 4))[:6]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("half", layout)
        layout[halves[1]] = h5py.VirtualSource(second.name, "y", (6, 4))
        file.create_virtual_dataset("all", layout)
        again = h5py.VirtualLayout(COUNTS.shape, int)
        again[...] = h5py.VirtualSource(".", "all", COUNTS.shape)
        file.create_virtual_dataset("again", again)
    for save, message in [
        (lambda: None, "b.h5:y is missing"),
        (lambda: h5py.File(second, "w").close(), "b.h5:y is missing"),
        (lambda: save_part(second, COUNTS[:4]), "b.h5:y is only 4 × 4"),
        (lambda: save_part(second, COUNTS[:4], rows=6), "2 of its 6 chunks"),
    ]:
        save()
        for key in ("all", "again"):
            with pytest.raises(InputError, match=f"lacks data.*{message}"):
                read_array(path, key)
    save_part(second, COUNTS[halves[1]])
    assert read_array(path, "all").tolist() == read_array(path, "again").tolist() == COUNTS.tolist()
    with pytest.raises(InputError, match="no source for 24 of its 48 values"):
        read_array(path, "half")


def test_a_virtual_dataset_of_numbered_files(path):
    for k in range(3):
        save_part(path.with_name(f"part{k}.h5"), COUNTS[4 * k : 4 * k + 4])
    space = h5py.h5s.create_simple((0, 4), (h5py.h5s.UNLIMITED, 4))
    space.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (4, 1), (4, 4))
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_virtual(space, b"part%b.h5", b"y", h5py.h5s.create_simple((4, 4)))
    with h5py.File(path, "w") as file:
        h5py.h5d.create(file.id, b"y", h5py.h5t.NATIVE_INT64, space, options)
    assert read_array(path).tolist() == COUNTS.tolist()
    save_part(path.with_name("part2.h5"), COUNTS[8:9], rows=4)
    with pytest.raises(InputError, match=r"part2\.h5:y is not whole"):
        read_array(path)


def save_v5(path, cells):
    scipy.io.savemat(path, cells, do_compression=True)


def save_v73(path, cells):
    def refer(name, items):
        references = np.empty(items.shape, h5py.ref_dtype)
        for place, item in np.ndenumerate(items):
            references[place] = put(f"#refs#/{name.replace('/', '_')}{place}", item).ref
        file[name] = references.T

    def put(name, value):
        if isinstance(value, dict):
            for field, held in value.items():
                put(f"{name}/{field}", held)
        elif value.dtype.names:
            for field in value.dtype.names:
                refer(f"{name}/{field}", value[field])
        elif value.dtype == object:
            refer(name, value)
        else:
            file[name] = value.T
        kind = "V" if isinstance(value, dict) else value.dtype.kind
        file[name].attrs["MATLAB_class"] = np.bytes_({"V": "struct", "O": "cell"}.get(kind, "double"))
        return file[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, cell in cells.items():
            put(name, cell)


def cell_of(*items):
    cell = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cell[0, k] = item
    return cell


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_nested_cells_and_struct_arrays(tmp_path, save):
    path, structs = tmp_path / "a.mat", np.empty((1, 2), [("T", object)])
    structs["T"] = cell_of(5 * H, 6 * H)
    save(path, {"runs": cell_of(cell_of(H, 2 * H), cell_of(3 * H, H[:1]), {"T": 4 * H}), "s": structs})
    for key, factor in {"runs{1}{2}": 2, "runs{2}{1}": 3, "runs{3}.T": 4, "s(2).T": 6}.items():
        assert read_array(path, key).tolist() == (factor * H).tolist()
    assert read_array(path, "runs{1}").tolist() == [H.tolist(), (2 * H).tolist()]
    with pytest.raises(InputError, match=r"several arrays: runs\{1\} \(2 × 3 × 3\), runs\{2\}\{1\} \(3 × 3\)"):
        read_array(path)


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


@pytest.mark.parametrize("fill", [0, np.nan])
def test_an_external_raw_file_is_named_when_missing_and_found_through_the_prefix(tmp_path, monkeypatch, fill):
    (tmp_path / "raw").mkdir()
    np.arange(4.0).tofile(tmp_path / "raw" / "frames.bin")
    path = tmp_path / "parent.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (4,), float, external=[("frames.bin", 0, 32)], fillvalue=fill)
    with pytest.raises(InputError, match=r"parent\.h5: .*frames\.bin is missing.*HDF5_EXTFILE_PREFIX"):
        read_array(path)
    if fill == 0:
        # HDF5 reads the variable once, when it is loaded.
        monkeypatch.setenv("HDF5_EXTFILE_PREFIX", "${ORIGIN}/raw")
        code = "import sys, mdmsim.arrays; print(mdmsim.arrays.read_array(sys.argv[1]))"
        assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "[0. 1. 2. 3.]"
