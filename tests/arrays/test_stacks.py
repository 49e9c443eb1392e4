"""Images and their stacks, wildcards and folders."""

import logging
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile

from mdmsim.arrays import list_files, read_array, read_stored, split_key
from mdmsim.errors import InputError, ModelWarning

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


WAYS_TO_SAVE = [
    with_pillow,
    lambda path: with_pillow(path, compression="packbits"),
    lambda path: tifffile.imwrite(path, FRAMES, bigtiff=True, byteorder=">", compression="zlib"),
    lambda path: tifffile.imwrite(path, FRAMES, imagej=True),
    lambda path: tifffile.imwrite(path, FRAMES, imagej=True, truncate=True),
    lambda path: tifffile.imwrite(path, FRAMES, ome=True),
    appended,
    lambda path: tifffile.imwrite(path, FRAMES, truncate=True),
    mixed,
]


@pytest.mark.parametrize("save", WAYS_TO_SAVE)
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


@pytest.fixture
def logging_off():
    logging.disable(logging.CRITICAL)
    yield
    logging.disable(logging.NOTSET)


@pytest.mark.parametrize("save", WAYS_TO_SAVE)
def test_a_stack_cut_short_is_not_a_shorter_stack(tmp_path, save, logging_off):
    path = tmp_path / "a.tif"
    save(path)
    whole = path.read_bytes()
    for length in range(8, len(whole), 61):
        path.write_bytes(whole[:length])
        try:
            values = read_array(path)
        except InputError:
            continue
        np.testing.assert_array_equal(values, FRAMES)


@pytest.mark.parametrize("options", [{"imagej": True}, {}])
def test_a_stack_whose_writer_stopped_between_pages(tmp_path, options, capfd):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, compression="zlib", **options)
    with tifffile.TiffFile(path) as file:
        pointer = file.pages[7].offset + 2 + 12 * len(file.pages[7].tags)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, pointer, 0)
    path.write_bytes(data)
    with pytest.raises(InputError, match="cut short"):
        read_array(path)
    assert not capfd.readouterr().err


def test_a_tile_that_was_never_written(tmp_path):
    tile = np.ones((16, 16), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", iter([tile, None, tile, tile]), shape=(32, 32), dtype="u1", tile=(16, 16))
    with pytest.raises(InputError, match="image 1 lacks some of its pixels"):
        read_array(tmp_path / "a.tif")


def test_white_is_zero(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, 65535 - FRAMES, photometric="miniswhite")
    with pytest.warns(ModelWarning, match="read as 65535 − v"):
        np.testing.assert_array_equal(read_stored(path).values, FRAMES, strict=True)
    tifffile.imwrite(path, FRAMES > 30_000)
    np.testing.assert_array_equal(read_stored(path).values, FRAMES > 30_000)
    tifffile.imwrite(path, FRAMES[0] > 30_000, metadata=None)
    with pytest.warns(ModelWarning, match="white is zero"), Image.open(path) as shown:
        np.testing.assert_array_equal(read_stored(path).values, shown)
    tifffile.imwrite(path, FRAMES / 2, photometric="miniswhite")
    with pytest.raises(InputError, match="no level for black"):
        read_array(path)


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [*(("png", mode) for mode in ["I;16", "L", "LA", "RGB", "RGBA", "P", "1"]), *(("BMP", mode) for mode in "LP1")],
)
def test_folders_of_pictures(tmp_path, suffix, mode):
    frames = {"I;16": FRAMES, "1": FRAMES > 30_000}.get(mode, FRAMES.astype(np.uint8))
    for k, frame in enumerate(frames):
        image = Image.fromarray(frame)
        (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / f"f{k}.{suffix}")
    (tmp_path / "settings.txt").write_text("exposure 20")
    np.testing.assert_array_equal(read_array(tmp_path), frames)


def test_previews_do_not_displace_the_data_in_a_folder(tmp_path):
    for k, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"f{k}.tif", frame)
        Image.fromarray(frame.astype(np.uint8)).save(tmp_path / f"f{k}.png")
    np.testing.assert_array_equal(read_array(tmp_path), FRAMES)


def test_an_animated_png_is_a_stack(tmp_path):
    first, *rest = map(Image.fromarray, FRAMES.astype(np.uint8))
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    np.testing.assert_array_equal(read_array(tmp_path / "a.png"), FRAMES.astype(np.uint8))


@pytest.mark.parametrize("name", ["a.png", "a.bmp"])
def test_a_picture_cut_short_has_no_black_rows(tmp_path, name, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    Image.fromarray(FRAMES.astype(np.uint8).reshape(18, 20)).save(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_array(tmp_path / name)
    assert ImageFile.LOAD_TRUNCATED_IMAGES


def test_pictures_that_would_lose_their_readings(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "a.jpg")
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + struct.pack(">I4sIIBB", 13, b"IHDR", 4, 4, 16, 2))
    for name, message in {"a.jpg": "JPEG", "a.png": "channels of 16 bits"}.items():
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / name)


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
    with pytest.raises(InputError, match="The folder holds no"):
        list_files(tmp_path)
    np.save(tmp_path / "a1.npy", np.ones((2, 2)))
    np.save(tmp_path / "a2.npy", np.ones((2, 3)))
    (tmp_path / "a3.csv").write_text("1 2")
    for name, message in {"*.npy": r"a2\.npy is 2 × 3", "*.mat": "No file matches", "": r"several kinds.*\*"}.items():
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / name)


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv", "a.tif"])
def test_a_git_lfs_pointer(tmp_path, name):
    (tmp_path / name).write_text(f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 1234\n")
    with pytest.raises(InputError, match="git lfs pull"):
        read_array(tmp_path / name, "H")


def with_palette(indices, palette):
    image = Image.fromarray(indices)
    image.putpalette(np.asarray(palette, np.uint8).tobytes())
    return image


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_a_grey_palette_is_looked_up_and_false_colours_are_refused(tmp_path, suffix):
    indices, path = FRAMES[0].astype(np.uint8), tmp_path / f"a.{suffix}"
    greys = np.random.default_rng(0).permutation(256)
    with_palette(indices, np.c_[greys, greys, greys]).save(path)
    np.testing.assert_array_equal(read_array(path), greys[indices])
    with_palette(indices, np.c_[greys, 255 - greys, greys]).save(path)
    with pytest.raises(InputError, match=rf"a\.{suffix}: .*false-colour"):
        read_array(path)


def test_each_page_of_a_tiff_has_its_own_palette_of_8_or_16_bits(tmp_path):
    frames = FRAMES.astype(np.uint8)
    first, *rest = (Image.fromarray(frame).quantize() for frame in frames)
    first.save(tmp_path / "pages.tif", save_all=True, append_images=rest)
    np.testing.assert_array_equal(read_array(tmp_path / "pages.tif"), frames)
    greys = np.arange(256, dtype=np.uint16) ** 2
    tifffile.imwrite(tmp_path / "deep.tif", frames, photometric="palette", colormap=np.stack([greys] * 3))
    np.testing.assert_array_equal(read_array(tmp_path / "deep.tif"), greys[frames])
