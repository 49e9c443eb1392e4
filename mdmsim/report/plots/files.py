"""A run's plots as files. matplotlib is slow to import, so it is loaded only when one is drawn."""

import io
import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from mdmsim.forks import collector_paused, shared_out
from mdmsim.report.tables.assembly import Tables
from mdmsim.store.outputs import bears
from mdmsim.sweep.machine import usable_cores

_MOST_PIXELS = 1600  # across a picture on the page
_SIGNATURE = "mdmsim plot"
# A file is signed with its own name, so that a user's renamed copy is theirs. Formats 1 and 2 left it out of these.
_UNNAMED = re.compile(r"(ber|crosstalk|penalty|difference|outage|iterations|operations)(_vs_\w+|_page\d+)?")


@dataclass(frozen=True)
class Picture:
    path: Path
    title: str
    caption: str
    preview: bytes  # a PNG for the page
    width: int  # at which to show it, in pixels


def _signature(stem: str) -> str:
    return f"{_SIGNATURE} [{stem.encode('ascii', 'xmlcharrefreplace').decode()}]"


def own_plots(folder: Path) -> list[Path]:
    """Those that mdmsim wrote, under the names that they still have."""

    def mark(stem: str) -> bytes:
        return (re.escape(_signature(stem)) + rf"|{_SIGNATURE}(?! \[)" * bool(_UNNAMED.fullmatch(stem))).encode()

    return [path for path in folder.iterdir() if path.suffix in (".png", ".pdf") and bears(path, mark(path.stem))]


def remove_plots(folder: Path, but: Container[Path] = ()) -> None:
    for path in own_plots(folder):
        with suppress(OSError):  # a viewer on Windows may hold it open
            if path not in but:
                path.unlink()


def _preview(png: bytes) -> tuple[bytes, int]:
    """With a palette, it is a third of the size of its file."""
    from PIL import Image  # comes with matplotlib

    image = Image.open(io.BytesIO(png)).convert("RGB")
    width = round(image.width * 0.56)
    image.thumbnail((_MOST_PIXELS, 2 * _MOST_PIXELS), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(data := io.BytesIO(), "png")
    return data.getvalue(), width


@cache
def prepare_plots() -> None:
    """Load matplotlib and what its first drawing loads. Forks then share that, and a run does it while it waits."""
    with collector_paused():
        from mdmsim.report.plots.style import Plot, plotting

        with plotting():
            (figure := Plot(figsize=(1, 1))).text(0, 0, "$10^{-3}$")
            import_module("matplotlib.backends.backend_pdf")
            figure.savefig(io.BytesIO(), format="png")


def write_plots(tables: Tables, folder: Path, workers: int = 1) -> list[Picture]:
    """Draw them into `folder`, and remove those of ours that an earlier config left there."""
    prepare_plots()
    from mdmsim.report.plots.catalogue import charts
    from mdmsim.report.plots.figure import draw
    from mdmsim.report.plots.style import plotting, rendered, save

    chosen = {stem: chart for stem, chart in charts(tables).items() if chart.written}

    def make(stem: str) -> tuple[dict[str, bytes], tuple[bytes, int]]:
        with collector_paused(), plotting():
            files = rendered(draw(chosen[stem], tables.name), _signature(stem))
        return files, _preview(files["png"])

    # A few plots seldom divide evenly. Where all the cores are ours, more processes than cores keep them all busy.
    made = shared_out(make, list(chosen), 3 * workers if workers >= usable_cores() > 1 else workers)
    written, pictures = [], []
    for (stem, chart), (files, preview) in zip(chosen.items(), made, strict=True):
        written += (paths := save(files, folder / stem))
        pictures.append(Picture(paths[0], chart.title, chart.measure.meaning, *preview))
    remove_plots(folder, but=written)
    return pictures
