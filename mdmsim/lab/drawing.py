"""The picture of an estimated matrix, of its held-out fit, and of what was found for each detector."""

import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.calibration.wording import percent
from mdmsim.lab.fitting import DOUBTFUL, FittedMatrix
from mdmsim.lab.scoring import Score
from mdmsim.report.plots.library import Axes, Figure, colormaps, ticker
from mdmsim.report.plots.style import COLOURS, Plot, literal, plotting

_MOST_POINTS = 20_000
# The picture has no room for more rows of the matrix, or for more pixels along a side of a map.
_MOST_ROWS, _MOST_PIXELS = 256, 512


class _DetectorPanel(NamedTuple):
    """A panel that shows one value for each detector."""

    title: str
    label: str
    values: np.ndarray


def as_png(make_figure: Callable[[], Figure]) -> bytes:
    """The figure as a PNG file, built in the style of mdmsim's own plots."""
    with plotting(), io.BytesIO() as buffer:
        make_figure().savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def draw(result: FittedMatrix, frame_shape: tuple[int, ...] | None, title: tuple[str, str]) -> Figure:
    """The whole figure. Values for each detector are shown as maps if the detectors are the pixels of a frame."""
    detector_panels = _detector_panels(result, are_pixels=frame_shape is not None)
    count = len(detector_panels) + (4 if result.score else 3)
    columns = {3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4)
    rows = math.ceil(count / columns)
    figure = Plot(figsize=(4.4 * columns, 3.7 * rows), layout="constrained")
    figure.suptitle(": ".join(map(literal, title)))

    free_axes = (figure.add_subplot(rows, columns, place + 1) for place in range(count))
    _draw_matrix(next(free_axes), next(free_axes), result.matrix, has_reference=result.references is not None)
    if result.score:
        _draw_prediction(next(free_axes), result.score)
    _draw_errors(next(free_axes), result.errors, result.doubtful)
    for axes, panel in zip(free_axes, detector_panels, strict=True):
        axes.set_title(panel.title)
        if frame_shape:
            _draw_map(axes, panel.values.reshape(frame_shape), panel.label)
        else:
            _draw_points(axes, np.arange(len(panel.values)), panel.values, panel.label, color=COLOURS[0])
    return figure


def _detector_panels(result: FittedMatrix, are_pixels: bool) -> list[_DetectorPanel]:
    """Return a panel for each quantity of the detectors that is worth showing, such as their backgrounds."""
    panels = []
    if are_pixels:
        powers = np.vecdot(result.matrix, result.matrix).real
        panels.append(_DetectorPanel("Row error", "Relative error", result.errors))
        panels.append(_DetectorPanel("Power of each row", "Σ |H|² (intensity / input²)", powers))
    if result.references is not None:
        panels.append(_DetectorPanel("Unmodulated light", "Field (√intensity)", result.references))
    if np.nan_to_num(result.backgrounds).any():
        panels.append(_DetectorPanel("Background", "Intensity", result.backgrounds))
    if result.saturated_counts.any():
        panels.append(_DetectorPanel("Saturated readings", "Readings", result.saturated_counts))
    return panels


def _whole_ticks() -> ticker.Locator:
    return ticker.MaxNLocator(6, integer=True, min_n_ticks=1)


def _draw_image(axes: Axes, values: np.ndarray, colours: str, label: str, **options: Any) -> None:
    image = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="white"), interpolation="nearest", **options)
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.grid(False)
    axes.xaxis.set_major_locator(_whole_ticks())
    axes.yaxis.set_major_locator(_whole_ticks())


