"""The eye diagram, from the waveforms that a point's survey kept."""

from math import inf

import numpy as np

from mdmsim.report.plots.chart import Chart, Measure, NamedCharts
from mdmsim.report.plots.library import Axes, rcParams
from mdmsim.report.plots.looks import Looks, ink, line_width
from mdmsim.report.plots.sweep import Sweep
from mdmsim.report.plots.words import caption
from mdmsim.report.tables.records import Record, cells_of, having, varying
from mdmsim.sweep.eyes import unpacked

_PLACES = {
    "uncompensated": "Without compensation",
    "compensated": "With compensation",
    "equalized": "After the feed-forward equalizer",
}
_MEANING = (
    "The filtered intensity at one detector, with 256 symbols laid over each other. The detector samples at time 0, so "
    "the wider the openings there, the more noise the link can bear."
)
_LINES = 32  # A line does not darken where it crosses itself, so the symbols are shared out among so many.


def eye_charts(sweep: Sweep) -> NamedCharts:
    """The eye of the curve that shows most: one with a penalty, then one with an equalizer, then the worst."""
    points = [point for point in having(sweep.curves, "_point") if "eye" in point["_point"].survey]
    if not points:
        return
    penalties = {cells_of(row, sweep.columns): row["penalty_db"] for row in having(sweep.penalty, "penalty_db")}

    def interest(point: Record) -> tuple[bool, int, float]:
        curve = cells_of(point, sweep.columns)
        return curve in penalties, len(point["_point"].survey["eye"]["waveforms"]), penalties.get(curve, -inf)

    point = max(points, key=interest)
    eye = point["_point"].survey["eye"]
    records = [point | {"_place": _PLACES[place], "_eye": packed} for place, packed in eye["waveforms"].items()]
    settings = [*varying(sweep.curves, sweep.columns), sweep.strength]
    remarks = [f"{caption(settings, cells_of(point, settings))}: first trial, detector {eye['detector']}, no noise."]
    if len(points) > 1:
        remarks.append(f"This is one of {len(points)} curves. Select rows to see another.")
    measure = Measure(
        "_eye", "Intensity over the mean power", "Eye diagram", _MEANING, panel_columns=("_place",), draw=_draw
    )
    yield "eye", Chart(records, ["_place"], None, measure, remarks)


def _draw(axes: Axes, looks: Looks, curves: list[list[Record]]) -> None:
    """Draw an eye diagram: the stored waveform, smoothed and overlaid in stretches of two symbols."""
    from scipy.interpolate import CubicSpline  # It is slow to import, and most runs have no eye.

    waveform = unpacked(curves[0][0]["_eye"])
    symbols, instants = waveform.shape
    closed_loop = [*waveform.flat, waveform[0, 0]]
    intensity_at = CubicSpline(np.arange(len(closed_loop)) / instants, closed_loop, bc_type="periodic")
    times = np.append(np.linspace(-1, 1, 65), np.nan)  # The NaN breaks the line between one symbol and the next.
    colour = next(iter(rcParams["axes.prop_cycle"])).get("color", ink())
    look = {"linestyle": "-", "marker": "", "color": colour, "alpha": 0.3, "linewidth": line_width(0.45)}
    for centres in np.array_split(np.arange(symbols), _LINES):
        axes.plot(np.tile(times, len(centres)), intensity_at(centres[:, None] + times).ravel(), **look)
    axes.axvline(0, color=ink(), linewidth=line_width(0.5), linestyle=":")
    axes.set(xlabel="Time (symbols)", xlim=(-1, 1))
