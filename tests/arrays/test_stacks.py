"""TIFF stacks, wildcards and folders."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from mdmsim.arrays import list_files, read_array, read_stored, split_key
from mdmsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
FRAMES = np.random.default_rng(0).integers(0, 65536, (12, 5, 6), dtype=np.uint16)


def with_pillow(path, **options):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(path, save_all=True, append_images=rest, **options)


def appended(path):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True)


def mixed(path):
    with tifffile.TiffWriter(path) as file:
        for k, frame in enumerate(FRAMES):
            file.write(frame, compression="zlib" if k % 3 else None, metadata=None)
        file.write(FRAMES[0, :2, :2], subfiletype=1, metadata=None)


@pytest.mark.parametrize(
    "save",
    [
        with_pillow,
        lambda path: with_pillow(path, compression="packbits"),
        lambda path: tifffile.imwrite(path, FRAMES, bigtiff=True, byteorder=">", compression="zlib"),
        lambda path: tifffile.imwrite(path, FRAMES, imagej=True),
        lambda path: tifffile.imwrite(path, FRAMES, imagej=True, truncate=True),
        lambda path: tifffile.imwrite(path, FRAMES, ome=True),
        appended,
        mixed,
    ],
)
def test_tiff_stacks(tmp_path, save):
    save(tmp_path / "a.tif")
    stored = read_stored(tmp_path / "a.tif")
    assert stored.stacked
    np.testing.assert_array_equal(stored.values, FRAMES, strict=True)


def test_a_missing_codec_is_named(tmp_path):
    with_pillow(tmp_path / "a.tif", compression="tiff_lzw")
    if tifffile.COMPRESSION.LZW in tifffile.TIFF.DECOMPRESSORS:
        pytest.skip("an LZW codec is installed")
    with pytest.raises(InputError, match=r"codec for its LZW images.*pip install imagecodecs"):
        read_array(tmp_path / "a.tif")


@pytest.mark.parametrize("save", [with_pillow, appended, lambda path: tifffile.imwrite(path, FRAMES, imagej=True)])
def test_a_stack_cut_short_is_not_a_shorter_stack(tmp_path, save, capfd):
    path = tmp_path / "a.tif"
    save(path)
    whole = path.read_bytes()
    for length in range(8, len(whole), 97):
        path.write_bytes(whole[:length])
        try:
            values = read_array(path)
        except InputError:
            continue
        np.testing.assert_array_equal(values, FRAMES)
    assert not capfd.readouterr().err


def test_wildcards_and_folders_are_in_natural_order(tmp_path):
    folder = tmp_path / "run [1]"
    folder.mkdir()
    for k, frame in enumerate(FRAMES):
        tifffile.imwrite(folder / f"{'Ff'[k % 2]}rame{k}.tif", frame)
    for litter in ("._frame1.tif", "Thumbs.db", "settings.txt"):
        (folder / litter).write_text("exposure 20")
    for path in (folder, folder / "*.tif", tmp_path / "run*" / "?rame[0-9]*"):
        np.testing.assert_array_equal(read_stored(path).values, FRAMES, strict=True)
    assert split_key(f"{folder}/*.tif:run/A") == (folder / "*.tif", "run/A")


def test_a_recording_split_into_several_stacks(tmp_path):
    for name, part in {"run.tif": FRAMES[:6], "run_2.tif": FRAMES[6:11], "run_10.tif": FRAMES[11]}.items():
        tifffile.imwrite(tmp_path / name, part)
    np.testing.assert_array_equal(read_array(tmp_path), FRAMES)


def test_files_that_make_no_stack(tmp_path):
    with pytest.raises(InputError, match="the folder holds no"):
        list_files(tmp_path)
    np.save(tmp_path / "a1.npy", np.ones((2, 2)))
    np.save(tmp_path / "a2.npy", np.ones((2, 3)))
    (tmp_path / "a3.csv").write_text("1 2")
    for name, message in {"*.npy": r"a2\.npy is 2 × 3", "*.mat": "no file matches", "": r"several kinds.*\*"}.items():
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv", "a.tif"])
def test_a_git_lfs_pointer(tmp_path, name):
    (tmp_path / name).write_text(f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 1234\n")
    with pytest.raises(InputError, match="git lfs pull"):
        read_array(tmp_path / name, "H")
