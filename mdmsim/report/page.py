"""`report.html`: a run on one page, which needs no other file, no network and no script."""

from base64 import b64encode
from html import escape

from mdmsim import __version__
from mdmsim.report.plots.files import Picture
from mdmsim.report.summary import overview, shown
from mdmsim.report.tables.assembly import Tables

_MOST_ROWS, _OPEN_ROWS = 500, 25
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
    body = "\n".join(f"<tr>{''.join(f'<td>{escape(shown(cell))}</td>' for cell in row)}</tr>" for row in rows)
    classes = "table" + " long" * (len(rows) > _OPEN_ROWS)
    return f'<div class="{classes}"><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>'


def _picture(picture: Picture) -> str:
    source, title = f"data:image/png;base64,{b64encode(picture.preview).decode()}", escape(picture.title)
    files = f"<code>{escape(picture.path.name)}</code> and <code>.pdf</code>"
    return (
        f'<figure><h3>{title}</h3><img alt="{title}" width="{picture.width}" src="{source}">'
        f"<figcaption>{escape(picture.caption)} Saved as {files}.</figcaption></figure>"
    )


def page(tables: Tables, pictures: list[Picture] | None) -> str:
    """`pictures` is None if none were asked for."""
    runs, view = tables.runs, overview(tables, _MOST_ROWS)
    name, several = escape(", ".join(runs)), len(runs) > 1
    parts = [_HEAD, f"<title>{name}: mdmsim</title>", f"<h1>{name}</h1>", "<h2>Warnings</h2>"]

    items = "".join(f"<li>{escape(message)}</li>" for message in [*view.unfinished, *(n.text for n in tables.warnings)])
    parts.append(f'<ul class="warnings">{items}</ul>' if items else "<p>None.</p>")

    key = "Intervals hold 95 %, and ? is an end that is unknown."
    if "difference" in view.header:
        key += " A difference is from the first estimator at the same settings, channel for channel, in dB."
    if "outage" in view.header:
        shares = " or ".join(dict.fromkeys(f"{100 * run.layout.outage:g}" for run in runs.values()))
        key += f" The outage is the penalty that all but {shares} % of channels meet, in dB."
    # The footnotes' marks go first, where a wide table cannot scroll them out of sight.
    parts += ["<h2>Summary</h2>", _table(["", *view.header[:-1]], [[row[-1], *row[:-1]] for row in view.rows])]
    parts += [f'<p class="small">{escape(note)}</p>' for note in [*view.footnotes, key]]

    absent = "There is nothing to plot yet." if pictures == [] else "Not drawn. <code>mdmsim report</code> adds them."
    parts += ["<h2>Plots</h2>", *(list(map(_picture, pictures or [])) or [f"<p>{absent}</p>"])]

    parts.append("<h2>Config</h2>")
    for label, run in runs.items():
        parts += [f"<h3>{escape(label)}</h3>"] * several + [f"<pre>{escape(run.config)}</pre>"]

    versions = [{"run": label} | own for label, run in runs.items() for own in run.versions]
    header = list(dict.fromkeys(package for own in versions for package in own))[0 if several else 1 :]
    parts += ["<h2>Versions</h2>", _table(header, [[own.get(package) for package in header] for own in versions])]
    parts.append(f'<p class="small">Those computed the numbers; mdmsim {__version__} made this page.</p>')
    return "\n".join([*parts, "</html>\n"])
