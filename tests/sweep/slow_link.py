"""A sweep that cannot finish while a file `hold` exists, so that a test can disturb it in mid-run."""

import sqlite3
import sys
import time
from contextlib import closing

import numpy as np

import mdmsim
from mdmsim.kernels.jit.compile import kernel

CONFIG = "snr_db: [9, 11]\nchannel: {kind: measured, file: stack.npy}\nestimators: [admm, gated]\ntrials: 1500\n"
PLUGIN = """
import os, pathlib, time
import mdmsim

@mdmsim.register("gated")
class Gated(mdmsim.Estimator):
    def estimate(self, inputs, intensities):
        if len(inputs) < 256 and "GATE" in os.environ:  # the last, short block
            pathlib.Path(os.environ["GATE"], f"waiting-{os.getpid()}").touch()
            while pathlib.Path(os.environ["GATE"], "hold").exists():
                time.sleep(0.02)
        return mdmsim.estimate(inputs, intensities)
"""
COMMAND = ["mdmsim", "run", "my.yaml", "--plugin", "gated.py", "--out", "out"]


def stack():
    """Large enough to travel apart from the tasks."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(1500, 4, 8)).view(complex))[0]


def prepare(folder, monkeypatch):
    """Write the files, and return the ber.csv of an undisturbed run in this process."""
    np.save(folder / "stack.npy", stack())
    (folder / "my.yaml").write_text(CONFIG)
    (folder / "gated.py").write_text(PLUGIN)
    exec(PLUGIN, {"__name__": "reference"})
    mdmsim.run(folder / "my.yaml", folder / "reference")
    (folder / "hold").touch()
    monkeypatch.setenv("GATE", str(folder))
    return (folder / "reference" / "ber.csv").read_bytes()


def waiting(folder):
    """The processes that have reached the gate."""
    return [int(path.name.partition("-")[2]) for path in folder.glob("waiting-*")]


def stored_blocks(folder):
    with closing(sqlite3.connect(folder / "run.sqlite", timeout=30)) as database:
        return database.execute("SELECT count(*) FROM blocks").fetchone()[0]


def register_compiling():
    """An estimator with a kernel that no cache holds."""

    @mdmsim.register("compiling")
    class Compiling(mdmsim.Estimator):
        def estimate(self, inputs, intensities):
            kernel(lambda: 1)()
            time.sleep(0.6)
            print("compiled", file=sys.stderr, flush=True)
            return mdmsim.estimate(inputs, intensities)
