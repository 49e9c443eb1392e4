"""The look of the plots, the words on them, and saving."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mdmsim.arrays import write_atomically

# Okabe and Ito's colours stay apart in colour blindness; markers and dashes do the same in grey print.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31", "#444444"]
MARKERS = ["o", "s", "^", "D", "P", "<", ">", "p", "h"]
DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))]
SIGNATURE = "mdmsim plot"

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.usetex": False,
    "figure.constrained_layout.use": True,
}
_AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "modes": "Modes, D",
    "training_length": "Training length, N",
    "length_per_mode": "Training symbols per mode, N / D",
    "iterations": "Iterations",
    "mdl_db": "Mode-dependent loss (dB)",
    "channel_crosstalk_db": "Crosstalk between groups (dB)",
    "extinction_db": "Extinction ratio (dB)",
    "shot_noise": "Shot over thermal noise variance",
    "phase_error_rad": "Phase error (rad)",
    "phase_bits": "Phase resolution (bits)",
    "update_interval_ms": "Update interval (ms)",
    "coherence_time_ms": "Coherence time (ms)",
}
_SHORT_NAMES = {"modes": "D", "training_length": "N", "target_ber": "BER", "snr_db": "SNR (dB)"}
_SELF_EVIDENT = {
    "estimator",
    "compensation",
    "channel",
    "training",
    "modulation",
    "tally",
    "processing",
    "file",
}


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics, and cut to a length that leaves room for the plot."""
    shown = " ".join(str(text).split())
    return (shown if len(shown) <= 60 else shown[:59] + "…").replace("$", r"\$")


def axis_name(column: str) -> str:
    return _AXIS_NAMES.get(column, literal(column))


def caption(columns: list[str], cells: tuple[Any, ...]) -> str:
    parts = []
    for column, cell in zip(columns, cells, strict=True):
        if column == "refinement":
            parts.append("unrefined" if cell == "none" else "refined")
        elif cell is not None:
            text = literal(f"{cell:g}" if isinstance(cell, float) else cell)
            parts.append(text if column in _SELF_EVIDENT else f"{_SHORT_NAMES.get(column, column)} = {text}")
    return ", ".join(parts)


@contextmanager
def plotting() -> Iterator[None]:
    """Build and save figures in here; the caller's own matplotlib settings are left alone."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def save(figure: Figure, stem: Path) -> list[Path]:
    """Write `stem` as PNG and PDF. Neither holds a date, so equal plots are equal files."""
    paths = []
    for suffix, metadata in (
        ("png", {"Software": SIGNATURE}),
        ("pdf", {"Creator": SIGNATURE, "CreationDate": None}),
    ):
        data = io.BytesIO()
        figure.savefig(data, format=suffix, dpi=200, metadata=metadata)
        figure.set_layout_engine("none")  # the layout is found once
        paths.append(stem.with_name(f"{stem.name}.{suffix}"))
        write_atomically(paths[-1], data.getvalue())
    return paths
