"""MkDocs hooks that let one Markdown text serve both the repository and the site, with no network.

A link that leaves docs/ brings its target into the site, and equations become MathML, which browsers typeset.
"""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[2]
_LINK = re.compile(r"(?s)```.*?```|`[^`\n]*`|\]\((?![a-z]+:)([^)#\s]+)")  # code comes first, to be passed over
_SHOWN_AS = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml", ".txt": "text", ".cff": "yaml", "": ""}
_UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def relinked(text: str, folder: Path, uri: str) -> str:
        def mend(link: re.Match[str]) -> str:
            if not link[1] or not (target := (folder / link[1]).resolve()).exists():
                return link[0]  # MkDocs reports a broken link
            return "](" + posixpath.relpath(brought(target), posixpath.dirname(uri) or ".")

        return _LINK.sub(mend, text)

    def brought(path: Path) -> str:
        """The place in the site of a file or folder of the repository."""
        if path.is_relative_to(config.docs_dir) and path.is_file() and path.suffix != ".py":
            return path.relative_to(config.docs_dir).as_posix()
        name = path.relative_to(_ROOT).as_posix()
        paged = path.suffix in _SHOWN_AS or path.suffix == ".md"
        uri = f"repository/{name}" + ".md" * paged
        if files.get_file_from_path(uri):
            return uri
        file = File.generated(config, uri, content=b"", inclusion=InclusionLevel.NOT_IN_NAV)
        files.append(file)
        if path.is_dir():
            inside = sorted(own.name for own in path.iterdir() if own.name not in ("__pycache__", "__init__.py"))
            listing = "\n".join(f"- [`{own}`]({own})" for own in inside)
            file.content_string = f"{_UNSEARCHED}# `{name}/`\n\n{relinked(listing, path, uri)}"
        elif path.suffix == ".md":
            file.content_string = relinked(path.read_text("utf-8"), path.parent, uri)
        elif paged:
            code = f"````{_SHOWN_AS[path.suffix]}\n{path.read_text('utf-8')}````"
            file.content_string = f"{_UNSEARCHED}# `{name}`\n\n{code}"
        else:
            file.content_bytes = path.read_bytes()
        return uri

    for page in files.documentation_pages():
        page.content_string = relinked(page.content_string, Path(config.docs_dir), page.src_uri)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("repository/"):
        return markdown
    # In a table's code, GitHub needs a bar to be escaped, and MkDocs would show the backslash.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace("\\|", "|"), markdown)
    return re.sub(r"(?ms)^```math\n(.*?)^```", r"$$\n\1$$", markdown)


def on_page_content(content: str, **_: object) -> str:
    def typeset(found: re.Match[str]) -> str:
        tag = found[1]
        mathml = convert(html.unescape(found[2]).strip(), display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # the converter passes these through as text
            raise ValueError(f"cannot typeset {unknown[0]} in {found[2]}")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', typeset, content)
