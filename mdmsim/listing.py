"""`mdmsim list`: what a config can name, and what each name means."""

from collections.abc import Iterator
from textwrap import fill, indent
from typing import NamedTuple

from mdmsim.bundled import bundled_configs
from mdmsim.config.hints import meant_key
from mdmsim.config.parts import PARTS
from mdmsim.config.reference import Key, Kind, component_key, kinds_of, plain_keys
from mdmsim.config.unmodelled import describe_unmodelled
from mdmsim.errors import InputError
from mdmsim.parameters import normal_name

_WIDTH = 100
_TEXT_COLUMN = 28


class _Article(NamedTuple):
    """A text that `mdmsim list NAME` shows for any of the names."""

    names: list[str]
    text: str


def overview() -> str:
    """Return a line or two on every key, component, kind and bundled config."""
    top_level_keys = [key.name for key in plain_keys() if "." not in key.name]
    sections = ["Keys\n" + _paragraph(", ".join(top_level_keys), margin=2)]
    for component in PARTS:
        lines = [_row(component, component_key(component).meaning, margin=0)]
        for kind in kinds_of(component):
            if kind.name:
                lines.append(_row(kind.name, kind.summary))
            if kind.parameters:
                names = ", ".join(key.name for key in kind.parameters)
                lines.append(_paragraph(f"parameters: {names}", margin=_TEXT_COLUMN))
        sections.append("\n".join(lines))

    lines = ["Bundled configs"]
    for name, path in bundled_configs().items():
        first_line = path.read_text(encoding="utf-8").partition("\n")[0]
        lines.append(_row(name, first_line.lstrip("# ")))
    sections.append("\n".join(lines))
    sections.append("`mdmsim list NAME` explains any of these names, with its defaults.")
    return "\n\n".join(sections)


def describe(name: str) -> str:
    """Return the text on everything that has this name: `mesh` is both a component and a bundled config."""
    articles, wanted = list(_articles()), normal_name(name)
    texts = [article.text for article in articles if wanted in map(normal_name, article.names)]
    if texts:
        return "\n\n".join(dict.fromkeys(texts))

    problem = f"Nothing is called '{name:.60}'"
    names = [known for article in articles for known in article.names]
    if unmodelled := describe_unmodelled(name):
        raise InputError(f"{problem}. {unmodelled}")
    # A kind's summary may give its other name, as that of alternating_minimization does for Gerchberg-Saxton.
    summaries = {kind.name: kind.summary for component in PARTS for kind in kinds_of(component)}
    known_as = [kind for kind, summary in summaries.items() if kind and f"({wanted})" in normal_name(summary)]
    meant = known_as[0] if known_as else meant_key(wanted, names)
    if meant:
        raise InputError(f"{problem}; did you mean '{meant}'?")
    raise InputError(f"{problem}. `mdmsim list` shows all the names.")


def _articles() -> Iterator[_Article]:
    for key in plain_keys():
        yield _Article([key.name, *key.name.split(".")], _describe_key(key, key.name))
    for component in PARTS:
        yield from _articles_on(component)
    for name, path in bundled_configs().items():
        yield _Article([name, path.name], f"# mdmsim run {name}\n{path.read_text(encoding='utf-8').rstrip()}")


def _articles_on(component: str) -> Iterator[_Article]:
    """Yield the articles on a component, on each of its kinds, and on each of their parameters."""
    kinds, key = kinds_of(component), component_key(component)
    if kinds[0].name:
        summaries = [indent(_describe_kind(kind.name, kind.summary, kind), "  ") for kind in kinds]
        yield _Article([component], "\n\n".join([_describe_key(key, component), *summaries]))
        for kind in kinds:
            text = _describe_kind(f"{component}: {kind.name}", kind.text, kind)
            yield _Article([kind.name, f"{component}.{kind.name}"], text)
    else:
        title = f"{component} (absent by default)" if key.default == "none" else component
        yield _Article([component], _describe_kind(title, kinds[0].text, kinds[0]))

    for parameter in dict.fromkeys(parameter for kind in kinds for parameter in kind.parameters):
        dotted = f"{component}.{parameter.name}"
        owners = ", ".join(kind.name for kind in kinds if parameter in kind.parameters)
        title = f"{dotted} of {owners}" if owners else dotted
        yield _Article([parameter.name, dotted], _describe_key(parameter, title))


def _describe_kind(title: str, text: str, kind: Kind) -> str:
    blocks = []
    for paragraph in filter(None, text.split("\n\n")):
        is_equation = paragraph.startswith(" ")  # Its lines stay as they are.
        blocks.append(indent(paragraph, "  ") if is_equation else _paragraph(paragraph, margin=2))
    if kind.parameters:
        blocks.append("\n".join(indent(_describe_key(key, key.name), "  ") for key in kind.parameters))
    return f"{title}\n" + "\n\n".join(blocks)


def _describe_key(key: Key, title: str) -> str:
    facts = "required" if key.default == "required" else f"default: {key.default}"
    if key.allowed:
        facts += f"; {key.allowed}"
    return f"{title} ({facts})\n{_paragraph(key.meaning, margin=4)}".rstrip()


def _row(name: str, text: str, margin: int = 2) -> str:
    """Return a name with its text in a column to the right."""
    start = (" " * margin + name).ljust(_TEXT_COLUMN - 1) + " "
    if not text:
        return start.rstrip()
    return fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * _TEXT_COLUMN)


def _paragraph(text: str, margin: int) -> str:
    return indent(fill(" ".join(text.split()), _WIDTH - margin), " " * margin)
