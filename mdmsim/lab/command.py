"""The steps of `mdmsim estimate`, top to bottom."""

import os
from functools import partial
from pathlib import Path

import numpy as np

from mdmsim.arrays import split_key, write_atomically
from mdmsim.errors import InputError, RunError
from mdmsim.estimators.ambiguity import open_questions
from mdmsim.estimators.api import build_solver, check_size
from mdmsim.lab.checks import check_phases, check_real_inputs, warn
from mdmsim.lab.cleaning import leave_out_missing
from mdmsim.lab.diagnosis import causes
from mdmsim.lab.drawing import draw
from mdmsim.lab.fitting import fit_all
from mdmsim.lab.loading import load
from mdmsim.lab.saving import check_out, has_room, save
from mdmsim.lab.summary import report_detectors, report_score
from mdmsim.registry import normal_name
from mdmsim.sweep.interrupts import interruptible
from mdmsim.sweep.machine import usable_cores

DEFAULT_ESTIMATOR = "maximum_likelihood"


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
    """Estimate the matrix from two FILE[:KEY], save it as `out` with a PNG beside it, and print the score."""
    out = Path(os.path.expanduser(out))
    picture = check_out(out, [split_key(spec)[0] for spec in (inputs, intensities)])
    kind = normal_name(estimator or DEFAULT_ESTIMATOR)
    method = build_solver(kind, {"iterations": "converged" if iterations is None else iterations})

    measurement = load(inputs, intensities, inputs_are_phases)
    both = f"{inputs} and {intensities}"
    readings = leave_out_missing(measurement.inputs, measurement.intensities, both, joint=not method.row_wise)
    sent = measurement.inputs if readings.kept.all() else measurement.inputs[readings.kept]
    fields = np.exp(1j * sent) if inputs_are_phases else sent.astype(complex, copy=False)
    (length, modes), detectors = fields.shape, len(readings.dead)
    if not fields.any():
        raise InputError(f"{inputs}: every input is zero. Check the file and the key")
    if not any((frame > 0).any() for frame in readings.saved):
        raise InputError(f"{intensities}: no intensity is positive. Give linear power, not dB or dBm")
    check_size(method, modes, detectors)
    (check_phases if inputs_are_phases else check_real_inputs)(sent, inputs)
    for question in open_questions(method, fields):
        warn(f"{inputs}: {question}")

    try:
        result = fit_all(method, fields, readings, not no_background, workers or usable_cores())
    except MemoryError:
        raise RunError(f"not enough memory for {kind} with {modes} input modes; try fewer --workers") from None
    raised = bool(np.nan_to_num(result.backgrounds).any())
    with interruptible():  # so that SIGTERM, too, takes the unfinished file away
        out = save(out, result.matrix, result.backgrounds if raised else None)

    how = f"{kind}, " + ("to convergence" if iterations is None else f"{iterations} iterations")
    for note in measurement.notes:
        print(note)
    print(f"Measurements: {length}, input modes: {modes}, detectors: {detectors}")
    print(f"Estimator: {how}")
    report_detectors(result, method, kind, length)
    report_score(result, partial(causes, sent, fields, readings, result, inputs_are_phases))
    print(f"Matrix: {out} ({detectors} × {modes}, fitted on all {length} measurements)")
    print(f"  intensities ≈ |inputs @ H.T|²{' + background' * raised}, in the data's own units")
    if raised:
        print("  Its keys are H and background." if has_room(out) else "  An .npz or .mat keeps the background too.")
    print("  Each row's phase is undetermined: intensities do not show it.")
    with interruptible():
        drawn = draw(result, measurement.frame_shape, Path(intensities).name, how)
        print(f"Plot: {write_atomically(picture, drawn)}")
