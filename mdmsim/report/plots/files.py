"""A run's plots as files. matplotlib is slow to import, so it is loaded only when one is drawn."""

import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mdmsim.report.tables.assembly import Tables
from mdmsim.store.outputs import bears

_SIGNATURE = "mdmsim plot"
# A file is signed with its own name, so that a user's renamed copy is theirs. Formats 1 and 2 left it out of these.
_UNNAMED = re.compile(r"(ber|crosstalk|penalty|difference|outage|iterations|operations)(_vs_\w+|_page\d+)?")


@dataclass(frozen=True)
class Picture:
    path: Path
    title: str
    caption: str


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


def write_plots(tables: Tables, folder: Path) -> list[Picture]:
    """Draw them into `folder`, and remove those of ours that an earlier config left there."""
    from mdmsim.report.plots.catalogue import charts
    from mdmsim.report.plots.figure import draw
    from mdmsim.report.plots.style import plotting, save

    written, pictures = [], []
    with plotting():
        for stem, chart in charts(tables).items():
            if chart.written:
                written += (paths := save(draw(chart, tables.name), folder / stem, _signature(stem)))
                pictures.append(Picture(paths[0], chart.title, chart.measure.meaning))
    remove_plots(folder, but=written)
    return pictures
