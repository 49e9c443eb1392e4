"""The picture of what `configure` has read."""

import numpy as np

from mdmsim.array_types import Real
from mdmsim.report.plots.library import Axes, Figure, ticker
from mdmsim.report.plots.style import COLOURS, Plot

_DARKEST_DB = -50.0


def draw(crosstalks_db: dict[int, float], last_reading: Real, noise_floor_db: float, title: str) -> Figure:
    """`crosstalks_db` holds the crosstalk at each setting that the detectors have read, by the setting's number."""
    figure = Plot(figsize=(9.6, 4.0), layout="constrained")
    figure.suptitle(title)
    _draw_history(figure.add_subplot(1, 2, 1), crosstalks_db, noise_floor_db)
    _draw_reading(figure.add_subplot(1, 2, 2), last_reading)
    return figure


def _draw_history(axes: Axes, crosstalks_db: dict[int, float], noise_floor_db: float) -> None:
    """Plot the crosstalk of each setting that was read, and mark the last as the one that was found."""
    numbers = list(crosstalks_db)
    values = list(crosstalks_db.values())
    if len(numbers) > 1:
        axes.plot(numbers[:-1], values[:-1], ".", color=COLOURS[0], label="Settings that were tried")
    axes.plot(numbers[-1:], values[-1:], "o", color=COLOURS[1], label="The setting that was found")
    if np.isfinite(noise_floor_db):
        axes.axhline(noise_floor_db, color="0.5", linestyle="--", label="Noise of the last reading")
    axes.set(title="Crosstalk at the detectors", xlabel="Number of the setting", ylabel="Crosstalk (dB)")
    axes.set_xlim(0, 1.05 * numbers[-1])
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.legend()


def _draw_reading(axes: Axes, powers: Real) -> None:
    shares = powers / max(powers.max(), np.finfo(float).tiny)
    shares_db = 10 * np.log10(np.maximum(shares, 10 ** (_DARKEST_DB / 10)))
    image = axes.imshow(shares_db, vmin=_DARKEST_DB, vmax=0, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="Power relative to the highest (dB)", extend="min")
    axes.set(title="The last reading", xlabel="Lit input", ylabel="Detector")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(integer=True))
