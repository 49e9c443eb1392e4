"""The picture of an estimated matrix and of its held-out fit."""

import io
import warnings

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdmsim.lab.fitting import Score

_MOST_POINTS = 20_000


def draw(matrix: np.ndarray, score: Score | None, title: str) -> bytes:
    """A PNG of the magnitude and phase of `matrix` (L, D) and, if there is a score, of the held-out fit."""
    figure = Figure(figsize=(10, 8.5 if score else 4.5), layout="constrained")
    figure.suptitle(title, parse_math=False, usetex=False)
    axes = figure.subplots(2 if score else 1, 2).ravel()
    _draw_matrix(figure, axes[0], axes[1], matrix)
    if score:
        _draw_prediction(axes[2], score)
        _draw_correlations(axes[3], score.correlations)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A file name in a script that the font lacks says nothing about the result.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _draw_matrix(figure: Figure, left: Axes, right: Axes, matrix: np.ndarray) -> None:
    magnitude = np.abs(matrix)
    strongest = np.take_along_axis(matrix, np.nan_to_num(magnitude).argmax(axis=1, keepdims=True), axis=1)
    phase = np.angle(matrix * strongest.conj())
    panels = (
        (left, magnitude, "viridis", (0, None), "Magnitude", "|H| (√intensity / input)"),
        (right, phase, "twilight", (-np.pi, np.pi), "Phase, from each row's largest entry", "Phase (rad)"),
    )
    for axes, values, colours, (low, high), title, label in panels:
        palette = colormaps[colours].with_extremes(bad="white")
        image = axes.imshow(values, cmap=palette, vmin=low, vmax=high, aspect="auto", interpolation="nearest")
        figure.colorbar(image, ax=axes, label=label)
        axes.set(title=title, xlabel="Input mode", ylabel="Detector")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_prediction(axes: Axes, score: Score) -> None:
    measured, predicted = score.measured.ravel(), score.predicted.ravel()
    shown = np.random.default_rng(0).permutation(measured.size)[:_MOST_POINTS]
    crowded = len(shown) > 1000
    axes.scatter(measured[shown], predicted[shown], s=5 if crowded else 14, alpha=0.3 if crowded else 0.7, lw=0)
    ends = np.nanmin(measured), np.nanmax(measured)
    axes.plot(ends, ends, color="black", linewidth=0.8, label="Perfect prediction")
    axes.set(
        title=f"Held-out measurements: relative error {score.relative_error:.1%}",
        xlabel="Measured intensity",
        ylabel="Predicted intensity",
    )
    axes.legend(loc="upper left", frameon=False)


def _draw_correlations(axes: Axes, correlations: np.ndarray) -> None:
    median = float(np.nanmedian(correlations))
    axes.plot(correlations, ".")
    axes.axhline(median, color="black", linewidth=0.8)
    axes.set(
        title=f"Held-out correlation: median {median:.3f}",
        xlabel="Detector",
        ylabel="Correlation",
        ylim=(min(0.8, np.nanmin(correlations) - 0.05), 1.005),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
