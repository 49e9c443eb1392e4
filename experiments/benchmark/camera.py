"""`mdmsim estimate` on a camera's worth of rows, each case in a process of its own so that its memory is its own."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.sweeps import in_new_process
from mdmsim.sweep.machine import usable_cores

# Inputs, frames and the shape of a frame.
_WARM_UP = 16, 320, (4, 4)
_CASES = [(256, 2048, (2, 2)), (1024, 4096, (25, 40)), (16, 320, (100, 200)), (16, 320, (400, 500))]
_COMMAND = """
import contextlib, io, time
from mdmsim.cli import main
import mdmsim.commands, mdmsim.lab
start = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()):
    assert main({arguments}) == 0
print(time.perf_counter() - start)
"""


def camera() -> Iterator[dict[str, object]]:
    _measure(*_WARM_UP, workers=1)
    for case in _CASES:
        yield _measure(*case, workers=usable_cores())
    yield _measure(*_CASES[2], workers=1)


def _measure(modes: int, length: int, shape: tuple[int, int], workers: int) -> dict[str, object]:
    """Phase-only inputs, and 16-bit frames of 1,000 photons a pixel on a dark level of 100."""
    rng, pixels = np.random.default_rng(0), shape[0] * shape[1]
    phases = rng.uniform(0, 2 * np.pi, (length, modes))
    rows = rng.normal(scale=np.sqrt(500 / modes), size=(pixels, 2 * modes)).view(complex)
    frames = np.empty((length, pixels), np.uint16)
    for start in range(0, length, 64):
        frames[start : start + 64] = 100 + rng.poisson(abs(np.exp(1j * phases[start : start + 64]) @ rows.T) ** 2)
    with TemporaryDirectory() as folder:
        sent, received, out = (str(Path(folder, name)) for name in ("phases.npy", "frames.npy", "H.npy"))
        np.save(sent, phases)
        np.save(received, frames.reshape(length, *shape))
        arguments = ["estimate", "--inputs", sent, "--inputs-are-phases", "--intensities", received, "--out", out]
        lines, peak = in_new_process(_COMMAND.format(arguments=[*arguments, "--workers", str(workers)]))
        found = np.load(out)
    overlaps = abs(np.vecdot(found, rows)) / (np.linalg.norm(found, axis=1) * np.linalg.norm(rows, axis=1))
    return {
        "inputs": modes,
        "frames": length,
        "pixels": pixels,
        "workers": workers,
        "seconds": float(lines[-1]),
        "peak_mib": peak,
        "beyond_data_and_result_mib": peak - (phases.nbytes + frames.nbytes + found.nbytes) / 2**20,
        "rows_above_0.99": float(np.mean(overlaps > 0.99)),
    }
