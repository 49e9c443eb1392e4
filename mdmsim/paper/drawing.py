"""Figs. 1, 4, 5 and 6 and the plot of penalty against cost, sized for a journal's column (3.5 in) or page (7.2 in)."""

from typing import Any

from mdmsim.analysis.penalty import q_db
from mdmsim.report.plots.library import Axes, Figure, rc_context
from mdmsim.report.plots.style import COLOURS, DASHES, MARKERS
from mdmsim.report.results import Results
from mdmsim.report.tables.records import Record, group_by

Look = dict[str, Any]

NAMES = {"projected_gradient": "Projected gradient", "nesterov": "Nesterov", "admm": "ADMM"}
# Where the curves coincide, the markers stand inside each other, on the interior point's broad line.
_MARKER_SIZES = (7.0, 4.6, 2.8)
_INTERIOR_POINT: Look = {"color": "0.75", "linewidth": 3.5, "zorder": 1.8, "label": "Interior point"}
_CROSSTALK_FREE: Look = {"color": "black", "linewidth": 0.8, "label": "Crosstalk-free"}
_MARKED_ITERATIONS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100)


def _look(estimator: str) -> Look:
    if estimator == "interior_point":
        return _INTERIOR_POINT
    index = list(NAMES).index(estimator)
    return {
        "color": COLOURS[index],
        "marker": MARKERS[index],
        "markersize": _MARKER_SIZES[index],
        "linestyle": DASHES[index],
        "label": NAMES[estimator],
    }


def _column(records: list[Record], name: str) -> list[Any]:
    return [record[name] for record in records]


def _penalties(records: list[Record], ber_column: str = "ber") -> list[float]:
    """Return how far each point lies to the right of the crosstalk-free curve, in dB."""
    return [record["snr_db"] - q_db(record[ber_column]) for record in records]


def _draw_interval(axes: Axes, xs: list[float], interior_point: list[Record]) -> None:
    """Shade the interior point's interval. The other curves share its trials, so they rise and fall with it."""
    lows, highs = _penalties(interior_point, "ber_low"), _penalties(interior_point, "ber_high")
    band = axes.fill_between(xs, lows, highs, color="0.5", alpha=0.15, linewidth=0)
    axes.legend([band], ["95 % interval of interior point"], loc="lower left", fontsize=7, handlelength=1.5)
    axes.set_ylabel("SNR penalty (dB)")


def momentum(records: list[Record]) -> Figure:
    """Return Fig. 1."""
    figure = Figure(figsize=(3.5, 2.5))
    axes = figure.subplots()
    axes.plot(_column(records, "iteration"), _column(records, "gamma"), color=COLOURS[0], marker="o", markersize=3)
    axes.set(xlabel="Iteration, $k$", ylabel=r"$\gamma[k]$", ylim=(0, 1.05))
    return figure


def convergence(records: list[Record]) -> Figure:
    """Return Fig. 4: the BER against iterations, with the same points as penalties below it."""
    figure = Figure(figsize=(3.5, 4.8))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    curves = group_by(records, ["estimator"])
    (optimum,) = curves.pop(("interior_point",))
    for (estimator,), curve in curves.items():
        iterations = _column(curve, "iterations")
        look = _look(estimator) | {"markevery": [count in _MARKED_ITERATIONS for count in iterations]}
        top.plot(iterations, _column(curve, "ber"), **look)
        bottom.plot(iterations, _penalties(curve), **look)

    (least_penalty,) = _penalties([optimum])
    _draw_interval(bottom, [1, max(iterations)], [optimum, optimum])
    top.axhline(optimum["ber"], **_INTERIOR_POINT)
    top.axhline(optimum["ber_ideal"], **_CROSSTALK_FREE)
    bottom.axhline(least_penalty, **_INTERIOR_POINT)

    top.set(xscale="log", yscale="log", ylabel="Average BER", title=f"Digital precoder, SNR = {optimum['snr_db']:g} dB")
    bottom.set(xlabel="Iterations", ylim=(0.7 * least_penalty, 2 * least_penalty))
    ticks = [1, 2, 5, 10, 20, 50, 100]
    bottom.set_xticks(ticks, [str(tick) for tick in ticks])
    top.legend(loc="upper right", fontsize=7, handlelength=2.2)
    return figure


def ber_curves(records: list[Record]) -> Figure:
    """Return Fig. 5 or 6: the BER against SNR for each compensation, with the same points as penalties below it."""
    links = group_by(records, ["compensation"])
    figure = Figure(figsize=(3.7 * len(links) - 0.2, 4.8))
    tops, bottoms = figure.subplots(2, len(links), sharex=True, squeeze=False, height_ratios=[3, 2])
    for ((compensation,), points), top, bottom in zip(links.items(), tops, bottoms, strict=True):
        curves = group_by(points, ["estimator"])
        for (estimator,), curve in curves.items():
            top.plot(_column(curve, "snr_db"), _column(curve, "ber"), **_look(estimator))
            bottom.plot(_column(curve, "snr_db"), _penalties(curve), **_look(estimator))
        optimum = curves["interior_point",]
        snrs = _column(optimum, "snr_db")
        _draw_interval(bottom, snrs, optimum)
        top.plot(snrs, _column(optimum, "ber_ideal"), **_CROSSTALK_FREE)
        top.set(yscale="log", ylabel="Average BER", title=compensation.replace("_", " ").capitalize())
        bottom.set(xlabel="SNR (dB)", xticks=snrs)
        bottom.margins(y=0.25)
    tops[0].legend(loc="lower left")
    return figure


def penalty_against_cost(results: Results) -> Figure:
    """Return the plot that goes with Table II: what each estimator's operations buy."""
    with rc_context(
        {"figure.figsize": (3.5, 4.4), "figure.titlesize": 8, "legend.fontsize": 7, "legend.handlelength": 2}
    ):
        return results.plot("penalty_vs_cost")
