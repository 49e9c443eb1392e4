"""The benchmark: `python -m experiments.benchmark [PART ...] [--out DIR]`, from the checkout, on an idle machine."""

import argparse
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from experiments.benchmark import (
    camera,
    convergence,
    first_run,
    flags,
    large,
    paths,
    peers,
    scaling,
    setups,
    sweeps,
    tracking,
    waveform,
)
from mdmsim import ModelWarning
from mdmsim.report.summary import text_table
from mdmsim.report.tables.csv_files import write_csv

PARTS = {
    "peers": peers.against_peers,
    "sweeps": sweeps.overheads,
    "first_run": first_run.first_run,
    "kernels": scaling.kernels,
    "scaling": scaling.time_and_memory,
    "convergence": convergence.convergence,
    "tracking": tracking.against_numpy,
    "tracker": tracking.from_python,
    "paths": paths.likelihood_paths,
    "setups": setups.trial_costs,
    "locking": setups.locking_costs,
    "waveform": waveform.reach_trial,
    "spreads": waveform.long_spreads,
    "large": large.large_link,
    "camera": camera.camera,
    "calibration": camera.overheads,
    "flags": flags.flags,
}

parser = argparse.ArgumentParser(prog="python -m experiments.benchmark")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
parser.add_argument("--out", type=Path, help="also write a CSV for each part into this folder")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"no part {unknown.pop()}; choose from {', '.join(PARTS)}")

warnings.simplefilter("ignore", ModelWarning)  # the paper's iteration counts are used at every size, on purpose
with threadpool_limits(1):
    for name in options.parts or PARTS:
        records = [
            {key: float(f"{cell:.3g}") if isinstance(cell, float) else cell for key, cell in record.items()}
            for record in PARTS[name]()
        ]
        print(f"\n{name}\n{text_table(list(records[0]), [list(record.values()) for record in records])}", flush=True)
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            write_csv(options.out / f"{name}.csv", records)
