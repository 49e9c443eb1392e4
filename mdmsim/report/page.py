"""`report.html`: a run on one page, which needs no other file, no network and no script."""

from base64 import b64encode
from html import escape

from mdmsim import __version__
from mdmsim.report.plots.files import Picture
from mdmsim.report.summary import Overview, overview, shown
from mdmsim.report.tables.assembly import Tables

_MOST_ROWS = 500
_ROWS_WITHOUT_SCROLLING = 25
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 80rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem; font-size: 1.2rem; border-bottom: 1px solid #ccc }
.warnings { background: #fff4e0; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem }
.table { overflow: auto }
.long { max-height: 32rem; resize: vertical }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .15rem .5rem; text-align: left }
th { position: sticky; top: 0; background: #fff; box-shadow: 0 1px #888 }
tbody tr:nth-child(even), pre { background: #f4f4f4 }
pre { padding: .8rem; white-space: pre-wrap; max-height: 32rem; overflow: auto }
.small, figcaption { font-size: .85rem; color: #555; margin: .3rem 0 }
h3 { font-size: 1rem; margin: .5rem 0 }
figcaption { max-width: 48rem }
figure { margin: 2rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
@media print { .long, pre { max-height: none } }
</style>"""


def _table(header: list[str], rows: list[list[object]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    lines = ["".join(f"<td>{escape(shown(cell))}</td>" for cell in row) for row in rows]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    classes = "table long" if len(rows) > _ROWS_WITHOUT_SCROLLING else "table"
    return f'<div class="{classes}"><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>'


def _small_print(text: str) -> str:
    return f'<p class="small">{escape(text)}</p>'


def _warnings(tables: Tables, view: Overview) -> str:
    messages = [*view.unfinished, *(note.text for note in tables.warnings)]
    if not messages:
        return "<p>None.</p>"
    items = "".join(f"<li>{escape(message)}</li>" for message in messages)
    return f'<ul class="warnings">{items}</ul>'


def _summary(tables: Tables, view: Overview) -> list[str]:
    """Return the HTML of the overview table, of its footnotes, and of a key to its columns."""
    headings = {heading.removeprefix("power ") for heading in view.header}
    key = "Intervals hold 95 %, and ? is an end that is unknown."
    if "difference" in headings:
        key += " A difference is from the baseline estimator at the same settings, trial by trial, in dB."
    if "run_difference" in headings:
        key += " A run's difference is from the first run, trial by trial, in dB."
    if "outage" in headings:
        shares = " or ".join(dict.fromkeys(f"{100 * run.layout.outage:g}" for run in tables.runs.values()))
        key += f" The outage is the penalty that all but {shares} % of channels meet, in dB."
    # The footnotes' marks go first, where a wide table cannot scroll them out of sight.
    header = ["", *view.header[:-1]]
    rows = [[marks, *cells] for *cells, marks in view.rows]
    return [_table(header, rows), *map(_small_print, [*view.footnotes, key])]


def _plots(pictures: list[Picture] | None) -> list[str]:
    if pictures is None:
        return ["<p>The plots were not drawn. <code>mdmsim report</code> adds them.</p>"]
    return [_picture(picture) for picture in pictures] or ["<p>There is nothing to plot yet.</p>"]


def _picture(picture: Picture) -> str:
    source = f"data:image/png;base64,{b64encode(picture.preview).decode()}"
    title = escape(picture.title)
    files = f"<code>{escape(picture.path.name)}</code> and <code>.pdf</code>"
    return (
        f'<figure><h3>{title}</h3><img alt="{title}" width="{picture.width}" src="{source}">'
        f"<figcaption>{escape(picture.caption)} Saved as {files}.</figcaption></figure>"
    )


def _configs(tables: Tables) -> list[str]:
    parts = []
    for name, run in tables.runs.items():
        if not tables.lone_run:
            parts.append(f"<h3>{escape(name)}</h3>")
        parts.append(f"<pre>{escape(run.config)}</pre>")
    return parts


def _versions(tables: Tables) -> list[str]:
    records = []
    for name, run in tables.runs.items():
        run_cell = {} if tables.lone_run else {"run": name}
        records += [run_cell | versions for versions in run.versions]
    header = list(dict.fromkeys(package for record in records for package in record))
    rows: list[list[object]] = [[record.get(package) for package in header] for record in records]
    remark = f"These versions computed the numbers, and mdmsim {__version__} made this page."
    return [_table(header, rows), _small_print(remark)]


def page(tables: Tables, pictures: list[Picture] | None) -> str:
    """Return the page's HTML. `pictures` is None if no plots were asked for."""
    view = overview(tables, _MOST_ROWS)
    name = escape(", ".join(tables.runs))
    parts = [_HEAD, f"<title>{name}: mdmsim</title>", f"<h1>{name}</h1>"]
    for column, values in tables.selection.items():
        parts.append(_small_print(f"Only the rows with {column} = {', '.join(map(shown, values))} are selected."))
    parts += ["<h2>Warnings</h2>", _warnings(tables, view)]
    parts += ["<h2>Summary</h2>", *_summary(tables, view)]
    parts += ["<h2>Plots</h2>", *_plots(pictures)]
    parts += ["<h2>Config</h2>", *_configs(tables)]
    parts += ["<h2>Versions</h2>", *_versions(tables)]
    return "\n".join([*parts, "</html>\n"])
