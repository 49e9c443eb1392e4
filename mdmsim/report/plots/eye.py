"""The eye diagram, from the waveforms that a point's survey kept."""

from math import inf

import numpy as np

from mdmsim.report.plots.chart import Chart, Measure
from mdmsim.report.plots.legend import Looks, ink, width
from mdmsim.report.plots.library import Axes, rcParams
from mdmsim.report.plots.words import caption
from mdmsim.report.tables.records import Record, varying
from mdmsim.sweep.eyes import unpacked

_PLACES = {
    "uncompensated": "Without compensation",
    "compensated": "With compensation",
    "equalized": "After the feed-forward equalizer",
}


def eye_chart(curves: list[Record], penalties: list[Record], columns: list[str], swept: str) -> Chart | None:
    """Of a point from each curve, the one that shows most: with an equalizer, and the highest penalty that is known."""
    known = {tuple(row[c] for c in columns): row["penalty_db"] for row in penalties if row["penalty_db"] is not None}

    def telling(row: Record) -> tuple[bool, int, float]:
        penalty = known.get(tuple(row[column] for column in columns), -inf)
        return penalty > -inf, len(row["_point"].survey["eye"]["waveforms"]), penalty

    if not (rows := [row for row in curves if row.get("_point") and "eye" in row["_point"].survey]):
        return None
    row = max(rows, key=telling)
    eye, own = row["_point"].survey["eye"], [*varying(curves, columns), swept]
    records = [row | {"_place": _PLACES[name], "_eye": packed} for name, packed in eye["waveforms"].items()]
    remarks = [caption(own, [row[column] for column in own]), f"first trial, detector {eye['detector']}, without noise"]
    meaning = (
        "The filtered intensity at one detector, with 256 symbols laid over each other. The detector samples at time "
        "0, so the wider the openings there, the more noise the link can bear."
    )
    measure = Measure("_eye", "Intensity over the mean power", "Eye diagram", meaning, apart=("_place",), draw=_draw)
    return Chart(records, ["_place"], None, measure, remarks)


def _draw(axes: Axes, looks: Looks, curves: list[list[Record]]) -> None:
    from scipy.interpolate import CubicSpline  # slow to import, and most runs have no eye

    waveform = unpacked(curves[0][0]["_eye"])
    symbols, instants = waveform.shape
    smooth = CubicSpline(np.arange(waveform.size + 1) / instants, [*waveform.flat, waveform[0, 0]], bc_type="periodic")
    times = np.append(np.linspace(-1, 1, 65), np.nan)  # the gap lifts the pen
    colour = next(iter(rcParams["axes.prop_cycle"])).get("color", ink())
    for part in np.array_split(np.arange(symbols), 32):  # a line does not darken where it crosses itself
        heights = smooth(part[:, None] + times).ravel()
        axes.plot(np.tile(times, len(part)), heights, "-", marker="", color=colour, alpha=0.3, linewidth=width(0.45))
    axes.axvline(0, color=ink(), linewidth=width(0.5), linestyle=":")
    axes.set(xlabel="Time (symbols)", xlim=(-1, 1))
