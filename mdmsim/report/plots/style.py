"""The look of the plots in files, users' text in any look, and saving."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any

from mdmsim.report.plots.library import Figure, FontProperties, rc_context, rcParams, rcParamsDefault
from mdmsim.report.plots.words import cut
from mdmsim.store.outputs import write_output

# Okabe and Ito's colours stay apart in colour blindness; markers and dashes do the same in grey print.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31", "#444444"]
# No triangle, cross or star: those mark upper bounds, unfinished points and outages.
MARKERS = ["o", "s", "D", "P", "p", "d", "h", "8", "H"]
DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))]
LETTER = 0.56  # the width of an average letter, in font sizes

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "figure.figsize": (6.4, 4.4),
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.prop_cycle": f"cycler(color={COLOURS})".replace("#", ""),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "none",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "figure.constrained_layout.use": True,
}
_TEX = {ord(c): f"\\{c}" for c in "$%&#_{}"} | {
    ord(c): f"\\text{name}{{}}"
    for c, name in zip("\\^~<>|", ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar"), strict=True)
}


class Plot(Figure):
    """A Figure that can be shown, although pyplot does not keep it."""

    def show(self, warn: bool = True) -> None:
        """Hand it to pyplot and show it as `pyplot.show()` does: a script waits until the window is closed."""
        from matplotlib import pyplot

        if not (self.canvas.manager and pyplot.fignum_exists(self.canvas.manager.num)):
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(data := io.BytesIO(), format="png")
        return data.getvalue()


def escaped(text: str) -> str:
    """Kept from being read as mathematics, or as TeX if the style uses that."""
    if rcParams["text.usetex"]:
        return text.translate(_TEX)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def literal(text: object) -> str:
    """Users' text, escaped and cut to a length that leaves room for the plot."""
    return escaped(cut(text))


def inches(setting: Any) -> float:
    """The size of one of the style's fonts."""
    return float(FontProperties(size=rcParams[setting]).get_size_in_points() / 72)


def wrapped(text: str, width: float, setting: str) -> str:
    return escaped(fill(text, max(12, int(width / LETTER / inches(setting)))))


@contextmanager
def plotting() -> Iterator[None]:
    """Build and save files in here. The caller's own matplotlib settings do not count, and are left alone."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    defaults = {key: rcParamsDefault[key] for key in rcParamsDefault if not key.startswith(("backend", "interactive"))}
    with warnings.catch_warnings(), rc_context(defaults | _SETTINGS):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def rendered(figure: Figure, signature: str = "mdmsim") -> dict[str, bytes]:
    """Its PNG and its PDF, by suffix. Neither holds a date, so equal plots are equal files."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    files = {}
    for suffix, metadata in (("png", {"Software": signature}), ("pdf", {"Creator": signature, "CreationDate": None})):
        # With an engine, even the idle one, savefig would draw everything twice.
        with rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            figure.savefig(data := io.BytesIO(), format=suffix, dpi=200, metadata=metadata)
        files[suffix] = data.getvalue()
    return files


def save(files: dict[str, bytes], stem: Path) -> list[Path]:
    ours = rb"(Software\0|/Creator \()mdmsim"
    return [write_output(stem.with_name(f"{stem.name}.{suffix}"), data, ours) for suffix, data in files.items()]
