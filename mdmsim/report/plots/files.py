"""A run's plots as files. matplotlib is slow to import, so it is loaded only when one is drawn."""

import io
import re
import warnings
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from mdmsim.forks import collector_paused, shared_out
from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.tables.assembly import Tables
from mdmsim.store.outputs import bears
from mdmsim.sweep.machine import usable_cores

_MOST_PIXELS = 1600  # No picture on the page is wider than this.
_PAGE_SCALE = 0.56  # The page shows a picture at this share of its file's pixels.
_SIGNATURE = "mdmsim plot"
# A file is signed with its own name, so that a user's renamed copy is theirs. Releases 0.1 and 0.2 left the name out of
# the signature, and wrote files of these names.
_OLD_NAMES = re.compile(r"(ber|crosstalk|penalty|difference|outage|iterations|operations)(_vs_\w+|_page\d+)?")


@dataclass(frozen=True)
class Picture:
    """A plot as the page shows it: `preview` is a PNG, to be shown `width` pixels wide."""

    path: Path
    title: str
    caption: str
    preview: bytes
    width: int


class _Drawing(NamedTuple):
    """What a process hands back for one plot. `files` holds its bytes by suffix."""

    files: dict[str, bytes]
    preview: bytes
    preview_width: int
    warnings: list[tuple[str, type[Warning]]]


def _signature(stem: str) -> str:
    return f"{_SIGNATURE} [{stem.encode('ascii', 'xmlcharrefreplace').decode()}]"


def signed_plots(folder: Path) -> list[Path]:
    """Return the plots in a folder that mdmsim wrote under the names that they still have."""

    def is_signed(path: Path) -> bool:
        pattern = re.escape(_signature(path.stem))
        if _OLD_NAMES.fullmatch(path.stem):
            pattern += rf"|{_SIGNATURE}(?! \[)"
        return bears(path, pattern.encode())

    return [path for path in folder.iterdir() if path.suffix in (".png", ".pdf") and is_signed(path)]


def remove_plots(folder: Path, keep: Container[Path] = ()) -> None:
    for path in signed_plots(folder):
        if path not in keep:
            with suppress(OSError):  # A viewer on Windows may hold the file open.
                path.unlink()


def _preview(png: bytes) -> tuple[bytes, int]:
    """Return a smaller PNG for the page, and the width to show it at. A palette makes it a third of the size."""
    from PIL import Image  # It comes with matplotlib.

    image = Image.open(io.BytesIO(png)).convert("RGB")
    width = round(image.width * _PAGE_SCALE)
    image.thumbnail((_MOST_PIXELS, 2 * _MOST_PIXELS), Image.Resampling.LANCZOS)
    preview = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(preview, "png")
    return preview.getvalue(), width


@cache
def prepare_plots() -> None:
    """Load all that matplotlib needs for drawing, so that forks share it. A run calls this while it waits."""
    with collector_paused():
        from mdmsim.report.plots.style import Plot, plotting

        with plotting():
            figure = Plot(figsize=(1, 1))
            figure.text(0, 0, "$10^{-3}$")
            import_module("matplotlib.backends.backend_pdf")
            figure.savefig(io.BytesIO(), format="png")


def write_plots(
    tables: Tables, folder: Path, workers: int = 1, preferences: Preferences | None = None
) -> list[Picture]:
    """Draw a run's plots into `folder`, and remove those that an earlier config left there."""
    prepare_plots()
    from mdmsim.report.plots.catalogue import charts
    from mdmsim.report.plots.figure import draw
    from mdmsim.report.plots.style import plotting, rendered, save

    preferences = preferences or Preferences()
    chosen = {stem: chart for stem, chart in charts(tables, preferences.columns).items() if chart.written}

    def make(stem: str) -> _Drawing:
        with warnings.catch_warnings(record=True) as caught, collector_paused(), plotting():
            files = rendered(draw(chosen[stem], tables.name, preferences, is_roomy=True), _signature(stem))
        return _Drawing(files, *_preview(files["png"]), [(str(one.message), one.category) for one in caught])

    # A few plots seldom divide evenly. Where all the cores are ours, more processes than cores keep them all busy.
    has_all_cores = workers >= usable_cores() > 1
    drawings = shared_out(make, list(chosen), 3 * workers if has_all_cores else workers)

    written, pictures = [], []
    for (stem, chart), drawing in zip(chosen.items(), drawings, strict=True):
        paths = save(drawing.files, folder / stem)
        written += paths
        pictures.append(Picture(paths[0], chart.title, chart.measure.meaning, drawing.preview, drawing.preview_width))
    remove_plots(folder, keep=written)
    for message, category in dict.fromkeys(warning for drawing in drawings for warning in drawing.warnings):
        warnings.warn(message, category, stacklevel=2)
    return pictures
