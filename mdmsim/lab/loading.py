"""Two files to two arrays with a row for each measurement."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from mdmsim.arrays import Stored, list_files, read_stored, shape_text, split_key
from mdmsim.errors import InputError, ModelWarning
from mdmsim.lab.cleaning import warn


@dataclass(frozen=True)
class Measurement:
    """A calibration with a row for each measurement. The pixels of an image are in row-major order."""

    # (N, D) fields or phases, as float64 or complex128.
    inputs: np.ndarray
    # (N, L), real, in the type that was saved: convert camera counts before doing arithmetic with them.
    intensities: np.ndarray
    are_phases: bool
    names: tuple[str, str]  # of the inputs and the intensities
    # (height, width) where the intensities came as images.
    frame_shape: tuple[int, ...] | None
    # Lines that tell the user how files and pixels were ordered.
    notes: tuple[str, ...]


def load(inputs: str, intensities: str, inputs_are_phases: bool) -> Measurement:
    """The measurement in two FILE[:KEY], each a table or a stack of images."""
    measurement = arrange(*_read_pair(inputs, intensities), inputs, intensities, inputs_are_phases)
    return replace(
        measurement, notes=(*_order("Inputs", inputs), *_order("Intensities", intensities), *measurement.notes)
    )


def arrange(sent: Stored, received: Stored, inputs: str, intensities: str, inputs_are_phases: bool) -> Measurement:
    """The measurement in two arrays, which messages call by the names `inputs` and `intensities`."""
    sent, received = _shaped(sent, inputs), _shaped(received, intensities)
    received = _real(received, f"{intensities}: intensities are real", "Give |field|², or swap the two files")
    if inputs_are_phases:
        sent = _real(sent, f"{inputs}: phases are real", "If they are fields, leave out --inputs-are-phases")

    axes = _measurement_axes(sent, received, inputs, intensities)
    patterns, frames = np.moveaxis(sent.values, axes[0], 0), np.moveaxis(received.values, axes[1], 0)
    return Measurement(
        inputs=patterns.reshape(len(patterns), -1).astype(complex if np.iscomplexobj(patterns) else float),
        intensities=frames.reshape(len(frames), -1),
        are_phases=inputs_are_phases,
        names=(inputs, intensities),
        frame_shape=frames.shape[1:] if frames.ndim == 3 else None,
        notes=(*_pixels("Inputs", patterns, "column"), *_pixels("Intensities", frames, "row")),
    )


def _order(title: str, spec: str) -> list[str]:
    count = len(files := list_files(split_key(spec)[0]))
    return [f"{title}: {count} files in natural order, from {files[0].name} to {files[-1].name}"] if count > 1 else []


def _pixels(title: str, array: np.ndarray, line: str) -> list[str]:
    return [
        f"{title}: {len(array)} images of {shape_text(array.shape[1:])} pixels, in row-major order: "
        f"the pixel in row r and column c is {line} {array.shape[-1]} r + c of H, all counted from 0"
    ] * (array.ndim == 3)


def _read(spec: str, keep_empty_rows: bool) -> Stored:
    return _shaped(read_stored(*split_key(spec), keep_empty_rows=keep_empty_rows), spec)


def _shaped(stored: Stored, spec: str) -> Stored:
    """A table or a 3-D stack of grey images."""
    array = stored.values.squeeze() if stored.values.ndim > 2 else stored.values
    stacked = stored.stacked and len(stored.values) > 1
    if array.ndim == 4:
        array, stacked = _grey(array, spec, stacked)
    if array.ndim > 3:
        raise InputError(
            f"{spec}: the array is {shape_text(array.shape)}, but a table or a 3-D stack of images is needed. "
            "Save one image for each measurement: keep one channel, or join the axes that count measurements"
        )
    return replace(stored, values=array if array.ndim > 1 else array.reshape(-1, 1), stacked=stacked)


def _grey(array: np.ndarray, spec: str, stacked: bool) -> tuple[np.ndarray, bool]:
    """Grey frames that were saved in colour, as (N, height, width, RGB) or MATLAB's (height, width, RGB, N)."""
    if array.shape[3] in (3, 4):
        colours = array
    elif array.shape[2] == 3 and not stacked:
        colours = np.moveaxis(array, 3, 0)
    else:
        return array, stacked
    if not all(np.array_equal(colours[..., 0], colours[..., other], equal_nan=True) for other in (1, 2)):
        raise InputError(
            f"{spec}: the array is {shape_text(array.shape)}, which looks like colour images. Save the one channel "
            "that sees the laser, as frames[..., 0] for red, or record raw grey frames: colour is seldom linear"
        )
    return colours[..., 0], True


