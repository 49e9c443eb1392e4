"""Make results/ again: `python -m experiments.results [NAME ...]`, from the checkout.

The runs themselves are kept under runs/results, so a second call only redraws. Remove that folder after a
change to the model.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from mdmsim.cli import main

RUNS, RESULTS = Path("runs/results"), Path("results")
# Each bundled config, and the files of its run that are worth keeping.
KEPT = {
    "overnight": [
        "ber.csv",
        "penalty.csv",
        "penalty_vs_modes.png",
        "iterations_vs_modes.png",
        "operations_vs_modes.png",
    ],
    "training_length": ["penalty.csv", "penalty_vs_training_length.png"],
    "training_kinds": ["penalty.csv", "penalty_vs_training_length.png"],
    "short_training": ["penalty.csv"],
    "refinement": ["penalty.csv"],
    "mode_groups": ["penalty.csv", "penalty_vs_channel_crosstalk_db.png"],
    "mesh": ["penalty.csv", "penalty_vs_phase_bits.png"],
    "chip": ["penalty.csv", "penalty_vs_settings.png"],
    "chip_drift": ["penalty.csv", "penalty_vs_coherence_time_ms.png"],
    "rough_chip": ["penalty.csv", "penalty_vs_settings.png"],
    "rough_drift": ["penalty.csv", "penalty_vs_coherence_time_ms.png"],
    "raw_chip": ["penalty.csv", "penalty_vs_phase_error_rad.png"],
    "mdl": ["penalty.csv", "penalty_vs_mdl_db.png"],
    "thresholds": ["penalty.csv", "outage.png"],
    "drift": ["ber.csv", "ber_vs_update_interval_ms.png"],
    "tracking": ["penalty.csv", "penalty_vs_operations.png", "crosstalk_vs_time.png"],
    "tracking_chip": ["ber.csv", "penalty.csv", "penalty_vs_downtime.png"],
    "tracking_smoothness": ["penalty.csv"],
    "tracking_delay": ["penalty.csv", "penalty_vs_delay_ms.png"],
    "tracking_loss": ["penalty.csv"],
    "reach": ["penalty.csv", "sensitivity_vs_length_km.png", "eye.png"],
    "dispersion": ["penalty.csv", "penalty_vs_length_km.png"],
    "whole_link": ["ber.csv", "penalty.csv"],
}
# The other results, and a pattern for the files of each.
OTHERS = {"paper": "*.*", "tutorial": "*.png", "lab": "*.png", "impairments": "*.*"}


def make(name: str) -> int:
    """Make a result in its folder under RUNS, and return the exit code."""
    folder = RUNS / name
    if name in KEPT:
        return main(["run", name, "--out", str(folder)])
    if name == "paper":
        return main(["figures", "--out", str(folder)])
    if name == "impairments":
        return subprocess.run([sys.executable, "-m", "experiments.impairments", folder]).returncode
    # The rest are drawn by the examples on the manual's page of that name.
    folder.mkdir(parents=True, exist_ok=True)
    steps = re.findall(r"```python\n(.*?)```", Path(f"docs/{name}.md").read_text(encoding="utf-8"), re.DOTALL)
    return subprocess.run([sys.executable, "-c", "\n".join(steps)], cwd=folder).returncode


for name in sys.argv[1:] or [*OTHERS, *KEPT]:
    if name not in (*OTHERS, *KEPT):
        sys.exit(f"There is no result '{name}'. Choose from {', '.join([*OTHERS, *KEPT])}.")
    if code := make(name):
        sys.exit(code)
    files = KEPT.get(name) or [path.name for path in (RUNS / name).glob(OTHERS[name])]
    if missing := [file for file in files if not (RUNS / name / file).is_file()]:
        sys.exit(f"The run of {name} wrote no {', '.join(missing)}.")
    shutil.rmtree(RESULTS / name, ignore_errors=True)
    (RESULTS / name).mkdir(parents=True)
    for file in files:
        shutil.copyfile(RUNS / name / file, RESULTS / name / file)
