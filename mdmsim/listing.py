"""`mdmsim list`: what a config can name, and what each name means."""

from collections.abc import Iterator
from textwrap import fill, indent

from mdmsim.bundled import bundled_configs
from mdmsim.config.parts import PARTS
from mdmsim.config.reference import Key, Kind, component_key, kinds_of, plain_keys
from mdmsim.errors import InputError, suggest
from mdmsim.registry import normal_name

_WIDTH = 100
_COLUMN = 28


def overview() -> str:
    sections = ["Keys\n" + _wrapped(", ".join(key.name for key in plain_keys() if "." not in key.name), 2)]
    for component in PARTS:
        lines = [_row(component, component_key(component).meaning, 0)]
        for kind in kinds_of(component):
            if kind.name:
                lines.append(_row(kind.name, kind.summary))
            if kind.parameters:
                lines.append(_wrapped(f"parameters: {', '.join(key.name for key in kind.parameters)}", _COLUMN))
        sections.append("\n".join(lines))
    titles = {name: path.read_text(encoding="utf-8").partition("\n")[0] for name, path in bundled_configs().items()}
    sections.append("\n".join(["Bundled configs", *(_row(name, title.lstrip("# ")) for name, title in titles.items())]))
    return "\n\n".join([*sections, "`mdmsim list NAME` explains any of these names, with its defaults."])


def describe(name: str) -> str:
    """Everything that has this name: `mesh` is both a component and a bundled config."""
    entries, wanted = list(_entries()), normal_name(name)
    if found := [text for names, text in entries if wanted in map(normal_name, names)]:
        return "\n\n".join(dict.fromkeys(found))
    mend = suggest(wanted, [own for names, _ in entries for own in names])
    raise InputError(f"nothing is called '{name:.60}'; {mend if mend.endswith('?') else 'see `mdmsim list`'}")


def _entries() -> Iterator[tuple[list[str], str]]:
    """Each text, with the names that ask for it."""
    for key in plain_keys():
        yield [key.name, *key.name.split(".")], _key(key)
    for component in PARTS:
        kinds, own = kinds_of(component), component_key(component)
        if kinds[0].name:
            yield [component], "\n\n".join([_key(own), *(indent(_kind(k.name, k, False), "  ") for k in kinds)])
        for kind in kinds:
            title = (
                f"{component}: {kind.name}"
                if kind.name
                else component + " (absent by default)" * (own.default == "none")
            )
            yield [kind.name, f"{component}.{kind.name}"] if kind.name else [component], _kind(title, kind, True)
        for key in dict.fromkeys(key for kind in kinds for key in kind.parameters):
            owners = ", ".join(kind.name for kind in kinds if key in kind.parameters)
            yield [key.name, f"{component}.{key.name}"], _key(key, f"{component}.", f" of {owners}" * bool(owners))
    for config, path in bundled_configs().items():
        yield [config, path.name], f"# mdmsim run {config}\n{path.read_text(encoding='utf-8').rstrip()}"


def _kind(title: str, kind: Kind, whole: bool) -> str:
    paragraphs = kind.text.split("\n\n") if whole else [kind.summary]
    # An indented paragraph is an equation, whose lines stay as they are.
    text = "\n\n".join(indent(own, "  ") if own.startswith(" ") else _wrapped(own, 2) for own in paragraphs)
    keys = "\n".join(indent(_key(key), "  ") for key in kind.parameters)
    return f"{title}\n" + "\n\n".join(filter(None, [text, keys]))


def _key(key: Key, before: str = "", after: str = "") -> str:
    facts = [key.default if key.default == "required" else f"default: {key.default}", key.allowed]
    return f"{before}{key.name}{after} ({'; '.join(filter(None, facts))})\n{_wrapped(key.meaning, 4)}".rstrip()


def _row(name: str, text: str, margin: int = 2) -> str:
    head = f"{' ' * margin + name:{_COLUMN - 1}} "
    return fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * _COLUMN) or head.rstrip()


def _wrapped(text: str, margin: int) -> str:
    return indent(fill(" ".join(text.split()), _WIDTH - margin), " " * margin)
