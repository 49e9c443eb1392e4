"""TIFF images and stacks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mdmsim.arrays.stored import Stored, shape_text
from mdmsim.errors import InputError

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_tiff(path: Path) -> Stored:
    """One image (height, width) or a stack (pages, height, width); colours, if any, on a last axis."""
    import tifffile

    # These formats would pull in the files beside this one, which a wildcard names again.
    alone: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False}
    with _logged_errors_raise(), tifffile.TiffFile(path, **alone) as tiff:
        series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
        first = series[0].keyframe
        if other := next((one.keyframe for one in series if one.keyframe.shape != first.shape), None):
            raise InputError(
                f"holds images of {shape_text(first.shape)} and of {shape_text(other.shape)}. Save the frames alone"
            )
        try:
            values = _join(series) if len(series) > 1 else series[0].asarray()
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


def _join(series: list[Any]) -> np.ndarray:
    """Frames that were appended one by one, or compressed in different ways, each in its page's place."""
    frames = np.concatenate([one.asarray().reshape(-1, *one.keyframe.shape) for one in series])
    places = [page.index for one in series for page in one.pages]
    in_order = len(places) != len(frames) or places == sorted(places)
    return frames if in_order else frames[np.argsort(places)]


@contextmanager
def _logged_errors_raise() -> Iterator[None]:
    """Of a file that is cut short, tifffile logs an error and returns the frames that it found."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        # Cameras write private tags that are malformed, beside sound frames.
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise ValueError(errors[0])
