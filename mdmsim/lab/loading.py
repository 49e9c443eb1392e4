"""From two files or arrays to a measurement with a row for each frame."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdmsim.arrays import Stored, list_files, read_stored, shape_text, split_key
from mdmsim.errors import InputError, ModelWarning
from mdmsim.lab.cleaning import warn


@dataclass(frozen=True)
class Measurement:
    """A calibration with a row for each measurement. The pixels of an image are in row-major order."""

    # Fields or phases (N, D), as float64 or complex128.
    inputs: np.ndarray
    # Real readings (N, L) in the type that was saved. Convert camera counts before doing arithmetic with them.
    intensities: np.ndarray
    are_phases: bool
    # What messages call the two arrays.
    inputs_name: str
    intensities_name: str
    # (height, width), if the intensities came as images.
    frame_shape: tuple[int, ...] | None
    # Lines that tell the user how files and pixels were ordered.
    notes: tuple[str, ...]


class _Axes(NamedTuple):
    """The axis of each array that counts the measurements: 0 or -1."""

    inputs: int
    intensities: int


def read_measurement(inputs: str, intensities: str, inputs_are_phases: bool) -> Measurement:
    """The measurement in two FILE[:KEY], each a table or a stack of images."""
    sent, received = _read_pair(inputs, intensities)
    measurement = arrange(sent, received, inputs, intensities, inputs_are_phases)
    notes = *_file_order_note("Inputs", inputs), *_file_order_note("Intensities", intensities), *measurement.notes
    return replace(measurement, notes=notes)


def arrange(sent: Stored, received: Stored, inputs: str, intensities: str, inputs_are_phases: bool) -> Measurement:
    """The measurement in two arrays, which messages call by the names `inputs` and `intensities`."""
    sent = _as_table_or_stack(sent, inputs)
    received = _as_table_or_stack(received, intensities)
    received = _as_real(received, f"{intensities}: Intensities are real", "Give |field|², or swap the two files.")
    if inputs_are_phases:
        sent = _as_real(sent, f"{inputs}: Phases are real", "If they are fields, leave out --inputs-are-phases.")

    axes = _measurement_axes(sent, received, inputs, intensities)
    patterns = np.moveaxis(sent.values, axes.inputs, 0)
    frames = np.moveaxis(received.values, axes.intensities, 0)
    return Measurement(
        inputs=patterns.reshape(len(patterns), -1).astype(complex if np.iscomplexobj(patterns) else float),
        intensities=frames.reshape(len(frames), -1),
        are_phases=inputs_are_phases,
        inputs_name=inputs,
        intensities_name=intensities,
        frame_shape=frames.shape[1:] if frames.ndim == 3 else None,
        notes=(*_pixel_order_note("Inputs", patterns, "column"), *_pixel_order_note("Intensities", frames, "row")),
    )


def _file_order_note(title: str, spec: str) -> list[str]:
    path, _ = split_key(spec)
    files = list_files(path)
    if len(files) < 2:
        return []
    return [f"{title}: {len(files)} files in natural order, from {files[0].name} to {files[-1].name}"]


def _pixel_order_note(title: str, images: np.ndarray, part_of_matrix: str) -> list[str]:
    if images.ndim != 3:
        return []
    return [
        f"{title}: {len(images)} images of {shape_text(images.shape[1:])} pixels, in row-major order: "
        f"the pixel in row r and column c is {part_of_matrix} {images.shape[-1]} r + c of H, all counted from 0"
    ]


def _read(spec: str, keep_empty_rows: bool) -> Stored:
    path, key = split_key(spec)
    return _as_table_or_stack(read_stored(path, key, keep_empty_rows=keep_empty_rows), spec)


def _as_table_or_stack(stored: Stored, name: str) -> Stored:
    """The array as a table, or as a 3-D stack of grey images."""
    array = stored.values.squeeze() if stored.values.ndim > 2 else stored.values
    stacked = stored.stacked and len(stored.values) > 1
    if array.ndim == 4:
        # Colour frames are (N, height, width, RGB), or in MATLAB (height, width, RGB, N).
        if array.shape[3] in (3, 4):
            array, stacked = _as_grey(array, array.shape, name), True
        elif array.shape[2] == 3 and not stacked:
            array, stacked = _as_grey(np.moveaxis(array, 3, 0), array.shape, name), True
    if array.ndim > 3:
        raise InputError(
            f"{name}: The array is {shape_text(array.shape)}, but a table or a 3-D stack of images is needed. "
            "Save one image for each measurement: keep one channel, or join the axes that count measurements."
        )
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    return replace(stored, values=array, stacked=stacked)


def _as_grey(frames: np.ndarray, saved_shape: tuple[int, ...], name: str) -> np.ndarray:
    """Grey frames that were saved in colour, with the colours on the last axis."""
    red, green, blue = frames[..., 0], frames[..., 1], frames[..., 2]
    if not (np.array_equal(red, green, equal_nan=True) and np.array_equal(red, blue, equal_nan=True)):
        raise InputError(
            f"{name}: The array is {shape_text(saved_shape)}, which looks like colour images. Save the one channel "
            "that sees the laser, as frames[..., 0] for red, or record raw grey frames: colour is seldom linear."
        )
    return red


def _read_pair(inputs: str, intensities: str) -> tuple[Stored, Stored]:
    """Read both files. An empty row is a spacer or a failed measurement, and only the other file tells which."""
    sent = _read(inputs, keep_empty_rows=False)
    received = _read(intensities, keep_empty_rows=False)
    match_without_empty_rows = bool(_possible_axes(sent, received))
    full_sent = _with_empty_rows(inputs, sent)
    if match_without_empty_rows and full_sent.values.shape == sent.values.shape:
        return sent, received

    full_received = _with_empty_rows(intensities, received)
    if not match_without_empty_rows and _possible_axes(full_sent, full_received):
        return full_sent, full_received
    as_many_empty_rows = len(full_sent.values) == len(full_received.values) > len(sent.values) == len(received.values)
    if match_without_empty_rows and as_many_empty_rows:
        empty_in_sent = np.isnan(full_sent.values).all(axis=1)
        empty_in_received = np.isnan(full_received.values).all(axis=1)
        if (empty_in_sent != empty_in_received).any():
            raise InputError(
                f"{inputs} and {intensities} have empty rows in different places, which may be spacers or "
                "failed measurements. Delete them if they are spacers, or write NaN in them."
            )
    return sent, received


def _with_empty_rows(spec: str, stored: Stored) -> Stored:
    """A single table read again, with NaN for its empty rows. Any other array stays as it is."""
    if stored.caption is None or stored.stacked:
        return stored
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # The first reading has given them already.
        return _read(spec, keep_empty_rows=True)


def _as_real(stored: Stored, rule: str, advice: str) -> Stored:
    array = stored.values
    if not np.iscomplexobj(array):
        return stored
    if array.imag[np.isfinite(array)].any():
        raise InputError(f"{rule}, but these values are complex. {advice}")
    return replace(stored, values=np.where(np.isfinite(array), array.real, np.nan))


def _possible_axes(sent: Stored, received: Stored) -> list[_Axes]:
    """The ways in which the two arrays could count the same measurements, with the first axes first."""
    possible = []
    for inputs_axis in (0,) if sent.stacked else (0, -1):
        length = sent.values.shape[inputs_axis]
        # Without N ≥ D, tables of 300 × 6 and 299 × 6 would pass for 6 measurements of 300 modes.
        if length < sent.values.size / length:
            continue
        for intensities_axis in (0,) if received.stacked else (0, -1):
            if received.values.shape[intensities_axis] == length:
                possible.append(_Axes(inputs_axis, intensities_axis))
    return possible


def _measurement_axes(sent: Stored, received: Stored, inputs: str, intensities: str) -> _Axes:
    """Return the axis that counts the measurements in each array, or refuse shapes that do not settle it."""
    possible = _possible_axes(sent, received)
    shapes = (
        f"The inputs{_file_in_brackets(inputs)} are {shape_text(sent.values.shape)} "
        f"and the intensities{_file_in_brackets(intensities)} are {shape_text(received.values.shape)}"
    )
    if not possible:
        if sent.values.ndim == 3 and max(sent.values.shape) ** 2 < sent.values.size:
            advice = "Each pixel of a pattern is an input mode, so save one value for each macropixel."
        elif 3 in (sent.values.ndim, received.values.ndim):
            advice = "Check for a missing frame, or a dark frame among the others."
        else:
            advice = "Check for a missing row or a header of numbers."
        raise InputError(
            f"{shapes}. They must have the same N measurements, along the first or the last axis, "
            f"and N must be at least the number of input modes. {advice}"
        )
    if received.values.ndim == 3 and len({axes.intensities for axes in possible}) > 1:
        raise InputError(
            f"{shapes}, so the frames may be first or last. Save them as a TIFF stack, or flatten each to a row: "
            "frames.reshape(N, -1) in NumPy, or reshape(permute(frames, [2 1 3]), [], N).' in MATLAB."
        )
    axes = possible[0]
    if len(possible) > 1:
        doubt = f"{shapes}, so the measurements may be the rows or the columns of the square array."
        inputs_transposed = axes.inputs == -1 and sent.values.ndim == 2
        intensities_transposed = axes.intensities == -1 and received.values.ndim == 2
        if inputs_transposed or intensities_transposed:
            raise InputError(f"{doubt} Save both with a row for each measurement.")
        warn(f"{doubt} Its rows are used; if they are not the measurements, save it transposed.")
    return axes


def _file_in_brackets(name: str) -> str:
    """Nothing for the arguments of `calibrate`, whose names the sentence has already."""
    return "" if name in ("inputs", "intensities") else f" ({name})"
