"""Camera frames: TIFF images and stacks, PNG and BMP."""

import json
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from mdmsim.arrays.stored import Stored, shape_text
from mdmsim.errors import InputError, ModelWarning

TIFF_SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]")
PICTURE_SIGNATURE = re.compile(rb"\x89PNG\r\n\x1a\n|BM.{12}[\x0c-\x7c]\0\0\0", re.DOTALL)
# The TIFF tag that says what the numbers mean, and two of its values.
_PHOTOMETRIC_TAG, _WHITE_IS_ZERO, _PALETTE = 262, 0, 3


def read_picture(path: Path, head: bytes) -> Stored:
    """A PNG or BMP that starts with `head`: (height, width) if it is grey, or else with colours on a last axis."""
    from PIL import Image, ImageFile, ImageSequence

    bits, colour_type = head[24:26]
    if head.startswith(b"\x89PNG") and bits == 16 and colour_type:  # Pillow would keep only the upper 8 bits.
        raise InputError(
            "The image has several channels of 16 bits, which are read only from TIFF. Save it so, or as plain grey."
        )
    # Notebooks often switch this on, and the missing rows would then be black.
    users_setting = ImageFile.LOAD_TRUNCATED_IMAGES
    ImageFile.LOAD_TRUNCATED_IMAGES = False
    try:
        with Image.open(path, formats=["PNG", "BMP"]) as image:
            image.verify()
        with Image.open(path, formats=["PNG", "BMP"]) as image:
            frames = np.stack([_pixels(frame) for frame in ImageSequence.Iterator(image)])
    finally:
        ImageFile.LOAD_TRUNCATED_IMAGES = users_setting
    if frames.ndim == 4 and (frames == frames[..., :1]).all():
        frames = frames[..., 0].copy()
    return Stored(frames, stacked=True) if len(frames) > 1 else Stored(frames[0])


def _pixels(image: Any) -> np.ndarray:
    """The pixels of a Pillow image, with a palette looked up, and without transparency."""
    if image.mode not in ("P", "LA", "RGBA"):
        return np.array(image)
    colours = np.array(image.convert("RGBA"))[..., :3]
    return _greys_of_palette(colours) if image.mode == "P" else colours


def _greys_of_palette(colours: np.ndarray) -> np.ndarray:
    """The greys of pixels (..., RGB) that were looked up in a palette. The colours of any other palette say nothing."""
    if not (colours == colours[..., :1]).all():
        raise InputError(
            "The image has a palette of colours, as a false-colour picture does, so its pixels are not intensities. "
            "Save the frames in grey. If the palette's indices are the readings, save those: "
            "numpy.array(PIL.Image.open(FILE)) gives them."
        )
    return colours[..., 0].copy()


def read_tiff(path: Path) -> Stored:
    """One image (height, width) or a stack (pages, height, width); colours, if any, on a last axis.

    Of a file that is cut short, tifffile returns what it finds, and what it logs about that depends on its version
    and the caller's settings. So the file is held against its own structure instead.
    """
    import tifffile

    with path.open("rb") as file:
        pages = _count_pages(file)
    # Reading these formats would pull in the files beside this one, which a wildcard names again.
    this_file_only: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
    with _no_log(), tifffile.TiffFile(path, **this_file_only) as tiff:
        # A series is a run of pages of one kind. Those of reduced size are previews.
        all_series = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series
        first = all_series[0].keyframe
        for series in all_series:
            if series.keyframe.shape != first.shape:
                raise InputError(
                    f"The file holds images of {shape_text(first.shape)} and of {shape_text(series.keyframe.shape)}. "
                    "Save the frames alone."
                )
        if len(tiff.pages) < pages:
            raise ValueError(f"only {len(tiff.pages)} of its {pages} pages can be read")
        for series in all_series:
            _check_whole(series, path.stat().st_size)
        try:
            values = _join(all_series, path) if len(all_series) > 1 else _brightness(all_series[0], path)
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
                raise
            codec = getattr(first.compression, "name", first.compression)
            if first.compression == tifffile.COMPRESSION.NONE:
                codec = f"packed {first.bitspersample}-bit"
            raise InputError(
                f"The file needs a TIFF codec for its {codec} images, which is not installed. "
                "Run 'pip install imagecodecs', or save the frames without compression."
            ) from None
        stacked = values.size > first.size
        # tifffile itself saves any 3-D array with a side of 3 or 4 as one colour image.
        if first.axes.startswith("S") and (stacked or not tiff.is_shaped):
            values = np.moveaxis(values, -3, -1)
    return Stored(values, stacked=stacked)


