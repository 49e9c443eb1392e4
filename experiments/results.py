"""Make results/ again: `python -m experiments.results [NAME ...]`, from the checkout.

The runs themselves are kept under runs/results, so a second call only redraws. Remove that folder after a
change to the model.
"""

import shutil
import sys
from pathlib import Path

from mdmsim.cli import main

RUNS, RESULTS = Path("runs/results"), Path("results")
# Each bundled config, and the files of its run that are worth keeping.
KEPT = {
    "overnight": ["ber.csv", "penalty.csv", "ber.png", "penalty_vs_modes.png", "crosstalk_vs_modes.png"],
    "training_length": ["penalty.csv", "penalty_vs_training_length.png", "crosstalk_vs_training_length.png"],
    "training_kinds": ["penalty.csv", "penalty_vs_training_length.png"],
    "mode_groups": ["penalty.csv", "penalty_vs_channel_crosstalk_db.png"],
    "mesh": ["penalty.csv", "penalty_vs_phase_bits.png"],
    "drift": ["ber.csv", "ber_vs_update_interval_ms.png"],
    "mdl": ["penalty.csv", "penalty_vs_mdl_db.png"],
    "short_training": ["penalty.csv"],
}

for name in sys.argv[1:] or ["paper", *KEPT]:
    if name not in ("paper", *KEPT):
        sys.exit(f"no result '{name}'; choose from paper, {', '.join(KEPT)}")
    if code := main([*(["figures"] if name == "paper" else ["run", name]), "--out", str(RUNS / name)]):
        sys.exit(code)
    (RESULTS / name).mkdir(parents=True, exist_ok=True)
    for file in KEPT.get(name) or [path.name for path in (RUNS / name).glob("*.*")]:
        shutil.copyfile(RUNS / name / file, RESULTS / name / file)
