"""`mdmsim estimate`: files in, a calibration, files out."""

import io
import os
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.io import savemat

from mdmsim.arrays import WRITABLE_SUFFIXES, list_files, split_key, write_array, write_atomically
from mdmsim.errors import InputError
from mdmsim.lab.calibration import choose_method, fit_measurement
from mdmsim.lab.drawing import as_png
from mdmsim.lab.loading import load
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
    picture = _check_out(out, [split_key(spec)[0] for spec in (inputs, intensities)])
    method = choose_method(estimator, iterations)
    fit = fit_measurement(load(inputs, intensities, inputs_are_phases), method, not no_background, workers)
    found = {name: getattr(fit, name) for name in ("background", "reference", "row_error", "doubtful")}
    with interruptible():  # so that SIGTERM, too, takes the unfinished file away
        out, keys = _save(out, fit.matrix, {name: values for name, values in found.items() if values is not None})
        print(f"{fit}\nMatrix: {out}. {keys}")
        print(f"Plot: {write_atomically(picture, as_png(*fit._drawn))}")


def _check_out(out: Path, sources: list[Path]) -> Path:
    """Refuse an `out` that would fail after the work or destroy the data. Returns the picture's path."""
    if out.suffix.lower() not in WRITABLE_SUFFIXES:
        raise InputError(f"--out {out}: name a file that ends in one of {', '.join(WRITABLE_SUFFIXES)}")
    if not os.path.isdir(out.parent):
        raise InputError(f"--out {out}: there is no folder {out.parent}. Create it, or choose another")
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"--out {out}: no permission to write in {out.parent}. Choose another folder")
    picture = out.with_suffix(".png")
    stacks = {source: list_files(source) for source in sources}
    for source, files in stacks.items():
        pattern = f"*{files[0].suffix}" if os.path.isdir(os.path.expanduser(source)) else source.name
        if len(files) > 1 and out.match(pattern) and out.parent.samefile(files[0].parent):
            raise InputError(f"--out {out}: it would count among the data in {source}. Choose another folder")
    for target in filter(os.path.exists, (out, picture)):
        if target.is_dir():
            raise InputError(f"--out {out}: {target} is a folder. Choose another name")
        for source in filter(os.path.exists, chain(*stacks.values())):
            if target.samefile(source):
                raise InputError(f"--out {out}: this would overwrite the data in {source}. Choose another name")
    return picture


def _save(out: Path, matrix: np.ndarray, columns: dict[str, np.ndarray]) -> tuple[Path, str]:
    """Write `H`, and the `columns` (L,) if the format has room. Returns the path written, and a word on its keys."""
    buffer, arrays = io.BytesIO(), {"H": matrix, **columns}
    if out.suffix.lower() == ".npz":
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
    elif out.suffix.lower() == ".mat":
        savemat(buffer, arrays, oned_as="column")
    else:
        return write_array(out, matrix), f"An .npz or .mat would also keep: {', '.join(columns)}."
    return write_atomically(out, buffer.getvalue()), f"Its keys are: {', '.join(arrays)}."
