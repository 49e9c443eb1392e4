"""The style of the plots' files, how users' text is shown in any style, and how a figure is saved."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import fill
from typing import Any

from mdmsim.report.plots.fonts import add_fallback_fonts
from mdmsim.report.plots.library import Figure, FontProperties, rc_context, rcParams, rcParamsDefault
from mdmsim.report.plots.words import shortened
from mdmsim.store.outputs import write_output

# Okabe and Ito's colours stay apart in colour blindness; markers and dashes do the same in grey print.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31", "#444444"]
# There is no triangle, cross or star here, since those mark bounds, unfinished points and outages.
MARKERS = ["o", "s", "D", "P", "p", "d", "h", "8", "H"]
DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))]
LETTER = 0.56  # This is the width of an average letter, in font sizes.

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
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "figure.constrained_layout.use": True,
}
_TEX_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "$%&#_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_OUR_SIGNATURE = rb"(Software\0|/Creator \()mdmsim"  # This pattern is in every PNG and PDF that `rendered` makes.


class Plot(Figure):
    """A Figure that can be shown although pyplot does not keep it, and that finds fonts for its characters."""

    _has_fonts = False

    def find_fonts(self) -> None:
        """Give each text a font for any character that its own lacks, or warn. Only the first call does anything."""
        if not self._has_fonts:
            self._has_fonts = True
            add_fallback_fonts(self)

    def draw(self, renderer: Any) -> None:
        self.find_fonts()
        super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it as `pyplot.show()` does: a script waits until the window is closed."""
        from matplotlib import pyplot

        manager = self.canvas.manager
        if not (manager and pyplot.fignum_exists(manager.num)):
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def escaped(text: str) -> str:
    """Return the text so that it is not read as mathematics, or as TeX if the style uses that."""
    if rcParams["text.usetex"]:
        return text.translate(_TEX_ESCAPES)
    if rcParams["text.parse_math"]:
        return text.replace("$", r"\$")
    return text


def literal(text: object) -> str:
    """Return a user's text, escaped and cut to a length that leaves room for the plot."""
    return escaped(shortened(text))


def font_inches(setting: Any) -> float:
    """Return the size in inches of the font that a setting of the style names, such as "legend.fontsize"."""
    return float(FontProperties(size=rcParams[setting]).get_size_in_points() / 72)


def wrapped(text: str, width: float, font_setting: str) -> str:
    """Return the text, escaped and broken into lines of at most `width` inches in that font."""
    letters = int(width / LETTER / font_inches(font_setting))
    # No line ends within "D = 6", since `fill` does not break at a no-break space.
    lines = fill(text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), max(12, letters), break_long_words=False)
    return escaped(lines.replace("\N{NO-BREAK SPACE}", " "))


@contextmanager
def plotting() -> Iterator[None]:
    """Put the files' style in force. The caller's own matplotlib settings do not count, and are restored afterwards."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    defaults = {key: rcParamsDefault[key] for key in rcParamsDefault if not key.startswith(("backend", "interactive"))}
    with warnings.catch_warnings(), rc_context(defaults | _SETTINGS):
        # `add_fallback_fonts` gives one warning in place of these, which come for each character.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def rendered(figure: Figure, signature: str = "mdmsim") -> dict[str, bytes]:
    """Return the figure's PNG and PDF, by suffix. Neither holds a date, so equal plots give equal files."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    metadata: dict[str, Any] = {"png": {"Software": signature}, "pdf": {"Creator": signature, "CreationDate": None}}
    files = {}
    for suffix in metadata:
        file = io.BytesIO()
        # With a layout engine, even an idle one, savefig would draw everything twice.
        with rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            figure.savefig(file, format=suffix, dpi=200, metadata=metadata[suffix])
        files[suffix] = file.getvalue()
    return files


def save(files: dict[str, bytes], stem: Path) -> list[Path]:
    """Write what `rendered` returned, and return the paths. A user's own file of the same name is kept."""
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in files]
    return [write_output(path, data, _OUR_SIGNATURE) for path, data in zip(paths, files.values(), strict=True)]
