"""The picture of an estimated matrix, of its held-out fit, and of what was found for each detector."""

import io
import warnings
from typing import Any

import numpy as np

from mdmsim.lab.fitting import DOUBTFUL, Result
from mdmsim.lab.scoring import Score
from mdmsim.report.plots.library import Axes, Figure, colormaps, ticker
from mdmsim.report.plots.style import COLOURS, Plot, literal, plotting

_MOST_POINTS = 20_000
_MOST_ROWS = 256  # of the matrix; the picture has no room for more
_MOST_PIXELS = 512  # along a side of a map


def as_png(result: Result, frame_shape: tuple[int, ...] | None, title: str) -> bytes:
    with plotting(), warnings.catch_warnings(), io.BytesIO() as buffer:
        # A file name in a script that the font lacks says nothing about the result.
        warnings.filterwarnings("ignore", message="Matplotlib currently does not support")
        draw(result, frame_shape, title).savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def draw(result: Result, frame_shape: tuple[int, ...] | None, title: str) -> Figure:
    """Values for each detector are maps if the detectors are the pixels of a frame."""
    powers = np.vecdot(result.matrix, result.matrix).real
    each = [
        (frame_shape, "Row error", "Relative error", result.errors),
        (frame_shape, "Power of each row", "Σ |H|² (intensity / input²)", powers),
        (result.references is not None, "Unmodulated light", "Field (√intensity)", result.references),
        (np.nan_to_num(result.backgrounds).any(), "Background", "Intensity", result.backgrounds),
        (result.counts[0].any(), "Saturated readings", "Readings", result.counts[0]),
    ]
    maps = [(name, label, np.asarray(values)) for shown, name, label, values in each if shown]
    count = 3 + bool(result.score) + len(maps)
    columns = {3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4)
    rows = -(-count // columns)
    figure = Plot(figsize=(4.4 * columns, 3.7 * rows), layout="constrained")
    figure.suptitle(": ".join(map(literal, title.split("\n"))))
    panels = (figure.add_subplot(rows, columns, place + 1) for place in range(count))
    _draw_matrix(next(panels), next(panels), result.matrix, result.references is not None)
    if result.score:
        _draw_prediction(next(panels), result.score)
    _draw_errors(next(panels), result.errors, result.doubtful)
    for axes, (name, label, values) in zip(panels, maps, strict=True):
        axes.set_title(name)
        if frame_shape:
            _draw_map(axes, values.reshape(frame_shape), label)
        else:
            _draw_points(axes, np.arange(len(values)), values, label, color=COLOURS[0])
    return figure


def _image(axes: Axes, values: np.ndarray, colours: str, label: str, **options: Any) -> None:
    image = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="white"), interpolation="nearest", **options)
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))


def _draw_matrix(left: Axes, right: Axes, matrix: np.ndarray, referenced: bool) -> None:
    step = -(-len(matrix) // _MOST_ROWS)
    shown = matrix[::step]
    magnitude = np.abs(shown)
    strongest = np.take_along_axis(shown, np.nan_to_num(magnitude).argmax(axis=1, keepdims=True), axis=1)
    phase = np.angle(shown if referenced else shown * strongest.conj())
    origin = "the unmodulated light" if referenced else "each row's largest entry"
    panels = (
        (left, magnitude, "viridis", (0, None), "Magnitude", "|H| (√intensity / input)"),
        (right, phase, "twilight", (-np.pi, np.pi), f"Phase, from {origin}", "Phase (rad)"),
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


def _draw_points(axes: Axes, detectors: np.ndarray, values: np.ndarray, name: str, **options: Any) -> None:
    step = 1 + len(values) // _MOST_POINTS
    axes.scatter(detectors[::step], values[::step], s=2 if len(values) > 1000 else 20, lw=0, **options)
    axes.set(xlabel="Detector", ylabel=name)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))


def _draw_prediction(axes: Axes, score: Score) -> None:
    measured, predicted = score.measured.ravel(), score.predicted.ravel()
    shown = np.random.default_rng(0).choice(measured.size, min(measured.size, _MOST_POINTS), replace=False)
    size, alpha = (4, 0.3) if len(shown) > 1000 else (12, 0.7)
    axes.scatter(measured[shown], predicted[shown], s=size, alpha=alpha, lw=0, color=COLOURS[0])
    ends = np.nanmin(measured), np.nanmax(measured)
    axes.plot(ends, ends, color="black", linewidth=0.8, label="Perfect prediction")
    axes.set(
        title=f"Held out: correlation {score.median:.3f}, error {score.relative_error:.1%}",
        xlabel="Measured intensity, less any background",
        ylabel="Predicted intensity",
    )
    axes.legend(loc="upper left")


def _draw_errors(axes: Axes, errors: np.ndarray, doubtful: np.ndarray) -> None:
    shown = np.maximum(np.nan_to_num(errors, nan=1), 1e-4)
    for rows, colour, marker, label in (
        (~doubtful, COLOURS[0], "o", "Trusted"),
        (doubtful, COLOURS[1], "X", "Doubtful"),
    ):
        options = {"color": colour, "marker": marker, "label": f"{label}: {rows.sum():,}"}
        _draw_points(axes, np.flatnonzero(rows), shown[rows], "Relative error", **options)
    axes.axhline(DOUBTFUL, color="black", linewidth=0.8)
    axes.set(title="Estimated error of each row", yscale="log", ylim=(min(shown.min(), 0.02) / 2, 4))
    axes.legend(loc="upper left", ncols=2, columnspacing=0.5, handletextpad=0, handlelength=1.5)
