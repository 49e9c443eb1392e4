"""Figs. 1, 4, 5 and 6, sized for a journal's column (3.5 in) or page (7.2 in)."""

from typing import Any

from mdmsim.analysis.penalty import q_db
from mdmsim.report.plots.library import Axes, Figure
from mdmsim.report.plots.style import COLOURS, DASHES, MARKERS
from mdmsim.report.tables.records import Record, group_by

NAMES = {"projected_gradient": "Projected gradient", "nesterov": "Nesterov", "admm": "ADMM"}
_REFERENCE: dict[str, Any] = {"color": "0.4", "linestyle": DASHES[3], "label": "Interior point"}
_IDEAL: dict[str, Any] = {"color": "black", "linewidth": 0.8, "label": "Crosstalk-free"}


def _look(estimator: str) -> dict[str, Any]:
    if estimator not in NAMES:
        return _REFERENCE
    k = list(NAMES).index(estimator)
    # Nested marker sizes keep all three visible where the curves coincide.
    size = (7.0, 4.6, 2.8)[k]
    return {
        "color": COLOURS[k],
        "marker": MARKERS[k],
        "markersize": size,
        "linestyle": DASHES[k],
        "label": NAMES[estimator],
    }


def _column(records: list[Record], name: str) -> list[Any]:
    return [record[name] for record in records]


def _penalties(records: list[Record], end: str = "ber") -> list[float]:
    """How far each point lies to the right of the crosstalk-free curve."""
    return [record["snr_db"] - q_db(record[end]) for record in records]


def _reference_band(axes: Axes, xs: list[float], records: list[Record]) -> None:
    """The other curves share its trials, so they rise and fall with it."""
    ends = _penalties(records, "ber_low"), _penalties(records, "ber_high")
    band = axes.fill_between(xs, *ends, color="0.5", alpha=0.15, linewidth=0)
    axes.legend([band], ["95 % interval of interior point"], loc="lower left", fontsize=7, handlelength=1.5)
    axes.set_ylabel("SNR penalty (dB)")


def momentum(records: list[Record]) -> Figure:
    figure = Figure(figsize=(3.5, 2.5))
    axes = figure.subplots()
    axes.plot(_column(records, "iteration"), _column(records, "gamma"), color=COLOURS[0], marker="o", markersize=3)
    axes.set(xlabel="Iteration, $k$", ylabel=r"$\gamma[k]$", ylim=(0, 1.05))
    return figure


def convergence(records: list[Record]) -> Figure:
    figure = Figure(figsize=(3.5, 4.8))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    curves = group_by(records, ["estimator"])
    (optimum,) = curves.pop(("interior_point",))
    for (estimator,), own in curves.items():
        look = _look(estimator) | {"markersize": 4, "markevery": [0, 1, 2, 4, 6, 9, 14, 19, 29, 49, 69, 99]}
        top.plot(_column(own, "iterations"), _column(own, "ber"), **look)
        bottom.plot(_column(own, "iterations"), _penalties(own), **look)
    (least,) = _penalties([optimum])
    _reference_band(bottom, [1, own[-1]["iterations"]], [optimum, optimum])
    top.axhline(optimum["ber"], **_REFERENCE)
    top.axhline(optimum["ber_ideal"], **_IDEAL)
    bottom.axhline(least, **_REFERENCE)
    top.set(xscale="log", yscale="log", ylabel="Average BER", title=f"Digital precoder, SNR = {optimum['snr_db']:g} dB")
    bottom.set(xlabel="Iterations", ylim=(0.7 * least, 2 * least))
    bottom.set_xticks([1, 2, 5, 10, 20, 50, 100], ["1", "2", "5", "10", "20", "50", "100"])
    top.legend(loc="upper right", fontsize=7, handlelength=2.2)
    return figure


def ber_curves(records: list[Record]) -> Figure:
    links = group_by(records, ["compensation"])
    figure = Figure(figsize=(3.7 * len(links) - 0.2, 4.8))
    grid = figure.subplots(2, len(links), sharex=True, squeeze=False, height_ratios=[3, 2])
    for ((compensation,), link), top, bottom in zip(links.items(), *grid, strict=True):
        for (estimator,), own in group_by(link, ["estimator"]).items():
            top.plot(_column(own, "snr_db"), _column(own, "ber"), **_look(estimator))
            bottom.plot(_column(own, "snr_db"), _penalties(own), **_look(estimator) | {"markersize": 4})
            if estimator not in NAMES:
                _reference_band(bottom, _column(own, "snr_db"), own)
        top.plot(_column(own, "snr_db"), _column(own, "ber_ideal"), **_IDEAL)
        top.set(yscale="log", ylabel="Average BER", title=compensation.replace("_", " ").capitalize())
        bottom.set_xlabel("SNR (dB)")
        bottom.margins(y=0.25)
    grid[0, 0].legend(loc="lower left")
    return figure
