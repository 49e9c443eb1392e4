"""A sweep that cannot finish while a file `hold` exists, so that a test can disturb it in mid-run."""

import sqlite3
from contextlib import closing

import mdmsim

CONFIG = "snr_db: [9, 11]\nmodes: 4\nestimators: [admm, gated]\ntrials: 1500\n"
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


def prepare(folder, monkeypatch):
    """Write the files, and return the ber.csv of an undisturbed run in this process."""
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