def _count_pages(file: BinaryIO) -> int:
    """The number of pages. Each lists its tags and then points to the next, and a whole file's last pointer is 0."""
    signature = file.read(4)
    order: Literal["little", "big"] = "little" if signature.startswith(b"II") else "big"
    is_big_tiff = b"+" in signature
    pointer_bytes, count_bytes, tag_bytes = (8, 8, 20) if is_big_tiff else (4, 2, 12)
    seen: set[int] = set()

    def integer_at(place: int, size: int) -> int:
        file.seek(place)
        data = file.read(size)
        if len(data) < size:
            raise ValueError(f"it breaks off at page {len(seen)}")
        return int.from_bytes(data, order)

    page = integer_at(pointer_bytes, pointer_bytes)
    while page and page not in seen:
        seen.add(page)
        tag_count = integer_at(page, count_bytes)
        page = integer_at(page + count_bytes + tag_bytes * tag_count, pointer_bytes)
    if page or not seen:
        raise ValueError("its list of pages is broken")
    return len(seen)


def _check_whole(series: Any, file_size: int) -> None:
    """Refuse fewer images than the first page announces, and strips or tiles with no data."""
    first = series.keyframe
    expected_count = max(_announced_value_count(first), series.size)
    found_count = (len(series.parent.pages) - first.index) * first.size
    # Some writers list only the first page, and the other images follow it in one run of bytes.
    is_one_run = series.dataoffset is not None
    if is_one_run:
        found_count = max(found_count, series.size)
    if found_count < expected_count:
        raise ValueError(f"it holds {found_count // first.size} of its {expected_count // first.size} images")
    if is_one_run:  # tifffile itself notices if that run ends early.
        return
    for index, page in enumerate(series.pages):
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True)) if page is not None else []
        whole = all(start and size and start + size <= file_size for start, size in pieces)
        if not whole or len(pieces) < math.prod(first.chunked):
            raise ValueError(f"image {index + 1} lacks some of its pixels")


def _announced_value_count(first_page: Any) -> int:
    """The number of values in all images, as ImageJ or tifffile noted it on the first page; 0 if neither did."""
    image_count = re.search(r"^images=(\d+)", first_page.description, re.MULTILINE)
    if first_page.is_imagej and image_count:
        return int(image_count[1]) * first_page.size
    if shape := re.match(r'{"shape": (\[[\d, ]*\])', first_page.description):
        return math.prod(json.loads(shape[1]))
    return 0


def _brightness(series: Any, path: Path) -> np.ndarray:
    """The values of a series, which grow with the light even if the file has a palette or says that 0 is white."""
    values, first = series.asarray(), series.keyframe
    meaning = first.tags.valueof(_PHOTOMETRIC_TAG)
    if meaning == _PALETTE:
        return _look_up_palettes(series, values)
    # tifffile marks every boolean array as "white is zero", and means nothing by it.
    is_saved_mask = values.dtype == bool and series.parent.is_shaped
    if meaning != _WHITE_IS_ZERO or is_saved_mask:
        return values
    if values.dtype.kind not in "bu":
        raise InputError(
            "The image is marked 'white is zero', but its numbers have no level for black. Save it as 'black is zero'."
        )
    if series.parent.is_imagej:
        treatment = "which is how ImageJ saves an inverted look-up table, so its values are used as they are"
    else:
        black = 2**first.bitspersample - 1
        treatment = f"so each value v is read as {black} − v"
        values = ~values if values.dtype == bool else black - values
    # The message names the folder and not the file, so that a folder of such frames gives one warning.
    warnings.warn(
        f"{path.parent}: A TIFF is marked 'white is zero', {treatment}. If that is wrong, save it as 'black is zero'.",
        ModelWarning,
        stacklevel=2,
    )
    return values


def _look_up_palettes(series: Any, indices: np.ndarray) -> np.ndarray:
    """The greys that a series' `indices` stand for. Each page may have a palette of its own."""
    frames = indices.astype(np.uint16).reshape(-1, *series.keyframe.shape)
    pages = series.pages if len(series.pages) == len(frames) else [series.keyframe] * len(frames)
    greys = []
    for page, frame in zip(pages, frames, strict=True):
        palette = page.aspage().colormap.T
        # TIFF holds 16 bits for each colour. Writers widen an 8-bit palette, as PNG has, by a factor of 256 or 257.
        if not (palette % 256).any() or not (palette % 257).any():
            palette = (palette // 256).astype(np.uint8)
        greys.append(_greys_of_palette(palette[frame]))
    return np.reshape(greys, indices.shape)


def _join(all_series: list[Any], path: Path) -> np.ndarray:
    """Frames that were appended one by one, or compressed in different ways, in the order of their pages."""
    stacks = [_brightness(series, path).reshape(-1, *series.keyframe.shape) for series in all_series]
    frames = np.concatenate(stacks)
    places = [page.index for series in all_series for page in series.pages]
    in_order = len(places) != len(frames) or places == sorted(places)
    return frames if in_order else frames[np.argsort(places)]


@contextmanager
def _no_log() -> Iterator[None]:
    """Silence tifffile, which would print each of the malformed private tags that cameras write beside sound frames."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(drop)