def _draw_matrix(left: Axes, right: Axes, matrix: Complex, has_reference: bool) -> None:
    """Draw the matrix's magnitudes on the left and its phases on the right, with only some rows of a tall matrix."""
    step = math.ceil(len(matrix) / _MOST_ROWS)
    shown = matrix[::step]
    magnitudes = np.abs(shown)
    if has_reference:
        right.set_title("Phase, relative to the unmodulated light")
    else:
        largest = np.take_along_axis(shown, np.nan_to_num(magnitudes).argmax(axis=1, keepdims=True), axis=1)
        shown = shown * largest.conj()
        right.set_title("Phase, relative to each row's largest entry")
    phases = np.where(magnitudes == 0, np.nan, np.angle(shown))  # An entry of zero has no phase.
    left.set_title("Magnitude")

    extent = -0.5, matrix.shape[1] - 0.5, (len(shown) - 0.5) * step, -0.5 * step
    _draw_image(left, magnitudes, "viridis", "|H| (√intensity / input)", vmin=0, aspect="auto", extent=extent)
    _draw_image(right, phases, "twilight", "Phase (rad)", vmin=-np.pi, vmax=np.pi, aspect="auto", extent=extent)
    for axes in (left, right):
        axes.set(xlabel="Input mode", ylabel="Detector" if step == 1 else f"Detector (one in {step:,} shown)")


def _draw_map(axes: Axes, values: np.ndarray, label: str) -> None:
    height, width = values.shape
    step = math.ceil(max(height, width) / _MOST_PIXELS)
    shown = values[::step, ::step]
    finite = shown[np.isfinite(shown)]
    # A few hot pixels must not take the whole scale.
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 0)
    limits = {"vmin": low, "vmax": high} if low < high else {}
    aspect = "equal" if max(height, width) <= 4 * min(height, width) else "auto"
    _draw_image(axes, shown, "viridis", label, aspect=aspect, extent=(-0.5, width - 0.5, height - 0.5, -0.5), **limits)
    axes.set(xlabel="Pixel column", ylabel="Pixel row")


def _draw_points(axes: Axes, detectors: Integer, values: np.ndarray, quantity: str, **options: Any) -> None:
    step = 1 + len(values) // _MOST_POINTS
    axes.scatter(detectors[::step], values[::step], s=2 if len(values) > 1000 else 20, lw=0, **options)
    axes.set(xlabel="Detector", ylabel=quantity)
    axes.xaxis.set_major_locator(_whole_ticks())


def _draw_prediction(axes: Axes, score: Score) -> None:
    """Plot the predicted intensities against the held-out ones, or a random sample of them if they are many."""
    measured, predicted = score.measured.ravel(), score.predicted.ravel()
    shown = np.random.default_rng(0).choice(measured.size, min(measured.size, _MOST_POINTS), replace=False)
    size, alpha = (4, 0.3) if len(shown) > 1000 else (12, 0.7)
    axes.scatter(measured[shown], predicted[shown], s=size, alpha=alpha, lw=0, color=COLOURS[0])
    ends = np.nanmin(measured), np.nanmax(measured)
    axes.plot(ends, ends, color="black", linewidth=0.8, label="Perfect prediction")
    axes.set(
        title=f"Held out: correlation {score.median:.3f}, error {percent(score.relative_error)}",
        xlabel="Measured intensity, without any background",
        ylabel="Predicted intensity",
    )
    axes.legend(loc="upper left")


def _draw_errors(axes: Axes, errors: Real, doubtful: Mask) -> None:
    shown = np.maximum(np.nan_to_num(errors, nan=1), 1e-4)
    kinds = ("Trusted", ~doubtful, COLOURS[0], "o"), ("Doubtful", doubtful, COLOURS[1], "X")
    for name, rows, colour, marker in kinds:
        label = f"{name}: {rows.sum():,}"
        _draw_points(
            axes, np.flatnonzero(rows), shown[rows], "Relative error", color=colour, marker=marker, label=label
        )
    axes.axhline(DOUBTFUL, color="black", linewidth=0.8)
    axes.set(title="Estimated error of each row", yscale="log", ylim=(min(shown.min(), 0.02) / 2, 4))
    axes.legend(loc="upper left", ncols=2, columnspacing=0.5, handletextpad=0, handlelength=1.5)
