"""`mdmsim estimate`: read two files, calibrate, and write the matrix and a plot."""

import io
import os
from pathlib import Path

import numpy as np
from scipy.io import savemat

from mdmsim.arrays import WRITABLE_SUFFIXES, list_files, split_key, write_array, write_atomically
from mdmsim.errors import InputError
from mdmsim.lab.calibration import Calibration, choose_method, fit_measurement
from mdmsim.lab.drawing import as_png
from mdmsim.lab.loading import read_measurement
from mdmsim.sweep.interrupts import interruptible


def estimate_command(
    *,
    inputs: str,
    intensities: str,
    out: Path,
    estimator: str | None,
    iterations: int | None,
    inputs_are_phases: bool,
    no_background: bool = False,
    workers: int | None = None,
) -> None:
    """Estimate the matrix from two FILE[:KEY], save it as `out` with a PNG beside it, and print what was found."""
    out = Path(os.path.expanduser(out))
    _check_writable(out)
    picture = out.with_suffix(".png")
    for spec in (inputs, intensities):
        source, _ = split_key(spec)
        _check_spares_data(out, picture, source)
    method = choose_method(estimator, iterations)
    measurement = read_measurement(inputs, intensities, inputs_are_phases)
    fit = fit_measurement(measurement, method, background=not no_background, workers=workers)
    with interruptible():  # SIGTERM then removes an unfinished file, as Ctrl-C does.
        written, contents = _save(out, fit)
        print(f"{fit}\nMatrix: {written}. {contents}")
        print(f"Plot: {write_atomically(picture, as_png(fit.plot))}")


def _check_writable(out: Path) -> None:
    """Refuse an `out` that would fail only after the work is done."""
    if out.suffix.lower() not in WRITABLE_SUFFIXES:
        raise InputError(f"--out {out}: Name a file that ends in one of {', '.join(WRITABLE_SUFFIXES)}.")
    if not os.path.isdir(out.parent):
        raise InputError(f"--out {out}: There is no folder {out.parent}. Create it, or choose another.")
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"--out {out}: You have no permission to write in {out.parent}. Choose another folder.")
    for target in (out, out.with_suffix(".png")):
        if os.path.isdir(target):
            raise InputError(f"--out {out}: {target} is a folder. Choose another name.")


def _check_spares_data(out: Path, picture: Path, source: Path) -> None:
    """Refuse results that would replace a file of the `source`, or be read as one next time."""
    files = list_files(source)
    pattern = f"*{files[0].suffix}" if os.path.isdir(os.path.expanduser(source)) else source.name
    if len(files) > 1 and out.match(pattern) and out.parent.samefile(files[0].parent):
        raise InputError(f"--out {out}: This file would count among the data in {source}. Choose another folder.")
    for target in filter(os.path.exists, (out, picture)):
        for file in filter(os.path.exists, files):
            if target.samefile(file):
                raise InputError(f"--out {out}: This would overwrite the data in {file}. Choose another name.")


def _save(out: Path, fit: Calibration) -> tuple[Path, str]:
    """Write the matrix, and the other results if the format has room. Returns the path and a sentence on its keys."""
    others = {
        "background": fit.background,
        "reference": fit.reference,
        "row_error": fit.row_error,
        "doubtful": fit.doubtful,
    }
    present = {name: values for name, values in others.items() if values is not None}
    arrays = {"H": fit.matrix, **present}
    buffer = io.BytesIO()
    if out.suffix.lower() == ".npz":
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
    elif out.suffix.lower() == ".mat":
        savemat(buffer, arrays, oned_as="column")
    else:
        return write_array(out, fit.matrix), f"An .npz or .mat would also keep: {', '.join(present)}."
    return write_atomically(out, buffer.getvalue()), f"Its keys are: {', '.join(arrays)}."
