"""Write keys.md from the config's fields and api.md from the docstrings: `python -m docs.tools.reference`.

Both are committed, so that the manual is whole where it is read as Markdown.
"""

import inspect
import re
from pathlib import Path
from typing import Any

import mdmsim
from mdmsim.config.parts import PARTS
from mdmsim.config.reference import Key, component_key, kinds_of, plain_keys

_WRITTEN = "<!-- `make docs` writes this page from {}. Edit those. -->"
_SUBJECTS = {
    "Running a link": ["run", "load", "Results", "simulate", "Simulation"],
    "Parts of the link": ["Haar", "Fibre", "Drift", "Mesh", "Chip", "ber", "crosstalk_db"],
    "Your own measurement": ["calibrate", "Calibration", "estimate"],
    "Your own chip": ["configure", "Configuration", "Tracker"],
    "Your own parts": ["register", "Estimator", "Channel", "Training", "Precoder", "Setup", "Bench"],
    "Errors and warnings": ["InputError", "RunError", "ModelWarning"],
}


def pages() -> dict[str, str]:
    return {name: "\n\n".join(parts) + "\n" for name, parts in {"keys.md": _keys(), "api.md": _api()}.items()}


def _keys() -> list[str]:
    parts = [
        "# Config keys",
        _WRITTEN.format("the descriptions of the fields in the source"),
        "[Configs](config.md) says how to write and sweep these keys, and `mdmsim list NAME` explains one in the "
        "terminal. A config needs `snr_db`, or else `power_dbm` and a `receiver`. Equation and figure numbers are "
        "those of [the paper](model.md#from-the-paper-to-the-code), and the [glossary](glossary.md) has the symbols.",
        "## Plain keys",
        _table(plain_keys()),
    ]
    for component in PARTS:
        own, kinds = component_key(component), kinds_of(component)
        parts.append(f"## `{component}`")
        if not kinds[0].name:
            absent = ["It is left out by default, and `none` in a list stands for that."] * (own.default == "none")
            parts += [_prose(kinds[0].text), *absent, _table(kinds[0].parameters)]
            continue
        parts.append(f"{own.meaning} The default is `{own.default}`.")
        shared = [key for key in kinds[0].parameters if all(key in kind.parameters for kind in kinds)]
        if shared:
            parts += ["Every kind takes:", _table(shared)]
        for kind in kinds:
            parts += [f"### `{kind.name}`", _prose(kind.text)]
            if rest := [key for key in kind.parameters if key not in shared]:
                parts.append(_table(rest))
    return parts


def _table(keys: list[Key]) -> str:
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for key in keys:
        default = key.default if key.default in ("required", "unset") else f"`{key.default}`"
        allowed = f" *Values: {key.allowed}.*" * bool(key.allowed)
        rows.append(f"| `{key.name}` | {default} | {key.meaning.replace('|', '&#124;')}{allowed} |")
    return "\n".join(rows)


def _api() -> list[str]:
    assert sorted(name for names in _SUBJECTS.values() for name in names) == sorted(mdmsim.__all__)
    parts = [
        "# Python reference",
        _WRITTEN.format("the docstrings"),
        "These are all the public names, and `help(mdmsim.NAME)` shows the same text. In a shape, B counts trials, "
        "N training symbols, D modes and L detectors. The examples run as tests, after:",
        "```python\nimport numpy as np\n\nimport mdmsim\nfrom mdmsim import calibrate, estimate, run, simulate\n```",
    ]
    for subject, names in _SUBJECTS.items():
        parts.append(f"## {subject}")
        for name in names:
            thing = getattr(mdmsim, name)
            parts += _entry("###", name, f"mdmsim.{name}", thing)
            for method, function in inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []:
                if not method.startswith("_") and method in getattr(thing, "__public__", [method]):
                    parts += _entry("####", f"{name}.{method}", method, function)
    return parts


def _entry(level: str, title: str, call: str, thing: Any) -> list[str]:
    parts = [f"{level} `{title}`"]
    if inspect.isfunction(thing):
        empty = inspect.Signature.empty
        bare = [own.replace(annotation=empty) for own in inspect.signature(thing).parameters.values()]
        parts.append(f"`{call}{inspect.Signature(bare)}`")
    return [*parts, _prose(inspect.cleandoc(thing.__doc__))]


def _prose(docstring: str) -> str:
    """A docstring in Google's style as Markdown."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        head, _, body = paragraph.partition("\n")
        if ">>>" in paragraph:
            text, prompt, example = paragraph.partition(">>>")
            paragraph = f"{text}\n```pycon\n{prompt}{example}\n```".lstrip()
        elif head == "Returns:":
            paragraph = f"**Returns.** {' '.join(body.split())}"
        elif head in ("Args:", "Attributes:", "Raises:"):
            items = (" ".join(item.split()).split(": ", 1) for item in re.split(r"\n    (?=\S)", body))
            listed = "\n".join(f"- `{name}`: {text}" for name, text in items)
            paragraph = f"**{head[:-1].replace('Args', 'Arguments')}**\n\n{listed}"
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


if __name__ == "__main__":
    for page, content in pages().items():
        (Path(__file__).parents[1] / page).write_text(content, encoding="utf-8", newline="\n")
