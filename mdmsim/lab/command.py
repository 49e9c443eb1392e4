"""The steps of `mdmsim estimate`, top to bottom."""

import os
from itertools import chain
from pathlib import Path

import numpy as np

from mdmsim.arrays import WRITABLE_SUFFIXES, list_files, split_key, write_array, write_atomically
from mdmsim.errors import InputError, RunError
from mdmsim.estimators import estimate
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.lab.checks import check_fields, check_intensities, check_phases, name_detectors, warn
from mdmsim.lab.cleaning import leave_out_missing
from mdmsim.lab.drawing import draw
from mdmsim.lab.fitting import Score, fit, score_held_out
from mdmsim.lab.loading import load
from mdmsim.registry import normal_name

DEFAULT_ESTIMATOR = "maximum_likelihood"
_POOR_MEDIAN_CORRELATION = 0.9
_POOR_RELATIVE_ERROR = 0.35
_POOR_DETECTOR_CORRELATION = 0.7


def estimate_command(
    *,
    inputs: str,
    intensities: str,
    out: Path,
    estimator: str | None,
    iterations: int | None,
    inputs_are_phases: bool,
) -> None:
    """Estimate the matrix from two FILE[:KEY], save it as `out` with a PNG beside it, and print the score."""
    out = Path(os.path.expanduser(out))
    picture = _check_out(out, [split_key(spec)[0] for spec in (inputs, intensities)])
    kind = normal_name(estimator or DEFAULT_ESTIMATOR)
    joint = not getattr(ESTIMATORS.find(kind), "row_wise", False)  # all rows at once, or each detector alone

    measurement = load(inputs, intensities, inputs_are_phases)
    both = f"{inputs} and {intensities}"
    sent, received = leave_out_missing(measurement.inputs, measurement.intensities, both, joint=joint)
    fields = np.exp(1j * sent) if inputs_are_phases else sent.astype(np.complex128)
    if not fields.any():
        raise InputError(f"{inputs}: every input is zero. Check the file and the key")
    if not (received > 0).any():
        raise InputError(f"{intensities}: no intensity is positive. Give linear power, not dB or dBm")
    if inputs_are_phases:
        check_phases(sent, inputs)
    check_fields(fields, inputs, inputs_are_phases)
    check_intensities(received, fields.shape[1], intensities)

    def solve(fields: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return estimate(fields, readings, kind, iterations="converged" if iterations is None else iterations)

    try:
        score = score_held_out(fields, received, solve)
        matrix = fit(fields, received, solve)
    except MemoryError:
        raise RunError(f"not enough memory for {kind} with {fields.shape[1]} input modes") from None
    out = write_array(out, matrix)

    method = f"{kind}, " + ("to convergence" if iterations is None else f"{iterations} iterations")
    for note in measurement.notes:
        print(note)
    print(f"Measurements: {len(fields)}, input modes: {fields.shape[1]}, detectors: {len(matrix)}")
    print(f"Estimator: {method}")
    _report(score, alive=np.isfinite(received).any(axis=0))
    print(f"Matrix: {out} ({len(matrix)} × {fields.shape[1]}, fitted on all {len(fields)} measurements)")
    print("  intensities ≈ |inputs @ H.T|², in the data's own units")
    print("  Each row's phase is undetermined: intensities do not show it.")
    picture = write_atomically(picture, draw(matrix, score, f"{Path(intensities).name}: {method}"))
    print(f"Plot: {picture}")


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


def _report(score: Score | None, alive: np.ndarray) -> None:
    if score is None:
        print("Held out: not scored")
        warn("too few distinct measurements to hold some out, so nothing shows whether the matrix is right")
        return
    correlations, error = score.correlations, score.relative_error
    median, worst = np.nanmedian(correlations), np.nanargmin(correlations)
    print(f"Held out: {len(score.measured)} measurements, predicted by a fit on the others")
    print(f"  correlation per detector: median {median:.3f}, worst {correlations[worst]:.3f} (detector {worst})")
    print(f"  relative error: {error:.1%}")
    if median < _POOR_MEDIAN_CORRELATION or error > _POOR_RELATIVE_ERROR:
        warn(
            f"the fit predicts held-out measurements poorly (median correlation {median:.2f}, relative error "
            f"{error:.0%}). Check that the rows of the two files match, the inputs' units, the dark level, "
            "and drift; or measure more"
        )
    elif (poor := correlations < _POOR_DETECTOR_CORRELATION).any():
        warn(f"the fit is poor for {name_detectors(poor)}: correlation under {_POOR_DETECTOR_CORRELATION}")
    if (unscored := alive & np.isnan(correlations)).any():
        warn(f"no score for {name_detectors(unscored)}: the held-out readings do not vary")