def _read_pair(inputs: str, intensities: str) -> tuple[Stored, Stored]:
    """A row of empty cells is a spacer or a failed measurement: only the other file can tell which."""
    sent, received = _read(inputs, keep_empty_rows=False), _read(intensities, keep_empty_rows=False)
    full_sent = _with_empty_rows(inputs, sent)
    if full_sent.values.shape == sent.values.shape and _orientations(sent, received):
        return sent, received
    full_received = _with_empty_rows(intensities, received)
    if not _orientations(sent, received):
        return (full_sent, full_received) if _orientations(full_sent, full_received) else (sent, received)
    if len(full_sent.values) == len(full_received.values) > len(sent.values) == len(received.values):
        sent_gaps, received_gaps = (np.isnan(full.values).all(axis=1) for full in (full_sent, full_received))
        if (sent_gaps != received_gaps).any():
            raise InputError(
                f"{inputs} and {intensities} have empty rows in different places, which may be spacers or "
                "failed measurements. Delete them if they are spacers, or write NaN in them"
            )
    return sent, received


def _with_empty_rows(spec: str, stored: Stored) -> Stored:
    if stored.caption is None or stored.stacked:
        return stored
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the first reading gave them
        return _read(spec, keep_empty_rows=True)


def _real(stored: Stored, rule: str, mend: str) -> Stored:
    array = stored.values
    if not np.iscomplexobj(array):
        return stored
    if array.imag[np.isfinite(array)].any():
        raise InputError(f"{rule}, but these values are complex. {mend}")
    return replace(stored, values=np.where(np.isfinite(array), array.real, np.nan))


def _orientations(sent: Stored, received: Stored) -> list[tuple[int, int]]:
    """The axes, 0 or -1, along which the two arrays could count the measurements; the first axes first."""
    # Without N ≥ D, tables of 300 × 6 and 299 × 6 would pass for 6 measurements of 300 modes.
    return [
        (first, second)
        for first in ((0,) if sent.stacked else (0, -1))
        for second in ((0,) if received.stacked else (0, -1))
        if (count := sent.values.shape[first]) == received.values.shape[second] and count**2 >= sent.values.size
    ]


def _measurement_axes(sent: Stored, received: Stored, inputs: str, intensities: str) -> tuple[int, int]:
    choices = _orientations(sent, received)
    shapes = (
        f"the inputs ({inputs}) are {shape_text(sent.values.shape)} "
        f"and the intensities ({intensities}) {shape_text(received.values.shape)}"
    )
    if not choices:
        if sent.values.ndim == 3 and max(sent.values.shape) ** 2 < sent.values.size:
            mend = "Each pixel of a pattern is an input mode: save one value for each macropixel"
        elif 3 in (sent.values.ndim, received.values.ndim):
            mend = "Check for a missing frame, or a dark frame among the others"
        else:
            mend = "Check for a missing row or a header of numbers"
        raise InputError(
            f"{shapes}. They must have the same N measurements, along the first or the last axis, "
            f"and no fewer of those than the D input modes. {mend}"
        )
    if received.values.ndim == 3 and len({second for _, second in choices}) > 1:
        raise InputError(
            f"{shapes}, so the frames may be first or last. Save them as a TIFF stack, or flatten each to a row: "
            "frames.reshape(N, -1) in NumPy, reshape(permute(frames, [2 1 3]), [], N).' in MATLAB"
        )
    if len(choices) > 1:
        doubt = f"{shapes}, so the measurements may be the rows or the columns of the square one"
        if any(axis and array.values.ndim == 2 for axis, array in zip(choices[0], (sent, received), strict=True)):
            raise InputError(f"{doubt}. Save both with a row for each measurement")
        warn(f"{doubt}. Its rows are used; if they are not the measurements, save it transposed")
    return choices[0]
