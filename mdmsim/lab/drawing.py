"""The picture of an estimated matrix, of its held-out fit, and of what was found for each detector."""

import io
import warnings
from typing import Any

from mdmsim.report.plots.style import COLOURS, literal, plotting

# isort: split
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdmsim.lab.fitting import Result
from mdmsim.lab.scoring import Score

_MOST_POINTS = 20_000
_MOST_ROWS = 256  # of the matrix; the picture has no room for more
_MOST_PIXELS = 512  # along a side of a map


def draw(result: Result, frame_shape: tuple[int, ...] | None, source: str, method: str) -> bytes:
    """A PNG. Values for each detector are maps if the detectors are the pixels of a frame."""
    powers = np.einsum("ij,ij->i", result.matrix.view(float), result.matrix.view(float))
    each = [("Correlation with the fitted readings", "Correlation", result.correlations)] if frame_shape else []
    if frame_shape:
        each.append(("Power of each row", "Σ |H|² (intensity / input²)", powers))
    if np.nan_to_num(result.backgrounds).any():
        each.append(("Background", "Intensity", result.backgrounds))
    if result.saturated.any():
        each.append(("Saturated readings", "Readings", result.saturated))
    count = 2 + 2 * bool(result.score) + len(each)
    columns = {2: 2, 3: 3, 4: 2, 5: 3, 6: 3}.get(count, 4)
    rows, buffer = -(-count // columns), io.BytesIO()
    with plotting(), warnings.catch_warnings():
        # A file name in a script that the font lacks says nothing about the result.
        warnings.filterwarnings("ignore", message="Matplotlib currently does not support")
        figure = Figure(figsize=(4.4 * columns, 3.7 * rows))
        figure.suptitle(f"{literal(source)}: {literal(method)}")
        panels = (figure.add_subplot(rows, columns, place + 1) for place in range(count))
        _draw_matrix(next(panels), next(panels), result.matrix)
        if result.score:
            _draw_prediction(next(panels), result.score)
            _draw_correlations(next(panels), result.sample, result.score.correlations)
        for title, label, values in each:
            axes = next(panels)
            axes.set_title(title)
            if frame_shape:
                _draw_map(axes, values.reshape(frame_shape), label)
            else:
                _draw_points(axes, np.arange(len(values)), values, label)
        figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _image(axes: Axes, values: np.ndarray, colours: str, label: str, **options: Any) -> None:
    image = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="white"), interpolation="nearest", **options)
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _draw_matrix(left: Axes, right: Axes, matrix: np.ndarray) -> None:
    step = -(-len(matrix) // _MOST_ROWS)
    shown = matrix[::step]
    magnitude = np.abs(shown)
    strongest = np.take_along_axis(shown, np.nan_to_num(magnitude).argmax(axis=1, keepdims=True), axis=1)
    phase = np.angle(shown * strongest.conj())
    panels = (
        (left, magnitude, "viridis", (0, None), "Magnitude", "|H| (√intensity / input)"),
        (right, phase, "twilight", (-np.pi, np.pi), "Phase, from each row's largest entry", "Phase (rad)"),
    )
    extent = -0.5, matrix.shape[1] - 0.5, (len(shown) - 0.5) * step, -0.5 * step
    for axes, values, colours, (low, high), title, label in panels:
        _image(axes, values, colours, label, vmin=low, vmax=high, aspect="auto", extent=extent)
        axes.set(title=title, xlabel="Input mode", ylabel="Detector" + f" (one in {step:,} shown)" * (step > 1))


def _draw_map(axes: Axes, values: np.ndarray, label: str) -> None:
    (height, width), step = values.shape, -(-max(values.shape) // _MOST_PIXELS)
    shown = values[::step, ::step]
    finite = shown[np.isfinite(shown)]
    # A few hot pixels must not take the whole scale.
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 0)
    limits = {"vmin": low, "vmax": high} if low < high else {}
    aspect = "equal" if max(height, width) <= 4 * min(height, width) else "auto"
    _image(axes, shown, "viridis", label, aspect=aspect, extent=(-0.5, width - 0.5, height - 0.5, -0.5), **limits)
    axes.set(xlabel="Pixel column", ylabel="Pixel row")


def _draw_points(axes: Axes, detectors: np.ndarray, values: np.ndarray, label: str) -> None:
    step = -(-len(values) // _MOST_POINTS)
    axes.scatter(detectors[::step], values[::step], s=2 if len(values) > 1000 else 12, color=COLOURS[0], lw=0)
    axes.set(xlabel="Detector", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _draw_prediction(axes: Axes, score: Score) -> None:
    measured, predicted = score.measured.ravel(), score.predicted.ravel()
    shown = np.random.default_rng(0).choice(measured.size, min(measured.size, _MOST_POINTS), replace=False)
    size, alpha = (4, 0.3) if len(shown) > 1000 else (12, 0.7)
    axes.scatter(measured[shown], predicted[shown], s=size, alpha=alpha, lw=0, color=COLOURS[0])
    ends = np.nanmin(measured), np.nanmax(measured)
    axes.plot(ends, ends, color="black", linewidth=0.8, label="Perfect prediction")
    axes.set(
        title=f"Held-out measurements: relative error {score.relative_error:.1%}",
        xlabel="Measured intensity, less any background",
        ylabel="Predicted intensity",
    )
    axes.legend(loc="upper left")


def _draw_correlations(axes: Axes, detectors: np.ndarray, correlations: np.ndarray) -> None:
    median = float(np.nanmedian(correlations))
    _draw_points(axes, detectors, correlations, "Correlation")
    axes.axhline(median, color="black", linewidth=0.8)
    axes.set(title=f"Held-out correlation: median {median:.3f}", ylim=(min(0.8, np.nanmin(correlations) - 0.05), 1.005))
