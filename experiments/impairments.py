"""What each impairment of the bundled `whole_link` costs: `python -m experiments.impairments [FOLDER]`.

Each is measured twice: as what it adds to a link that has no other, and as what the whole link gains without it. All
runs have the same seed, so they meet the same fibres. FOLDER gets impairments.csv and impairments.png.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import yaml

import mdmsim
from mdmsim.report.tables.csv_files import write_csv

CONFIG = Path(__file__).parents[1] / "configs" / "whole_link.yaml"

# Each impairment, and the keys that bring it in. Without a key, its default holds.
IMPAIRMENTS = {
    "Chromatic dispersion": ["channel.dispersion_ps_per_nm_km"],
    "Chirp": ["waveform.chirp"],
    "Intensity noise": ["lasers.rin_db_per_hz"],
    "Leakage between groups": ["channel.crosstalk_db"],
    "The fibre's motion": ["drift", "tracking", "mesh.settling_us", "controller.gflops"],
    "The chip's errors and gains": [
        "mesh.splitter_error_rad",
        "mesh.phase_error_rad",
        "mesh.heater_crosstalk",
        "mesh.heater_slope_error",
        "controller.gain_error_db",
    ],
}


class Cost(NamedTuple):
    """What an impairment costs in sensitivity, in optical dB."""

    impairment: str
    alone_db: float
    in_whole_link_db: float


def config_without(impairments: Iterable[str]) -> dict[str, Any]:
    config = yaml.safe_load(CONFIG.read_text(encoding="utf-8"))
    for impairment in impairments:
        for key in IMPAIRMENTS[impairment]:
            stage, _, parameter = key.partition(".")
            if parameter:
                del config[stage][parameter]
            else:
                del config[stage]
    return config


def sensitivity_without(impairments: Iterable[str]) -> float:
    """Return the sensitivity in dBm."""
    (row,) = mdmsim.run(config_without(impairments), workers=None).penalty
    return row["sensitivity_dbm"]


def draw(costs: list[Cost], whole_dbm: float, clean_dbm: float) -> plt.Figure:
    figure, panel = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    places = np.arange(len(costs))
    gains = panel.barh(places - 0.2, [cost.in_whole_link_db for cost in costs], 0.4, label="In the whole link")
    alone = panel.barh(places + 0.2, [cost.alone_db for cost in costs], 0.4, label="Alone", color="0.7")
    for bars in gains, alone:
        panel.bar_label(bars, fmt=lambda db: f"{db:z.2f}".replace("-", "−"), padding=3, fontsize="small")
    panel.set_yticks(places, [cost.impairment for cost in costs])
    panel.invert_yaxis()
    panel.margins(x=0.15)
    panel.set_xlabel("Extra optical power needed (dB)")
    figure.suptitle(
        f"Sensitivity: {whole_dbm:.1f} dBm with all of these, and {clean_dbm:.1f} dBm with none".replace("-", "−")
    )
    panel.legend(loc="lower right")
    return figure


def main(folder: Path) -> None:
    whole_dbm = sensitivity_without([])
    clean_dbm = sensitivity_without(IMPAIRMENTS)
    costs = []
    for impairment in IMPAIRMENTS:
        others = [other for other in IMPAIRMENTS if other != impairment]
        alone_db = sensitivity_without(others) - clean_dbm
        in_whole_link_db = whole_dbm - sensitivity_without([impairment])
        costs.append(Cost(impairment, alone_db, in_whole_link_db))
    costs.sort(key=lambda cost: cost.in_whole_link_db, reverse=True)
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "impairments.csv", [cost._asdict() for cost in costs])
    draw(costs, whole_dbm, clean_dbm).savefig(folder / "impairments.png", dpi=150)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/impairments"))
