"""`mdmsim estimate` on a camera's worth of rows: its time and memory, and its overhead."""

import contextlib
import io
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mdmsim
from experiments.benchmark.sweeps import in_new_process
from mdmsim.cli import main
from mdmsim.sweep.machine import usable_cores

# Inputs, frames and the shape of a frame.
_WARM_UP = 16, 320, (4, 4)
_CASES = [(256, 2048, (2, 2)), (1024, 4096, (25, 40)), (16, 320, (100, 200)), (16, 320, (400, 500))]
_WARM_UP_LARGE, _OVERHEAD = (64, 512, (4, 4)), (512, 2048, (32, 32))
_COMMAND = """
import contextlib, io, time
from mdmsim.cli import main
import mdmsim.commands, mdmsim.lab.command
start = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()):
    assert main({arguments}) == 0
print(time.perf_counter() - start)
"""


def camera() -> Iterator[dict[str, object]]:
    """Each case runs in a process of its own, so that its memory is its own."""
    _measure(*_WARM_UP, workers=1)
    for case in _CASES:
        yield _measure(*case, workers=usable_cores())
    yield _measure(*_CASES[2], workers=1)


def overheads() -> Iterator[dict[str, object]]:
    """The whole command over `mdmsim.estimate` with the same estimator, in CPU time on one thread, the best of four.

    The dark level slows `mdmsim.estimate` too, so the second ratio is over its time on the frames without one.
    """
    for size in (_WARM_UP_LARGE, _OVERHEAD):
        records, clean = [], None
        for dark in (0, 100):
            phases, frames, _ = _simulate(*size, dark)
            fields, readings, times = np.exp(1j * phases), frames.reshape(len(frames), -1), np.empty((4, 3))
            with TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
                arguments = _saved(folder, phases, frames, workers=1)
                for clock in times:
                    clock[0] = time.process_time()
                    mdmsim.estimate(fields, readings, "maximum_likelihood", iterations="converged")
                    clock[1] = time.process_time()
                    assert main(arguments) == 0
                    clock[2] = time.process_time()
            alone, command = np.diff(times).min(axis=0).tolist()
            clean = clean or alone
            seconds = {"dark_level": dark, "estimate_seconds": alone, "command_seconds": command}
            records.append(seconds | {"ratio": command / alone, "ratio_to_estimate_without_dark": command / clean})
    yield from records


def _simulate(modes: int, length: int, shape: tuple[int, int], dark: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Phase-only inputs, 16-bit frames of 1,000 photons a pixel on a `dark` level, and the true rows."""
    rng, pixels = np.random.default_rng(0), shape[0] * shape[1]
    phases = rng.uniform(0, 2 * np.pi, (length, modes))
    rows = rng.normal(scale=np.sqrt(500 / modes), size=(pixels, 2 * modes)).view(complex)
    frames = np.empty((length, pixels), np.uint16)
    for start in range(0, length, 64):
        frames[start : start + 64] = dark + rng.poisson(abs(np.exp(1j * phases[start : start + 64]) @ rows.T) ** 2)
    return phases, frames.reshape(length, *shape), rows


def _saved(folder: str, phases: np.ndarray, frames: np.ndarray, workers: int) -> list[str]:
    """The command's arguments; the last is the matrix's file."""
    sent, received, out = (str(Path(folder, name)) for name in ("phases.npy", "frames.npy", "H.npy"))
    np.save(sent, phases)
    np.save(received, frames)
    files = ["--inputs", sent, "--intensities", received, "--out", out]
    return ["estimate", "--inputs-are-phases", "--workers", str(workers), *files]


def _measure(modes: int, length: int, shape: tuple[int, int], workers: int) -> dict[str, object]:
    phases, frames, rows = _simulate(modes, length, shape, dark=100)
    with TemporaryDirectory() as folder:
        arguments = _saved(folder, phases, frames, workers)
        lines, peak = in_new_process(_COMMAND.format(arguments=arguments))
        found = np.load(arguments[-1])
    overlaps = abs(np.vecdot(found, rows)) / (np.linalg.norm(found, axis=1) * np.linalg.norm(rows, axis=1))
    return {
        "inputs": modes,
        "frames": length,
        "pixels": len(rows),
        "workers": workers,
        "seconds": float(lines[-1]),
        "peak_mib": peak,
        "beyond_data_and_result_mib": peak - (phases.nbytes + frames.nbytes + found.nbytes) / 2**20,
        "rows_above_0.99": float(np.mean(overlaps > 0.99)),
    }
