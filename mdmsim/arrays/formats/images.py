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
_PHOTOMETRIC_TAG, _WHITE_IS_ZERO = 262, 0


def read_picture(path: Path, head: bytes) -> Stored:
    """A PNG or BMP that starts with `head`: (height, width) if it is grey, or else with colours on a last axis."""
    from PIL import Image, ImageFile, ImageSequence

    bits, colour_type = head[24:26]
    if head.startswith(b"\x89PNG") and bits == 16 and colour_type:  # Pillow would keep only the upper 8
        raise InputError("has several channels of 16 bits, which are read only from TIFF. Save it so, or as plain grey")
    # Notebooks often switch this on, and the missing rows would then be black.
    lenient, ImageFile.LOAD_TRUNCATED_IMAGES = ImageFile.LOAD_TRUNCATED_IMAGES, False
    try:
        with Image.open(path, formats=["PNG", "BMP"]) as image:
            image.verify()
        with Image.open(path, formats=["PNG", "BMP"]) as image:
            frames = np.stack([_pixels(frame) for frame in ImageSequence.Iterator(image)])
    finally:
        ImageFile.LOAD_TRUNCATED_IMAGES = lenient
    if frames.ndim == 4 and (frames == frames[..., :1]).all():
        frames = frames[..., 0].copy()
    return Stored(frames, stacked=True) if len(frames) > 1 else Stored(frames[0])


def _pixels(image: Any) -> np.ndarray:
    """With a palette looked up, and without transparency."""
    return np.array(image.convert("RGBA"))[..., :3] if image.mode in ("P", "LA", "RGBA") else np.array(image)


def read_tiff(path: Path) -> Stored:
    """One image (height, width) or a stack (pages, height, width); colours, if any, on a last axis.

    Of a file that is cut short, tifffile returns what it finds, and what it logs about that depends on its version
    and the caller's settings. So the file is held against its own structure instead.
    """
    import tifffile

    with path.open("rb") as file:
        pages = _count_pages(file)
    # These formats would pull in the files beside this one, which a wildcard names again.
    alone: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
    with _no_log(), tifffile.TiffFile(path, **alone) as tiff:
        series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
        first = series[0].keyframe
        if other := next((one.keyframe for one in series if one.keyframe.shape != first.shape), None):
            raise InputError(
                f"holds images of {shape_text(first.shape)} and of {shape_text(other.shape)}. Save the frames alone"
            )
        if len(tiff.pages) < pages:
            raise ValueError(f"only {len(tiff.pages)} of its {pages} pages can be read")
        for one in series:
            _check_whole(one, path.stat().st_size)
        try:
            values = _join(series, path) if len(series) > 1 else _brightness(series[0], path)
        except (ValueError, ImportError, NotImplementedError) as error:
            if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
                raise
            packed = f"packed {first.bitspersample}-bit"
            codec = getattr(first.compression, "name", first.compression) if first.compression != 1 else packed
            raise InputError(
                f"needs a TIFF codec for its {codec} images, which is not installed. "
                "Run 'pip install imagecodecs', or save the frames without compression"
            ) from None
        stacked = values.size > first.size
        # tifffile itself saves any 3-D array with a side of 3 or 4 as one colour image.
        if first.axes.startswith("S") and (stacked or not tiff.is_shaped):
            values = np.moveaxis(values, -3, -1)
    return Stored(values, stacked=stacked)


def _count_pages(file: BinaryIO) -> int:
    """Each page lists its tags and then points to the next. In a whole file, the last pointer is 0."""
    signature = file.read(4)
    order: Literal["little", "big"] = "little" if signature.startswith(b"II") else "big"
    pointer_bytes, count_bytes, tag_bytes = (8, 8, 20) if b"+" in signature else (4, 2, 12)
    seen: set[int] = set()

    def number(place: int, size: int) -> int:
        file.seek(place)
        if len(data := file.read(size)) < size:
            raise ValueError(f"it breaks off at page {len(seen)}")
        return int.from_bytes(data, order)

    page = number(pointer_bytes, pointer_bytes)
    while page and page not in seen:
        seen.add(page)
        page = number(page + count_bytes + tag_bytes * number(page, count_bytes), pointer_bytes)
    if page or not seen:
        raise ValueError("its list of pages is broken")
    return len(seen)


def _check_whole(series: Any, file_size: int) -> None:
    """Refuse fewer images than ImageJ or tifffile noted on the first page, and strips or tiles with no data."""
    first = series.keyframe
    noted = 0
    if first.is_imagej and (images := re.search(r"^images=(\d+)", first.description, re.MULTILINE)):
        noted = int(images[1]) * first.size
    elif shape := re.match(r'{"shape": (\[[\d, ]*\])', first.description):
        noted = math.prod(json.loads(shape[1]))
    # Some writers list only the first page, and the other images follow it in one run of bytes.
    one_run = series.dataoffset is not None
    listed = (len(series.parent.pages) - first.index) * first.size
    if (found := max(listed, series.size * one_run)) < max(noted, series.size):
        raise ValueError(f"it holds {found // first.size} of its {max(noted, series.size) // first.size} images")
    if one_run:  # whose end tifffile cannot miss
        return
    for index, page in enumerate(series.pages):
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True)) if page is not None else []
        whole = all(start and size and start + size <= file_size for start, size in pieces)
        if not whole or len(pieces) < math.prod(first.chunked):
            raise ValueError(f"image {index + 1} lacks some of its pixels")


def _brightness(series: Any, path: Path) -> np.ndarray:
    """The values, which grow with the light even if the file says that 0 is white."""
    values, first = series.asarray(), series.keyframe
    # tifffile marks every boolean array so, and means nothing by it.
    own_mask = values.dtype == bool and series.parent.is_shaped
    if first.tags.valueof(_PHOTOMETRIC_TAG) != _WHITE_IS_ZERO or own_mask:
        return values
    if values.dtype.kind not in "bu":
        raise InputError(
            "is marked 'white is zero', but its numbers have no level for black. Save it as 'black is zero'"
        )
    if series.parent.is_imagej:
        done = "which is how ImageJ saves an inverted look-up table, so its values are used as they are"
    else:
        black = 2**first.bitspersample - 1
        done, values = f"so each value v is read as {black} − v", ~values if values.dtype == bool else black - values
    # With no file name, a folder of such frames gives one warning.
    message = f"{path.parent}: a TIFF is marked 'white is zero', {done}. If that is wrong, save it as 'black is zero'"
    warnings.warn(message, ModelWarning, stacklevel=2)
    return values


def _join(series: list[Any], path: Path) -> np.ndarray:
    """Frames that were appended one by one, or compressed in different ways, each in its page's place."""
    frames = np.concatenate([_brightness(one, path).reshape(-1, *one.keyframe.shape) for one in series])
    places = [page.index for one in series for page in one.pages]
    in_order = len(places) != len(frames) or places == sorted(places)
    return frames if in_order else frames[np.argsort(places)]


@contextmanager
def _no_log() -> Iterator[None]:
    """Cameras write private tags that are malformed, beside sound frames, and tifffile would print each one."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logging.getLogger("tifffile").addFilter(drop)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(drop)
